//! Takes records in as they are read: encodes each, and sorts it by the place of its key.

use std::collections::HashMap;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use pir_datasets::internal::{KeyKind, Look};
use pir_datasets::{Description, Input, KeyOptions, ReadOptions, Value, read_table};
use pir_reader::Usage;
use pir_reader::internal::encoding::{Encoder, Entry};
use pir_reader::internal::place::Placer;
use pir_reader::internal::table::Keys;
use pir_reader::internal::{KEY_BYTES, TABLE_BYTES};

use crate::Error;
use crate::sort::{Sorted, Sorter};

pub(crate) struct Intake {
    encoder: Encoder,
    store: Store,
    /// Keys are rows, counted from 1.
    by_row: bool,
    pub(crate) next_row: u64,
}

struct Store {
    placer: Placer,
    sorter: Sorter,
    weights: Weights,
    tally: Tally,
    is_change: bool,
}

/// What has been taken in, besides the records themselves.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    /// A record counts once for each of its entries, all but one of which are copies.
    pub(crate) records: u64,
    pub(crate) copies: u64,
    pub(crate) keyless: u64,
    /// These two are as a table's [`Keys`] have them.
    pub(crate) hash_lengths: u64,
    pub(crate) look: Option<Look>,
    pub(super) largest: Largest,
    /// Of the records with a key, and of those without.
    pub(crate) digests: [Digest; 2],
    /// Of the records in their order, whatever their keys and rows. Only a change has it.
    pub(crate) bodies: Digest,
}

/// The largest record: its length, the hash of its place, and where it was read.
#[derive(Clone, Copy, Default)]
pub(super) struct Largest {
    bytes: u64,
    pub(super) hash: u64,
    pub(super) line: u64,
}

/// A sum over records that tells one set of them from another, whatever their order. It guards
/// against a wrong file, not against whoever wrote the file.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Digest(u128);

impl Digest {
    /// `hash` is that of the key, or 0 if there is none.
    pub(crate) fn add(&mut self, hash: u64, body: &[u8]) {
        self.0 = self.0.wrapping_add(xxhash_rust::xxh3::xxh3_128_with_seed(body, hash));
    }

    pub(crate) fn to_bytes(self) -> [u8; 16] {
        self.0.to_le_bytes()
    }
}

impl Tally {
    #[inline]
    pub(crate) fn add(&mut self, is_keyless: bool, hash: u64, body: &[u8]) {
        self.records += 1;
        self.keyless += u64::from(is_keyless);
        self.digests[usize::from(is_keyless)].add(if is_keyless { 0 } else { hash }, body);
    }

    #[inline]
    fn note(&mut self, kind: &KeyKind, key: &str, entry: Entry<'_>) {
        self.copies += u64::from(entry.is_copy);
        if kind.is_hex {
            self.hash_lengths |= Keys::length_bit(entry.key);
        } else if kind.takes_any_text && !key.is_empty() {
            let own = Look::of(key);
            self.look = Some(self.look.map_or(own, |look| look.with(own)));
        }
    }

    pub(crate) fn digest(&self) -> [u8; 16] {
        Digest(self.digests[0].0.wrapping_add(self.digests[1].0)).to_bytes()
    }
}

impl Intake {
    pub(crate) fn new(placer: Placer, by_row: bool, next_row: u64, scratch: &Path) -> Self {
        let (sorter, encoder) =
            (Sorter::new(scratch, placer.has_codes()), Encoder::new(placer.kind));
        let store = Store {
            placer,
            sorter,
            weights: Weights::new(),
            tally: Tally::default(),
            is_change: false,
        };
        Self { encoder, store, by_row, next_row }
    }

    /// One that also tells its records from those of any other change.
    pub(crate) fn for_a_change(mut self) -> Self {
        self.store.is_change = true;
        self
    }

    /// Takes in a file, and shows `each` the key, the value and the encoded parts of every record.
    pub(crate) fn read(
        &mut self,
        input: Input,
        options: &ReadOptions,
        keys: &KeyOptions,
        mut each: impl FnMut(&str, Value<'_>, &[&[u8]]),
    ) -> Result<Description, Error> {
        let (file, gauge) = (input.name().to_owned(), input.gauge());
        read_table::<Error>(input, options, keys, |row| {
            let numbered = self.by_row.then(|| (self.next_row + 1).to_string());
            let key = numbered.as_deref().unwrap_or(row.key);
            let also = row.also.iter().map(|key| (&key[..], true));
            for (key, is_copy) in [(key, false)].into_iter().chain(also) {
                let packed = self.store.placer.kind.pack(key);
                let entry = Entry { row: self.next_row, key: &packed, is_copy };
                let parts = match row.value {
                    Value::Cells(cells) => self.encoder.cells(entry, cells.iter()),
                    Value::Json(text) => self.encoder.json(entry, text),
                };
                if !is_copy {
                    each(key, row.value, &parts);
                }
                self.store.add(key, entry, &parts, (&file, row.line))?;
            }
            if let Some((size, read)) = gauge.as_ref().filter(|_| self.next_row.is_multiple_of(64))
            {
                let share = read.load(Relaxed).clamp(1, (*size).max(1)) as f64 / *size as f64;
                self.store.sorter.expect((self.store.sorter.bytes() as f64 / share) as u64);
            }
            self.next_row += 1;
            Ok(())
        })
    }

    /// `origin` is a name and a line, for a message.
    pub(crate) fn put<'a>(
        &mut self,
        key: &str,
        cells: impl Iterator<Item = &'a str> + Clone,
        origin: (&str, u64),
    ) -> Result<(), Error> {
        let numbered = self.by_row.then(|| (self.next_row + 1).to_string());
        let key = numbered.as_deref().unwrap_or(key);
        let packed = self.store.placer.kind.pack(key);
        let entry = Entry { row: self.next_row, key: &packed, is_copy: false };
        self.store.add(key, entry, &self.encoder.cells(entry, cells), origin)?;
        self.next_row += 1;
        Ok(())
    }

    pub(crate) fn delete(&mut self, key: &[u8]) -> Result<(), Error> {
        let place = self.store.placer.place(key, 0);
        self.store.sorter.push(&place, &self.encoder.tombstone(key))
    }

    pub(crate) fn finish(self) -> Result<(Sorted, Tally), Error> {
        Ok((self.store.sorter.finish()?, self.store.tally))
    }
}

impl Store {
    fn add(
        &mut self,
        key: &str,
        entry: Entry<'_>,
        parts: &[&[u8]; 3],
        (file, line): (&str, u64),
    ) -> Result<(), Error> {
        let place = self.placer.place(entry.key, entry.row);
        let (hash, is_keyless) = (place.hash, key.is_empty());
        let len = parts.iter().map(|part| part.len() as u64).sum();
        if !self.weights.add(hash, len, &mut self.sorter)? {
            return Err(Usage::KeyTooHeavy { file: file.to_owned(), line, key: key.into() }.into());
        }
        if self.sorter.bytes() + len > TABLE_BYTES {
            return Err(Usage::TableTooLarge { file: file.to_owned(), line }.into());
        }
        if len > self.tally.largest.bytes {
            self.tally.largest = Largest { bytes: len, hash, line };
        }
        if self.is_change {
            self.tally.bodies.add(self.tally.records, parts[2]);
        }
        self.tally.add(is_keyless, hash, parts[2]);
        self.tally.note(self.placer.kind, key, entry);
        self.sorter.push(&place, parts)
    }
}

/// Notices at once when a key passes its limit, without a counter for each key.
///
/// Keys are counted together in buckets, and one by one only in a bucket that is past the limit.
struct Weights {
    buckets: Vec<u32>,
    exact: HashMap<u64, u64>,
}

impl Weights {
    /// A bucket that passes the limit costs a pass over every record so far, so the largest table
    /// fills an average one only to a quarter.
    const BUCKETS: u64 = 4 * TABLE_BYTES / KEY_BYTES;

    fn new() -> Self {
        Self { buckets: vec![0; Self::BUCKETS as usize], exact: HashMap::new() }
    }

    /// Counts a record that is to follow `earlier`, and tells whether its key is within the limit.
    fn add(&mut self, hash: u64, len: u64, earlier: &mut Sorter) -> Result<bool, Error> {
        let bucket = &mut self.buckets[(hash % Self::BUCKETS) as usize];
        let before = u64::from(*bucket);
        *bucket = (before + len).min(KEY_BYTES + 1) as u32;
        if before + len <= KEY_BYTES {
            return Ok(true);
        }
        if before <= KEY_BYTES {
            earlier.each_size(|other, len| {
                if other % Self::BUCKETS == hash % Self::BUCKETS {
                    *self.exact.entry(other).or_default() += len as u64;
                }
            })?;
        }
        let weight = self.exact.entry(hash).or_default();
        *weight += len;
        Ok(*weight <= KEY_BYTES)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_that_share_a_bucket_have_a_limit_each() {
        let (mut weights, mut earlier) = (Weights::new(), Sorter::new(Path::new("."), false));
        let record = vec![0; 6 << 20];
        let (one, other) = (7, 7 + Weights::BUCKETS);
        for (hash, within) in [(one, true), (other, true), (one, true), (other, true), (one, false)]
        {
            assert_eq!(weights.add(hash, record.len() as u64, &mut earlier).unwrap(), within);
            earlier.push(&pir_reader::internal::place::Place::at(hash), &[&record]).unwrap();
        }
    }
}
