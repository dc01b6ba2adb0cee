//! The key whose records make every lookup of a table much larger.

use std::fmt;

use pir_datasets::internal::KeyKind;
use pir_datasets::printable;
use pir_protocol::internal::ByteSize;
use pir_reader::internal::GROUP_BYTES;
use pir_reader::internal::encoding::Encoded;
use pir_reader::internal::place::Place;

use super::census::{Census, Group};
use super::intake::Tally;
use crate::sort::Sorted;
use crate::{Error, Usage};

/// A key of this size is worth a word even where the others are as large.
const LARGE_BYTES: u64 = 1 << 20;

/// The key that sets the height of every column. It displays as a warning.
#[derive(Clone)]
#[non_exhaustive]
pub struct HeavyKey {
    /// The key as it is stored.
    pub key: String,
    /// How many records it has.
    pub records: usize,
    /// What they take.
    pub bytes: u64,
    /// What a column would take without it.
    pub balanced_bytes: u64,
    /// The line of the file's largest record, if that is one of them.
    pub line: Option<u64>,
}

impl HeavyKey {
    /// The heaviest key, if it doubles the columns and is large, or far more than an `ordinary` record.
    pub(crate) fn find(
        sorted: &Sorted,
        census: &Census,
        tally: &Tally,
        kind: &KeyKind,
        balanced_bytes: u64,
        ordinary: u64,
    ) -> Result<Option<Self>, Error> {
        let Group { ref place, records, bytes, .. } = census.heaviest;
        let bytes = bytes as u64;
        // The hashes of passwords are meant to stand in groups.
        let is_small = bytes < 2 * balanced_bytes || bytes < LARGE_BYTES.min(8 * ordinary);
        if is_small || kind.has_passwords() {
            return Ok(None);
        }
        let key = key_at(sorted, place, kind)?;
        let line = (tally.largest.hash == place.hash).then_some(tally.largest.line);
        Ok(key.map(|key| Self { key, records, bytes, balanced_bytes, line }))
    }
}

/// Refuses a list of passwords in which too many hashes share five digits.
pub(super) fn check_groups(sorted: &Sorted, census: &Census, kind: &KeyKind) -> Result<(), Error> {
    let bytes = census.heaviest.bytes as u64;
    if !kind.has_passwords() || bytes <= GROUP_BYTES {
        return Ok(());
    }
    let digits =
        format!("{:.5}", key_at(sorted, &census.heaviest.place, kind)?.unwrap_or_default());
    Err(Usage::GroupTooLarge { digits, bytes }.into())
}

fn key_at(sorted: &Sorted, place: &Place, kind: &KeyKind) -> Result<Option<String>, Error> {
    let mut cursor = sorted.cursor()?;
    while cursor.peek().is_some_and(|other| other < place) {
        cursor.read()?;
    }
    let record = cursor.read()?.and_then(|(_, mut record)| Encoded::take(&mut record));
    Ok(record.map(|record| kind.unpack(record.key).into_owned()))
}

impl fmt::Display for HeavyKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (key, bytes) = (printable(&self.key), ByteSize(self.bytes));
        let remedy = match (self.records, self.line) {
            (1, Some(line)) => {
                write!(f, "the record on line {line}, whose key is `{key:.80}`, takes {bytes}")?;
                "shorten it, or take it out of the file"
            }
            (records, _) => {
                write!(f, "key `{key:.80}` has {records} records of {bytes} in all")?;
                "choose another key, or take its rows out of the file"
            }
        };
        let balanced = ByteSize(self.balanced_bytes);
        write!(f, ", so every lookup fetches that much instead of {balanced}; {remedy}")
    }
}

impl fmt::Debug for HeavyKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HeavyKey").field("bytes", &self.bytes).finish_non_exhaustive()
    }
}
