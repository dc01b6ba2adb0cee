//! Lays the sealed entries of several segments over each other. It needs no curve arithmetic.
//!
//! One tag may stand for several keys, so entries are opened, and the newest that knows a key decides.

use std::collections::BTreeSet;

use pir_protocol::InvalidValue;
use pir_reader::internal::encoding::Encoded;
use pir_reader::internal::encryption::{EntryKey, Tag};
use pir_reader::internal::place::Place;
use pir_reader::internal::{KEY_BYTES, fresh_rng};
use zeroize::Zeroizing;

use super::Sealer;
use crate::sort::{Order, Sorted, Sorter};
use crate::{Error, Usage};

pub(crate) struct Stack {
    sealer: Sealer,
    /// Each entry after the number of its layer. Those of one tag stay in the order of their layers.
    pub(crate) sorter: Sorter,
    /// The layer that is being added. The newest is 0.
    layer: u8,
    /// The tombstone that deletes all older records which have no key, and the newest layer with it.
    keyless_tombstone: (Tag, Option<u8>),
}

/// What is left of one tag.
struct Merged {
    key: EntryKey,
    records: Zeroizing<Vec<u8>>,
    /// The keys that newer layers have decided.
    decided: BTreeSet<Vec<u8>>,
}

impl Stack {
    pub(crate) fn new(sealer: Sealer) -> Self {
        let (sorter, tag) = (Sorter::new(&sealer.scratch, false), sealer.keyless(None).tag);
        Self { sealer, sorter, layer: 0, keyless_tombstone: (tag, None) }
    }

    /// Adds sealed entries that stand end to end, as in a column.
    pub(crate) fn add(&mut self, entries: &[u8]) -> Result<(), Error> {
        for (entry, bytes) in Encoded::all(entries) {
            if entry.key == self.keyless_tombstone.0 {
                self.keyless_tombstone.1.get_or_insert(self.layer);
            }
            self.sorter
                .push(&self.sealer.tag_placer.place(entry.key, 0), &[&[self.layer], bytes])?;
        }
        Ok(())
    }

    /// What is added from now on is older.
    pub(crate) fn end_layer(&mut self) {
        self.layer += 1;
    }

    /// Tombstones have nothing more to hide if the oldest segment is in.
    pub(crate) fn finish(self, order: Order, has_oldest: bool) -> Result<Sorted, Error> {
        let Self { sealer, sorter, keyless_tombstone: (_, last_keyless), .. } = self;
        let has_codes = order == Order::Place && sealer.placer.has_codes();
        let (mut cursor, mut out) =
            (sorter.finish()?.cursor()?, Sorter::new(&sealer.scratch, has_codes));
        let (mut group, mut rng) = (Default::default(), fresh_rng());
        while let Some(place) = cursor.peek().cloned() {
            cursor.read_group(&place, &mut group)?;
            for Merged { key, records, .. } in sealer.merge(&group, last_keyless, has_oldest)? {
                let mut plain = Encoded::all(&records);
                match order {
                    Order::Stored if records.is_empty() => {}
                    Order::Stored if records.len() as u64 > KEY_BYTES => {
                        return Err(Usage::TooLarge(InvalidValue::Geometry).into());
                    }
                    Order::Stored => {
                        out.push(&place, &[&sealer.seal(&key, &records, &mut rng).1])?
                    }
                    Order::Place => plain.try_for_each(|(record, bytes)| {
                        out.push(&sealer.placer.place(record.key, record.row), &[bytes])
                    })?,
                    Order::Row => plain.filter(|(record, _)| !record.is_copy).try_for_each(
                        |(record, bytes)| out.push(&Place::at(record.row), &[bytes]),
                    )?,
                }
            }
        }
        out.finish()
    }
}

impl Sealer {
    /// Each tag of one place. Records with no key are kept only down to the layer `last_keyless`.
    fn merge(
        &self,
        mut group: &[u8],
        last_keyless: Option<u8>,
        has_oldest: bool,
    ) -> Result<Vec<Merged>, Usage> {
        let mut all = Vec::<Merged>::new();
        while let Some(&layer) = group.split_off_first() {
            let entry = Encoded::take(&mut group).ok_or(Usage::Unopened)?;
            let key = EntryKey::recover(entry, &self.masks).ok_or(Usage::Unopened)?;
            let plain = key.open(entry.body).ok_or(Usage::Unopened)?;
            let at = all.iter().position(|one| one.key.tag == key.tag).unwrap_or(all.len());
            if at == all.len() {
                let records = Vec::with_capacity(plain.len() + group.len()).into();
                all.push(Merged { key, records, decided: BTreeSet::new() });
            }
            let Merged { records, decided, .. } = &mut all[at];
            for (record, bytes) in Encoded::all(&plain) {
                let is_deleted =
                    record.key.is_empty() && last_keyless.is_some_and(|last| layer > last);
                let is_spent = has_oldest && record.is_tombstone();
                if !is_deleted && !is_spent && !decided.contains(record.key) {
                    records.extend_from_slice(bytes);
                }
            }
            if !group.is_empty() {
                decided.extend(Encoded::all(&plain).map(|(record, _)| record.key.to_vec()));
            }
        }
        Ok(all)
    }
}
