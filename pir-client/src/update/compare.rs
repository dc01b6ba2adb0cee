//! The difference between two states of a table, whether each came from a file or from the servers.

use std::collections::BTreeSet;
use std::path::Path;

use pir_reader::internal::encoding::{Encoded, Encoder};
use pir_reader::internal::place::Place;
use zeroize::Zeroizing;

use super::shrink::Shrink;
use crate::Error;
use crate::dataset::Tally;
use crate::sort::{Cursor, Sorted, Sorter};

/// All records of a table, by place.
pub(crate) struct TableState {
    pub(crate) records: Sorted,
    pub(crate) tally: Tally,
}

impl TableState {
    /// For records that were read back, and so have not been counted.
    pub(crate) fn of(records: Sorted) -> Result<Self, Error> {
        let (mut tally, mut cursor) = (Tally::default(), records.cursor()?);
        while let Some((place, bytes)) = cursor.read()? {
            Encoded::all(bytes)
                .for_each(|(one, _)| tally.add(one.key.is_empty(), place.hash, one.body));
        }
        Ok(Self { records, tally })
    }

    /// The records and tombstones that make `new` of it, and what that does to its size.
    pub(crate) fn compare(
        &self,
        new: &Self,
        covers: bool,
        scratch: &Path,
    ) -> Result<(Sorted, Shrink), Error> {
        let (mut sorter, mut encoder) = (Sorter::new(scratch, covers), Encoder::default());
        // Records without a key cannot be told apart, so they are replaced all together.
        let keyless_differ = self.tally.digests[1] != new.tally.digests[1];
        if keyless_differ {
            sorter.push(&Place::default(), &encoder.tombstone(""))?;
        }
        let (mut before, mut after) = (self.records.cursor()?, new.records.cursor()?);
        let (mut was, mut is) = Default::default();
        let mut keeps_something = self.tally.keyless == self.tally.records;
        while let Some(place) = before.peek().into_iter().chain(after.peek()).min().cloned() {
            take_group(&mut before, &place, &mut was)?;
            take_group(&mut after, &place, &mut is)?;
            keeps_something |= keyed(&was).next().is_some() && keyed(&is).next().is_some();
            let differs = !keyed(&was).eq(keyed(&is));
            for (record, bytes) in Encoded::all(&is) {
                if if record.key.is_empty() { keyless_differ } else { differs } {
                    sorter.push(&place, &[bytes])?;
                }
            }
            if differs {
                let [had, has] =
                    [&was, &is].map(|group| BTreeSet::from_iter(keyed(group).map(|(key, _)| key)));
                for key in had.difference(&has) {
                    sorter.push(&place, &encoder.tombstone(&String::from_utf8_lossy(key)))?;
                }
            }
        }
        let after = if keeps_something { new.tally.records } else { 0 };
        Ok((sorter.finish()?, Shrink { before: self.tally.records, after }))
    }
}

/// Replaces `group` with the next records, as far as they have this place.
pub(super) fn take_group(
    cursor: &mut Cursor,
    place: &Place,
    group: &mut Zeroizing<Vec<u8>>,
) -> Result<(), Error> {
    group.clear();
    while cursor.peek() == Some(place)
        && let Some((_, record)) = cursor.read()?
    {
        group.extend_from_slice(record);
    }
    Ok(())
}

/// The key and the body of each record that has a key.
fn keyed(group: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    Encoded::all(group)
        .map(|(record, _)| (record.key, record.body))
        .filter(|(key, _)| !key.is_empty())
}
