//! The order of a table's records, and the boundaries that cut it into columns.

use std::cmp::Ordering;

use pir_protocol::internal::Secret;
use pir_text::Match;
use zeroize::Zeroizing;

use super::encoding::{put_number, take_number, take_prefixed};

/// No key's code is longer, so a boundary need not be.
const CODE_BYTES: usize = 1024;

/// Where a key stands. Only a table that matches has codes, and any other is ordered by the hash.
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

fn shared(one: &Place, other: &Place) -> usize {
    one.code.iter().zip(&other.code).take_while(|(a, b)| a == b).count()
}

/// Gives keys their places. The hash is keyed BLAKE3, cut to 64 bits.
pub struct Placer {
    hash_key: Zeroizing<[u8; 32]>,
    matching: Option<Match>,
}

impl Placer {
    pub fn new(secret: &Secret, matching: Option<Match>) -> Self {
        Self { hash_key: secret.derive("pir 1 key hash"), matching }
    }

    pub fn has_codes(&self) -> bool {
        self.matching.is_some()
    }

    /// Records without a key are spread by their row, after a byte that no text has.
    #[inline]
    pub fn place(&self, key: &[u8], row: u64) -> Place {
        if key.is_empty() {
            return Place::at(self.hash(&(row << 8 | 0xff).to_le_bytes()));
        }
        let code = self.matching.map(|matching| matching.code(key).into()).unwrap_or_default();
        Place { code, hash: self.hash(key) }
    }

    fn hash(&self, key: &[u8]) -> u64 {
        u64::from_le_bytes(blake3::keyed_hash(&self.hash_key, key).as_bytes().as_chunks().0[0])
    }
}

/// Rising boundaries, each by how it differs from the one before. First comes the number of those
/// that are the least place.
///
/// A code is the length that it shares with the last, and the rest after its length. A hash is
/// (2m + 1)·2ᵗ, and m is d more than the last hash shifted alike: one byte has t and the low two
/// bits of d, and a number has the rest of d.
pub(crate) fn pack(boundaries: &[Place]) -> Vec<u8> {
    let (mut packed, mut last) = (Vec::new(), &Place::default());
    let empty = boundaries.iter().take_while(|boundary| *boundary == last).count();
    put_number(&mut packed, empty as u64);
    for boundary in &boundaries[empty..] {
        if boundary.code.is_empty() {
            let zeros = boundary.hash.trailing_zeros();
            let step = (boundary.hash >> zeros >> 1) - (last.hash >> zeros >> 1);
            packed.push((zeros << 2) as u8 | step as u8 & 3);
            put_number(&mut packed, step >> 2);
        } else {
            let (same, rest) = boundary.code.split_at(shared(boundary, last));
            put_number(&mut packed, same.len() as u64);
            put_number(&mut packed, rest.len() as u64);
            packed.extend_from_slice(rest);
        }
        last = boundary;
    }
    packed
}

/// The inverse of [`pack`], if it gives `count` boundaries in no more than `room` bytes.
pub(crate) fn unpack(
    mut packed: &[u8],
    count: usize,
    has_codes: bool,
    room: usize,
) -> Option<Vec<Place>> {
    let mut room = room.checked_sub(count.checked_mul(size_of::<Place>())?)?;
    let empty = usize::try_from(take_number(&mut packed)?).ok().filter(|&empty| empty <= count)?;
    let (mut boundaries, least) = (vec![Place::default(); empty], Place::default());
    while boundaries.len() < count {
        let last = boundaries.last().unwrap_or(&least);
        let boundary = if has_codes {
            let same = last.code.get(..usize::try_from(take_number(&mut packed)?).ok()?)?;
            Place { code: [same, take_prefixed(&mut packed)?].concat().into(), hash: 0 }
        } else {
            let first = *packed.split_off_first()?;
            let step = take_number(&mut packed)?.checked_mul(4)? | u64::from(first & 3);
            let high = (last.hash >> (first >> 2) >> 1).checked_add(step)?;
            Place::at((high.checked_mul(2)? + 1).checked_mul(1 << (first >> 2))?)
        };
        room = room.checked_sub(boundary.code.len())?;
        if boundary <= *last || boundary.code.len() > CODE_BYTES {
            return None;
        }
        boundaries.push(boundary);
    }
    packed.is_empty().then_some(boundaries)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn boundaries_separate_their_columns_and_pack_small() {
        for matching in [None, Some(Match::Prefix)] {
            let placer =
                Placer::new(&pir_protocol::internal::codec::decode(&[7; 32]).unwrap(), matching);
            let place = |n: u32| placer.place(n.to_string().as_bytes(), 0);
            let mut places = Vec::from_iter((0..45_000).map(place));
            places.sort();
            let mut boundaries = vec![Place::default(); 3];
            for [last, first] in places.array_windows().step_by(45) {
                let boundary = first.boundary_after(last);
                assert!(*last < boundary && boundary <= *first);
                boundaries.push(boundary);
            }
            let (packed, count) = (pack(&boundaries), boundaries.len());
            let unpack = |bytes, room| unpack(bytes, count, matching.is_some(), room);
            assert!(packed.len() < if matching.is_some() { 4600 } else { 2100 });
            assert!(unpack(&packed, 1 << 20) == Some(boundaries));
            assert!(unpack(&packed[1..], 1 << 20).is_none() && unpack(&packed, 1000).is_none());
        }
        let ends = [1, 1 << 63, u64::MAX].map(Place::at);
        assert!(unpack(&pack(&ends), 3, false, 1000).unwrap() == ends);
    }
}
