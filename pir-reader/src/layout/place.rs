//! The order of a table's records, and the boundaries that cut it into columns.

use std::cmp::Ordering;

use pir_protocol::internal::Secret;
use pir_text::{Grouping, KeyKind};
use zeroize::Zeroizing;

/// Where a key stands. Only a table whose entries cover keys has codes, and any other is ordered by the hash.
#[derive(Clone, Default, Eq)]
pub struct Place {
    pub code: Box<[u8]>,
    pub hash: u64,
}

impl Place {
    pub fn at(hash: u64) -> Self {
        Self { code: Box::default(), hash }
    }

    /// Whether its key covers that of `other`, and is not that key.
    #[inline]
    pub fn is_above(&self, other: &Self) -> bool {
        (1..other.code.len()).contains(&self.code.len()) && other.code.starts_with(&self.code)
    }

    /// The boundary with the fewest bits that is after `last`, and not after this place.
    pub fn boundary_after(&self, last: &Self) -> Self {
        if self.code.is_empty() {
            let ignored = (self.hash ^ last.hash).checked_ilog2().unwrap_or(0);
            return Self::at(self.hash >> ignored << ignored);
        }
        Self { code: self.code.iter().copied().take(shared(self, last) + 1).collect(), hash: 0 }
    }
}

/// By the code, and then by the hash. Empty codes are kept from `memcmp`, which on some processors
/// takes a slow path for their dangling pointers, and so adds a quarter to a load.
impl Ord for Place {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let codes = match self.code.is_empty() || other.code.is_empty() {
            true => self.code.len().cmp(&other.code.len()),
            false => self.code.cmp(&other.code),
        };
        codes.then(self.hash.cmp(&other.hash))
    }
}

impl PartialOrd for Place {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Place {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.hash == other.hash && self.cmp(other).is_eq()
    }
}

/// How much of their codes two places have in common.
pub(crate) fn shared(one: &Place, other: &Place) -> usize {
    one.code.iter().zip(&other.code).take_while(|(a, b)| a == b).count()
}

/// Gives keys their places. The hash is keyed BLAKE3, cut to 64 bits.
pub struct Placer {
    hash_key: Zeroizing<[u8; 32]>,
    pub kind: &'static KeyKind,
    grouping: Grouping,
}

impl Placer {
    pub fn new(secret: &Secret, kind: &'static KeyKind) -> Self {
        Self { hash_key: secret.derive("pir 1 key hash"), kind, grouping: kind.grouping }
    }

    /// For the records of an encrypted table, in which no column has a range of hashes.
    pub fn without_ranges(mut self) -> Self {
        if self.grouping == Grouping::FiveDigits {
            self.grouping = Grouping::Key;
        }
        self
    }

    pub fn has_codes(&self) -> bool {
        self.kind.cover.is_some()
    }

    /// Records without a key are spread by their row, after a byte that no text has.
    #[inline]
    pub fn place(&self, key: &[u8], row: u64) -> Place {
        if key.is_empty() {
            return Place::at(self.hash(&(row << 8 | 0xff).to_le_bytes()));
        }
        let code = self.kind.cover.map(|code| code(key)).unwrap_or_default();
        let hash = match (self.grouping, key) {
            (Grouping::Code, _) => self.hash(&code),
            (Grouping::FiveDigits, &[a, b, c, ..]) => self.hash(&[a, b, c & 0xf0]),
            _ => self.hash(key),
        };
        Place { code: code.into(), hash }
    }

    fn hash(&self, key: &[u8]) -> u64 {
        u64::from_le_bytes(blake3::keyed_hash(&self.hash_key, key).as_bytes().as_chunks().0[0])
    }
}
