//! From plain records to sealed entries. Each takes one evaluation of the function, on any core.

use std::collections::BTreeMap;

use pir_datasets::internal::Depths;
use pir_reader::internal::encoding::Encoded;
use pir_reader::internal::encryption::{EntryKey, Input, input, padded};
use pir_reader::internal::place::Place;
use pir_reader::internal::{CANDIDATES, fresh_rng};
use rayon::prelude::*;
use zeroize::Zeroizing;

use super::Sealer;
use crate::sort::{Sorted, Sorter};
use crate::{Error, Usage};

/// So much is sealed at a time: enough to keep many cores busy, in little memory.
const BATCH_ENTRIES: usize = 1 << 14;
const BATCH_BYTES: usize = 16 << 20;

/// The records that one evaluation opens: those of a key, or under a covering kind of a code.
struct Entry {
    name: Name,
    records: Zeroizing<Vec<u8>>,
}

enum Name {
    Input(Input),
    /// As [`Sealer::keyless`] takes it.
    Keyless(Option<u64>),
}

/// Sealed entries, by the places of their tags.
pub(crate) struct Sealed {
    pub(crate) entries: Sorted,
    pub(crate) depths: Depths,
    /// The median of their padded sizes.
    pub(crate) usual_bytes: u64,
}

impl Sealer {
    /// `depths` are those of the entries that the table has already.
    pub(crate) fn seal_all(&self, plain: &Sorted, mut depths: Depths) -> Result<Sealed, Error> {
        // Before the long work, since it may refuse the table.
        self.add_depths(plain, &mut depths)?;
        let (mut sorter, mut sizes) = (Sorter::new(&self.scratch, false), BTreeMap::new());
        let (mut cursor, mut group) = (plain.cursor()?, Default::default());
        while cursor.peek().is_some() {
            let (mut batch, mut bytes) = (Vec::new(), 0);
            while batch.len() < BATCH_ENTRIES
                && bytes < BATCH_BYTES
                && let Some(place) = cursor.peek().cloned()
            {
                cursor.read_group(&place, &mut group)?;
                bytes += group.len();
                batch.extend(entries(&place, &group));
            }
            let seal = |rng: &mut _, entry: &Entry| {
                let key = match &entry.name {
                    Name::Input(input) => EntryKey::new(&self.key.output(&**input)),
                    Name::Keyless(row) => self.keyless(*row),
                };
                self.seal(&key, &entry.records, rng)
            };
            let sealed: Vec<_> = batch.par_iter().map_init(fresh_rng, seal).collect();
            sealed.iter().try_for_each(|(place, bytes)| sorter.push(place, &[bytes]))?;
            batch.iter().for_each(|one| *sizes.entry(padded(one.records.len())).or_default() += 1);
        }
        Ok(Sealed { entries: sorter.finish()?, depths, usual_bytes: median(&sizes) as u64 })
    }

    /// A tombstone adds none, since no reader need find one where nothing was.
    fn add_depths(&self, plain: &Sorted, depths: &mut Depths) -> Result<(), Error> {
        let mut cursor = plain.cursor()?;
        while self.placer.has_codes()
            && let Some((Place { code, .. }, mut bytes)) = cursor.read()?
        {
            if !code.is_empty() && Encoded::take(&mut bytes).is_some_and(|one| !one.is_tombstone())
            {
                depths.add(&code, &(self.placer.kind.cuts)(&code));
            }
        }
        match depths.most_candidates() {
            count if count > CANDIDATES => Err(Usage::TooManyCandidates(count).into()),
            _ => Ok(()),
        }
    }
}

/// Those of one place, which has one code. Where it has none, two keys may share it by chance.
fn entries(place: &Place, group: &[u8]) -> Vec<Entry> {
    let entry = |name, records: &[&[u8]]| Entry { name, records: records.concat().into() };
    if !place.code.is_empty() {
        return vec![entry(Name::Input(input(&place.code)), &[group])];
    }
    let (mut all, mut by_key) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
    for (record, bytes) in Encoded::all(group) {
        match record.key {
            [] => all.push(entry(
                Name::Keyless((!record.is_tombstone()).then_some(record.row)),
                &[bytes],
            )),
            key => by_key.entry(key).or_default().push(bytes),
        }
    }
    all.extend(by_key.iter().map(|(key, records)| entry(Name::Input(input(key)), records)));
    all
}

/// Of sizes, each with how often it occurs.
fn median(sizes: &BTreeMap<usize, u64>) -> usize {
    let (all, mut seen) = (sizes.values().sum::<u64>(), 0);
    let is_half = |&(_, count): &(_, &u64)| {
        seen += count;
        2 * seen >= all
    };
    sizes.iter().find(is_half).map_or(0, |(&size, _)| size)
}
