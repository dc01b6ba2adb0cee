//! The packed boundaries of a table's columns, from format 2 on.

use crate::layout::encoding::{put_number, take_number, take_prefixed};
use crate::layout::place::{Place, shared};

/// No key's code is longer, so a boundary need not be.
const CODE_BYTES: usize = 1024;

/// Rising boundaries, each by how it differs from the one before. First comes the number of those
/// that are the least place.
///
/// A code is the length that it shares with the last, and the rest after its length. A hash is
/// (2m + 1)·2ᵗ, and m is d more than the last hash shifted alike: one byte has t and the low two
/// bits of d, and a number has the rest of d.
pub(super) fn pack(boundaries: &[Place]) -> Vec<u8> {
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
pub(super) fn unpack(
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
    use crate::layout::place::Placer;

    #[test]
    fn boundaries_separate_their_columns_and_pack_small() {
        for kind in [None, Some(pir_text::Match::Prefix)].map(pir_text::KeyKind::of) {
            let cover = kind.cover;
            let placer =
                Placer::new(&pir_protocol::internal::codec::decode(&[7; 32]).unwrap(), kind);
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
            let unpack = |bytes, room| unpack(bytes, count, cover.is_some(), room);
            assert!(packed.len() < if cover.is_some() { 4600 } else { 2100 });
            assert!(unpack(&packed, 1 << 20) == Some(boundaries));
            assert!(unpack(&packed[1..], 1 << 20).is_none() && unpack(&packed, 1000).is_none());
        }
        let ends = [1, 1 << 63, u64::MAX].map(Place::at);
        assert!(unpack(&pack(&ends), 3, false, 1000).unwrap() == ends);
    }
}
