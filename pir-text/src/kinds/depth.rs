//! How far into a key's code an entry reaches, for a reader that must ask for each entry by itself.
//!
//! | Depths | An entry that has |
//! |---|---|
//! | 0 | a code that covers only itself |
//! | 1 to 1,025 | that many bytes of a prefix or a phone number, or that many slashes in a URL's code |
//! | 1,026 to 1,153 | a domain of 1 to 128 labels |
//! | 1,154 to 1,186, and 1,187 to 1,315 | an IPv4 network of 0 to 32 bits, and an IPv6 one of 0 to 128 |

use std::ops::Range;

/// A way in which entries get more specific.
#[derive(Clone, Copy)]
pub(super) enum Ladder {
    /// The entry covers only keys that have its very code.
    Whole,
    /// By the bytes of a prefix, or the segments of a URL's path.
    Steps,
    /// These three are of hosts, and a key is on one of them at most.
    Labels,
    V4Bits,
    V6Bits,
}

/// Where each ladder's rungs start among all depths, and where the last one's end.
const STARTS: [usize; 6] = [0, 1, 1026, 1154, 1187, 1316];

/// The prefixes of a code that an entry may have as its own, shortest first: each one's depth and length.
#[derive(Default)]
pub struct Cuts(Vec<(usize, usize)>);

/// The depths at which a table has entries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Depths([u8; Self::BYTES]);

impl Ladder {
    fn depths(self) -> Range<usize> {
        STARTS[self as usize]..STARTS[self as usize + 1]
    }
}

impl Cuts {
    /// Adds a prefix of each of these lengths, from rung 0 up. No entry is past a ladder's end.
    pub(super) fn with(mut self, ladder: Ladder, lengths: impl Iterator<Item = usize>) -> Self {
        self.0.extend(ladder.depths().zip(lengths));
        self
    }
}

impl Depths {
    /// The length of their encoding, whichever they are.
    pub const BYTES: usize = STARTS[5].div_ceil(8);
    /// Those of a table with no entries.
    pub const NONE: Self = Self([0; Self::BYTES]);

    /// Takes in an entry that has this code, and these cuts of it.
    pub fn add(&mut self, code: &[u8], cuts: &Cuts) {
        let own = cuts.0.last().filter(|(_, len)| *len == code.len());
        let depth = own.map_or(Ladder::Whole.depths().start, |(depth, _)| *depth);
        self.0[depth / 8] |= 1 << (depth % 8);
    }

    /// The most that [`candidates`](Self::candidates) gives for any key, and at least 1.
    pub fn most_candidates(&self) -> usize {
        let count = |ladder: Ladder| ladder.depths().filter(|&depth| self.has(depth)).count();
        let of_hosts = count(Ladder::Labels).max(count(Ladder::V4Bits)).max(count(Ladder::V6Bits));
        (count(Ladder::Whole) + count(Ladder::Steps) + of_hosts).max(1)
    }

    /// The codes of all entries that the table could have for a key, each once.
    pub fn candidates<'a>(&self, code: &'a [u8], cuts: &Cuts) -> Vec<&'a [u8]> {
        let present = cuts.0.iter().filter(|(depth, _)| self.has(*depth));
        let mut all = Vec::from_iter(present.map(|&(_, len)| &code[..len]));
        all.extend(self.has(Ladder::Whole.depths().start).then_some(code));
        all.dedup();
        all
    }

    /// A bit for each depth.
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        self.0
    }

    /// The inverse of that.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    fn has(&self, depth: usize) -> bool {
        self.0[depth / 8] >> (depth % 8) & 1 == 1
    }
}

/// The lengths of the prefixes of `code` that end in `byte`, from `start` on.
pub(super) fn ends(code: &[u8], start: usize, byte: u8) -> impl Iterator<Item = usize> {
    (start..code.len()).filter(move |&at| code[at] == byte).map(|at| at + 1)
}
