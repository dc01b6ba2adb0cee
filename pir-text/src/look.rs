//! What a table's exact keys look like, so that a reader can tell when it spells its own otherwise.

/// What a key may have. A feature's position is its bit in a manifest.
const FEATURES: [&str; 13] = [
    "a small letter",
    "a capital letter",
    "a digit",
    "a space",
    "a dot",
    "a dash",
    "a comma",
    "a plus",
    "a slash",
    "an @",
    "a colon",
    "other punctuation",
    "a character outside ASCII",
];
const CAPITAL: u16 = 1 << 1;
/// The bit after those: two capitals in a row.
const CAPITALS: u16 = 1 << FEATURES.len();

const FEATURE_OF_BYTE: [u16; 256] = {
    let (mut features, mut byte) = ([0; 256], 0);
    while byte < 256 {
        features[byte] = 1
            << match byte as u8 {
                b'a'..=b'z' => 0,
                b'A'..=b'Z' => 1,
                b'0'..=b'9' => 2,
                b' ' => 3,
                b'.' => 4,
                b'-' => 5,
                b',' => 6,
                b'+' => 7,
                b'/' => 8,
                b'@' => 9,
                b':' => 10,
                0..0x80 => 11,
                _ => 12,
            };
        byte += 1;
    }
    features
};

/// The features that some keys have, and those that all have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Look {
    some: u16,
    all: u16,
    /// The length of every key in bytes, or 0 if they differ.
    length: u16,
}

impl Look {
    /// That of one key.
    #[inline]
    pub fn of(key: &str) -> Self {
        let (mut some, mut pairs, mut last) = (0, 0, 0);
        for byte in key.bytes() {
            let feature = FEATURE_OF_BYTE[usize::from(byte)];
            some |= feature;
            pairs |= feature & last;
            last = feature;
        }
        some |= if pairs & CAPITAL == 0 { 0 } else { CAPITALS };
        Self { some, all: some, length: key.len().try_into().unwrap_or(0) }
    }

    /// That of both sets of keys together.
    #[inline]
    #[must_use]
    pub fn with(self, other: Self) -> Self {
        let length = if self.length == other.length { self.length } else { 0 };
        Self { some: self.some | other.some, all: self.all & other.all, length }
    }

    /// How `key` is unlike all of them, in words that give away no more of it than that.
    pub fn difference(self, key: &str) -> Option<String> {
        let own = Self::of(key);
        let first = |bits: u16| {
            (bits != 0)
                .then(|| FEATURES.get(bits.trailing_zeros() as usize))
                .map(|feature| *feature.unwrap_or(&"a word in capitals"))
        };
        if let Some(feature) = first(own.some & !self.some & !CAPITALS) {
            Some(format!("it has {feature}, and none of those has"))
        } else if let Some(feature) = first(self.all & !own.some) {
            Some(format!("each of those has {feature}"))
        } else {
            let is_other = self.length > 0 && own.length != self.length;
            is_other.then(|| format!("each of those is {} bytes long", self.length))
        }
    }

    /// As a manifest has it, always in as many bytes.
    pub fn to_bytes(self) -> Vec<u8> {
        [self.some, self.all, self.length].map(u16::to_le_bytes).concat()
    }

    /// The inverse of [`to_bytes`](Self::to_bytes).
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let ([some, all, length], []) = bytes.as_chunks() else { return None };
        let [some, all, length] = [*some, *all, *length].map(u16::from_le_bytes);
        Some(Self { some, all, length })
    }
}
