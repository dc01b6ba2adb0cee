//! The difference between two states of a table, whether each came from a file or from the servers.

use std::collections::BTreeMap;
use std::path::Path;

use pir_reader::internal::encoding::{Encoded, Encoder};
use pir_reader::internal::place::Place;
use pir_reader::internal::table::Layout;

use super::shrink::Shrink;
use crate::Error;
use crate::dataset::Tally;
use crate::sort::{Sorted, Sorter};

/// All records of a table, by place.
#[derive(Clone)]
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
        layout: &Layout,
        scratch: &Path,
    ) -> Result<(Sorted, Shrink), Error> {
        let (mut sorter, mut encoder) =
            (Sorter::new(scratch, layout.placer().has_codes()), Encoder::new(layout.kind()));
        // Records without a key cannot be told apart, so they are replaced all together.
        let keyless_differ = self.tally.digests[1] != new.tally.digests[1];
        if keyless_differ {
            sorter.push(&Place::default(), &encoder.tombstone(b""))?;
        }
        let (mut before, mut after) = (self.records.cursor()?, new.records.cursor()?);
        let (mut was, mut is) = Default::default();
        let mut keeps_something = self.tally.keyless == self.tally.records;
        while let Some(place) = before.peek().into_iter().chain(after.peek()).min().cloned() {
            before.read_group(&place, &mut was)?;
            after.read_group(&place, &mut is)?;
            keeps_something |= keyed(&was).next().is_some() && keyed(&is).next().is_some();
            if keyed(&was).eq(keyed(&is)) && !keyless_differ {
                continue;
            }
            let [had, has] = [&was, &is].map(|group| bodies_by_key(group));
            for (record, bytes) in Encoded::all(&is) {
                if keyless_differ && record.key.is_empty() {
                    sorter.push(&place, &[bytes])?;
                }
            }
            for (key, (bodies, records)) in &has {
                if had.get(key).is_none_or(|(old, _)| old != bodies) {
                    records.iter().try_for_each(|bytes| sorter.push(&place, &[bytes]))?;
                }
            }
            for key in had.keys().filter(|key| !has.contains_key(*key)) {
                sorter.push(&place, &encoder.tombstone(key))?;
            }
        }
        let after = if keeps_something { new.tally.records } else { 0 };
        Ok((sorter.finish()?, Shrink { before: self.tally.records, after }))
    }
}

/// The bodies of a key's records, and all their bytes.
type Records<'a> = (Vec<&'a [u8]>, Vec<&'a [u8]>);

fn bodies_by_key(group: &[u8]) -> BTreeMap<&[u8], Records<'_>> {
    let mut all = BTreeMap::<_, Records<'_>>::new();
    for (record, bytes) in Encoded::all(group).filter(|(record, _)| !record.key.is_empty()) {
        all.entry(record.key).or_default().extend([(record.body, bytes)]);
    }
    all
}

/// The key and the body of each record that has a key.
fn keyed(group: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    Encoded::all(group)
        .map(|(record, _)| (record.key, record.body))
        .filter(|(key, _)| !key.is_empty())
}
