//! From a file to a table that is laid out in columns.

use std::collections::HashMap;
use std::fmt;

use msvc_core::Field;
use msvc_core::index::balanced_rows;
use pir_datasets::{Description, Input, KeyOptions, ReadOptions, Value, read_table};
use pir_protocol::{FieldKind, Secret, with_field};
use pir_reader::layout::encoding::{Encoded, Encoder};
use pir_reader::layout::table::{KeyHasher, Layout};
use pir_reader::limits::{KEY_BYTES, TABLE_BYTES};
use pir_reader::{Record, Usage};

use super::arena::Arena;
use super::columns::{Columns, Entry, bytes};
use crate::Error;

const PREVIEW_RECORDS: usize = 3;

/// How to read and lay out a table.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TableOptions {
    /// Overrides for what is otherwise detected.
    pub read: ReadOptions,
    /// Which columns make the key.
    pub key: KeyOptions,
    /// The field of the shares.
    pub field: FieldKind,
}

/// How a table's file was read, and what it holds.
#[derive(Clone)]
#[non_exhaustive]
pub struct TableSummary {
    /// The format, the columns, the key, the number of records, and any warnings.
    pub description: Description,
    /// How many different keys there are.
    pub keys: u64,
    /// How many of them have more than one record.
    pub repeated_keys: u64,
    /// The size of all records as they are stored.
    pub encoded_bytes: u64,
    /// A key whose records make every lookup much larger.
    pub heavy_key: Option<HeavyKey>,
    /// The key of the first record that has one.
    pub first_key: Option<String>,
    /// The first few different keys, as a reader must type them.
    pub first_keys: Vec<String>,
    /// The first few records.
    pub preview: Vec<Record>,
}

/// The key that sets the height of every column.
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
}

impl fmt::Debug for TableSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TableSummary").field("keys", &self.keys).finish_non_exhaustive()
    }
}

impl fmt::Debug for HeavyKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HeavyKey").field("bytes", &self.bytes).finish_non_exhaustive()
    }
}

pub(super) fn read(
    input: Input,
    options: &TableOptions,
) -> Result<(Layout, Columns, TableSummary), Error> {
    let file = input.name().to_owned();
    let hash_secret = Secret::generate();
    let hasher = KeyHasher::new(&hash_secret);
    let (mut encoder, mut arena, mut entries) = (Encoder::default(), Arena::default(), Vec::new());
    let (mut weights, mut total, mut keyless) = (Weights::new(), 0, 0);
    let mut first_keys = Vec::<String>::new();

    let description = read_table::<Error>(input, &options.read, &options.key, |row| {
        let number = entries.len() as u64;
        let parts = match row.value {
            Value::Cells(cells) => encoder.cells(number, row.key, cells.iter()),
            Value::Json(text) => encoder.json(number, row.key, text),
        };
        let len = parts.iter().map(|part| part.len() as u64).sum();
        // Rows without a key are spread by their number, after a byte that no text has.
        let hash = match row.key {
            "" => hasher.hash(&(number << 8 | 0xff).to_le_bytes()),
            key => hasher.hash(key.as_bytes()),
        };
        keyless += u64::from(row.key.is_empty());
        let is_new = |key: &str| !key.is_empty() && first_keys.iter().all(|seen| seen != key);
        if first_keys.len() < PREVIEW_RECORDS && is_new(row.key) {
            first_keys.push(row.key.to_owned());
        }
        total += len;
        if !weights.add(hash, len, &entries) {
            return Err(Usage::KeyTooHeavy {
                file: file.clone(),
                line: row.line,
                key: row.key.into(),
            }
            .into());
        }
        if total > TABLE_BYTES {
            return Err(Usage::TableTooLarge { file: file.clone(), line: row.line }.into());
        }
        entries.push((hash, arena.push(&parts)));
        Ok(())
    })?;

    let names = description.columns.clone().into();
    let first = entries
        .iter()
        .take(PREVIEW_RECORDS)
        .flat_map(|&(_, span)| Encoded::take(&mut arena.get(span)));
    let preview = first.map(|record| Record::decode(record, &names)).collect();
    let (records, rule) = (entries.len() as u64, options.key.rule());
    let columns = with_field!(options.field, F => Columns::new::<F>(arena, entries));
    let summary = TableSummary {
        description,
        keys: (columns.groups().count() as u64).saturating_sub(keyless),
        repeated_keys: columns.groups().filter(|group| group.len() > 1).count() as u64,
        encoded_bytes: total,
        heavy_key: with_field!(options.field, F => heavy_key::<F>(&columns, total, records)),
        first_key: first_keys.first().cloned(),
        first_keys,
        preview,
    };
    let (composite, ignore_case) = (rule.composite(), rule.ignore_case());
    let layout = Layout {
        names,
        records,
        key: summary.description.key.clone(),
        composite,
        ignore_case,
        hash_secret,
        boundaries: columns.boundaries(),
    };
    Ok((layout, columns, summary))
}

/// The heaviest key, if it doubles the columns and is far more than an ordinary record.
fn heavy_key<F: Field>(columns: &Columns, total: u64, records: u64) -> Option<HeavyKey> {
    let group = columns.groups().max_by_key(|group| bytes(group))?;
    let bytes = bytes(group) as u64;
    let balanced_bytes = (balanced_rows::<F>(total) * F::PAYLOAD_BYTES) as u64;
    let ordinary = (total - group[0].1.len() as u64) / (records - 1).max(1);
    if records == 1 || bytes < 2 * balanced_bytes || bytes < 8 * ordinary {
        return None;
    }
    let key =
        String::from_utf8_lossy(Encoded::take(&mut columns.record(group[0].1))?.key).into_owned();
    Some(HeavyKey { key, records: group.len(), bytes, balanced_bytes })
}

/// Notices at once when a key passes its limit, without a counter for each key.
///
/// Keys are counted together in buckets, and one by one only in a bucket that is past the limit.
struct Weights {
    buckets: Vec<u32>,
    exact: HashMap<u64, u64>,
}

impl Weights {
    const BUCKETS: u64 = 1 << 16;

    fn new() -> Self {
        Self { buckets: vec![0; Self::BUCKETS as usize], exact: HashMap::new() }
    }

    /// Counts a record that is to follow `earlier`, and tells whether its key is within the limit.
    fn add(&mut self, hash: u64, len: u64, earlier: &[Entry]) -> bool {
        let bucket = &mut self.buckets[(hash % Self::BUCKETS) as usize];
        let before = u64::from(*bucket);
        *bucket = (before + len).min(KEY_BYTES + 1) as u32;
        if before + len <= KEY_BYTES {
            return true;
        }
        if before <= KEY_BYTES {
            for (other, span) in
                earlier.iter().filter(|entry| entry.0 % Self::BUCKETS == hash % Self::BUCKETS)
            {
                *self.exact.entry(*other).or_default() += span.len() as u64;
            }
        }
        let weight = self.exact.entry(hash).or_default();
        *weight += len;
        *weight <= KEY_BYTES
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_that_share_a_bucket_have_a_limit_each() {
        let (mut weights, mut arena, mut entries) = (Weights::new(), Arena::default(), Vec::new());
        let record = vec![0; 6 << 20];
        let (one, other) = (7, 7 + Weights::BUCKETS);
        for (hash, within) in [(one, true), (other, true), (one, true), (other, true), (one, false)]
        {
            assert_eq!(weights.add(hash, record.len() as u64, &entries), within);
            entries.push((hash, arena.push(&[&record])));
        }
    }
}
