//! The key whose records make every lookup of a table much larger.

use std::fmt;

use pir_datasets::printable;
use pir_protocol::internal::ByteSize;
use pir_reader::internal::encoding::Encoded;

use super::census::{Census, Group};
use super::intake::Tally;
use crate::Error;
use crate::sort::Sorted;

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
        balanced_bytes: u64,
        ordinary: u64,
    ) -> Result<Option<Self>, Error> {
        let Group { ref place, records, bytes, .. } = census.heaviest;
        let bytes = bytes as u64;
        if bytes < 2 * balanced_bytes || bytes < LARGE_BYTES.min(8 * ordinary) {
            return Ok(None);
        }
        let mut cursor = sorted.cursor()?;
        while cursor.peek().is_some_and(|other| other < place) {
            cursor.read()?;
        }
        let record = cursor.read()?.and_then(|(_, mut record)| Encoded::take(&mut record));
        let key = record.map(|record| String::from_utf8_lossy(record.key).into_owned());
        let line = (tally.largest.hash == place.hash).then_some(tally.largest.line);
        Ok(key.map(|key| Self { key, records, bytes, balanced_bytes, line }))
    }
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
