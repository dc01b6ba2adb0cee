//! The entries that answer for one key, from any number of segments, and the records that they come to.

use std::collections::{BTreeMap, HashSet};

use pir_text::{Force, KeyKind};

use super::record::Record;

/// Each entry by the length of its code, and its key. A deleted one has no records, and one that is
/// missing is left to the segments below.
#[derive(Clone, Default)]
pub struct Found {
    entries: BTreeMap<(usize, Vec<u8>), (Force, Vec<Record>)>,
    /// In an encrypted table, what stands under one tag instead, oldest first and not yet opened.
    pub(crate) sealed: Vec<Vec<u8>>,
}

/// A stored key that answers for one that was looked up.
pub struct Hit {
    /// As its kind spells it.
    pub entry: String,
    pub records: Vec<Record>,
}

impl Found {
    /// Takes in a record of an entry, or with `None` its tombstone.
    pub(super) fn add(&mut self, depth: usize, key: &[u8], force: Force, record: Option<Record>) {
        self.entries.entry((depth, key.to_vec())).or_insert((force, Vec::new())).1.extend(record);
    }

    /// Lets the entries of a newer segment replace its own.
    pub(crate) fn overrule(&mut self, newer: Self) {
        self.entries.extend(newer.entries);
        self.sealed.extend(newer.sealed);
    }

    /// The entries that no exception hides, the most specific first. A record that has several of
    /// them comes only with the first.
    pub fn into_hits(self, kind: &KeyKind) -> Vec<Hit> {
        let mut entries = self.entries;
        entries.retain(|_, (_, records)| !records.is_empty());
        let exceptions = entries.iter().filter(|(_, (force, _))| *force == Force::Exception);
        let hidden = exceptions.map(|((depth, _), _)| *depth).max();
        entries
            .retain(|(depth, _), (force, _)| *force == Force::Important || Some(*depth) > hidden);

        let (mut all, mut given) = (Vec::new(), HashSet::new());
        while let Some(((_, key), (_, mut records))) = entries.pop_last() {
            records.retain(|record| !given.contains(&record.body));
            if !entries.is_empty() {
                given.extend(records.iter().map(|record| record.body.clone()));
            }
            all.push(Hit { entry: kind.unpack(&key).into_owned(), records });
        }
        all
    }
}
