//! From a file to a table that is laid out in columns.

use std::fmt;
use std::path::PathBuf;

use msvc_core::Field;
use pir_datasets::internal::{KeyKind, Sample};
use pir_datasets::{Description, Input, KeyOptions, Match, ReadOptions};
use pir_protocol::internal::Secret;
use pir_protocol::{Audience, FieldKind, with_field};
use pir_reader::Record;
use pir_reader::internal::History;
use pir_reader::internal::encoding::Encoded;
use pir_reader::internal::place::Placer;
use pir_reader::internal::table::Layout;

use super::census::Census;
use super::columns::{Columns, Needs};
use super::heavy::HeavyKey;
use super::intake::Intake;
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
    /// Where to sort a table that does not fit in memory. The default is the system's temporary
    /// folder. Nothing readable is written there, and nothing is left.
    pub scratch: Option<PathBuf>,
    /// Who may read it besides granted readers. With `None` nobody else may, and it cannot replace
    /// a table that has an audience.
    pub audience: Option<Audience>,
    /// Has readers send a few hundred bytes in place of each share of a query. The privacy of their
    /// keys then rests on AES. It needs the binary field, and scheme four or two.
    pub short_queries: bool,
    /// Refuses to replace a table if that loses more than this percentage of its records. With
    /// `None`, a loss of more than half is only a [`Caution`](crate::Caution).
    pub max_shrink: Option<u8>,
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
    /// How its keys are matched, if they are.
    pub matching: Option<Match>,
    /// Otherwise, a way of matching that they look suited to.
    pub suggested_match: Option<Match>,
}

impl fmt::Debug for TableSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TableSummary").field("keys", &self.keys).finish_non_exhaustive()
    }
}

pub(super) fn read(
    input: Input,
    options: &TableOptions,
) -> Result<(Layout, Columns, TableSummary, History), Error> {
    let (hash_secret, scratch) =
        (Secret::generate(), options.scratch.clone().unwrap_or_else(std::env::temp_dir));
    let (matching, mut sample) = (options.key.matching, Sample::default());
    let mut intake = Intake::new(
        Placer::new(&hash_secret, KeyKind::of(matching).cover),
        options.key.by_row,
        0,
        &scratch,
    );
    let (mut first_keys, mut first_records) = (Vec::<String>::new(), Vec::new());
    let description = intake.read(input, &options.read, &options.key, |key, _, parts| {
        sample.add(key);
        if first_keys.len() < PREVIEW_RECORDS
            && !key.is_empty()
            && first_keys.iter().all(|seen| seen != key)
        {
            first_keys.push(key.to_owned());
        }
        if first_records.len() < PREVIEW_RECORDS {
            first_records.push(parts.concat());
        }
    })?;
    let (records, tally) = intake.finish()?;

    let (names, census) = (description.columns.clone().into(), Census::of(&records)?);
    let first_records = first_records.iter().filter_map(|record| Encoded::take(&mut &record[..]));
    let suggested_match = match &description.key[..] {
        [column] if matching.is_none() => sample.resembles(column),
        _ => None,
    };
    let needs = Needs {
        audience: options.audience.unwrap_or_default(),
        short_queries: options.short_queries,
    };
    let balanced =
        with_field!(options.field, F => needs.best_rows::<F>(census.bytes) * F::PAYLOAD_BYTES);
    let summary = TableSummary {
        matching,
        suggested_match,
        description,
        keys: census.groups.saturating_sub(tally.keyless),
        repeated_keys: census.repeated,
        encoded_bytes: census.bytes,
        heavy_key: HeavyKey::find(&records, &census, &tally, balanced as u64, census.ordinary())?,
        first_key: first_keys.first().cloned(),
        first_keys,
        preview: first_records.map(|record| Record::decode(record, &names)).collect(),
    };
    let columns = with_field!(options.field, F => Columns::fitted::<F>(records, &census, needs)?);
    let rule = options.key.rule();
    let layout = Layout {
        names,
        records: census.records,
        key: summary.description.key.clone(),
        composite: rule.composite(),
        ignore_case: rule.ignore_case(),
        hash_secret,
        boundaries: columns.boundaries.clone(),
        matching,
        short_queries: needs.short_queries,
    };
    let history = History { digest: Some(tally.digest()), update: None, keys: census.groups };
    Ok((layout, columns, summary, history))
}
