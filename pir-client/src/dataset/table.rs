//! From a file to a table that is laid out in columns.

use std::fmt;
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};

use msvc_core::Field;
use pir_datasets::internal::{Depths, KeyKind, Sample};
use pir_datasets::{Description, Input, KeyOptions, Match, ReadOptions};
use pir_protocol::internal::Secret;
use pir_protocol::{Audience, FieldKind, with_field};
use pir_reader::Record;
use pir_reader::internal::encoding::Encoded;
use pir_reader::internal::encryption::{Encryption, OwnersPart};
use pir_reader::internal::place::Placer;
use pir_reader::internal::table::{Keys, Layout, Several};
use pir_reader::internal::{History, Layer};

use super::census::Census;
use super::columns::{Columns, Needs};
use super::heavy::{HeavyKey, check_groups};
use super::intake::{Intake, Tally};
use super::spellings::{KeyCount, Respelled};
use crate::encrypted::{self, Sealer};
use crate::sort::Sorted;
use crate::{Error, Usage};

const PREVIEW_RECORDS: usize = 3;
/// Fewer keys have much in common by chance.
const KEYS_WITH_A_LOOK: u64 = 20;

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
    /// Lets a reader open only the records that it asks for, and no server any, even under scheme
    /// two. A lookup then takes a second round trip. The audience cannot be public.
    pub encrypt_records: bool,
    /// With encrypted records, how many [candidates](TableSummary::candidates) a credential may look
    /// up in a day, unless it has a quota of its own.
    pub quota: Option<NonZeroU64>,
    /// Lets updates go on with a server of every seat and a majority of all servers. The owner's
    /// next change or status brings the replicas that were left behind up to date.
    pub allow_lag: bool,
}

impl TableOptions {
    /// Whether they go together, which needs no file.
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), Usage> {
        match self.encrypt_records {
            true if self.audience == Some(Audience::Public) => Err(Usage::EncryptedPublic),
            false if self.quota.is_some() => Err(Usage::QuotaUnbound),
            _ => Ok(()),
        }
    }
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
    /// The keys that its kind has made of several spellings.
    pub respelled: Option<Respelled>,
    /// If the records are encrypted, how many entries a lookup of one key asks for. That is 1 unless
    /// entries cover keys, and it is what a key counts as against a quota.
    pub candidates: Option<usize>,
    /// As the options have it.
    pub quota: Option<NonZeroU64>,
}

impl TableSummary {
    /// All that the user should check, each as a line that is safe for a terminal.
    pub fn warnings(&self) -> Vec<String> {
        let of_the_file = self.description.warnings.iter().map(ToString::to_string);
        let respelled = self.respelled.iter().map(ToString::to_string);
        of_the_file.chain(respelled).chain(self.heavy_key.iter().map(ToString::to_string)).collect()
    }
}

impl fmt::Debug for TableSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TableSummary").field("keys", &self.keys).finish_non_exhaustive()
    }
}

pub(super) struct Read {
    pub(super) layout: Layout,
    pub(super) columns: Columns,
    pub(super) plain: Sorted,
    pub(super) summary: TableSummary,
    pub(super) history: History,
}

pub(super) fn read(input: Input, options: &TableOptions) -> Result<Read, Error> {
    options.check()?;
    let (hash_secret, scratch) =
        (Secret::generate(), options.scratch.clone().unwrap_or_else(std::env::temp_dir));
    let (matching, kind) = (options.key.matching, KeyKind::of(options.key.matching));
    let placer = Placer::new(&hash_secret, kind);
    let placer = if options.encrypt_records { placer.without_ranges() } else { placer };
    let mut intake = Intake::new(placer, options.key.by_row, 0, &scratch);
    let mut sample = Sample::default();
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

    let census = Census::of(&records)?;
    if !options.encrypt_records {
        check_groups(&records, &census, kind)?;
    }
    let suggested_match = match &description.key[..] {
        [column] if matching.is_none() => sample.resembles(column),
        _ => None,
    };
    let needs = Needs {
        audience: options.audience.unwrap_or_default(),
        short_queries: options.short_queries,
    };
    let rule = options.key.rule();
    let mut layout = Layout {
        names: description.columns.clone().into(),
        records: census.records,
        key: description.key.clone(),
        composite: rule.composite(),
        ignore_case: rule.ignore_case(),
        hash_secret,
        boundaries: [].into(),
        matching,
        short_queries: needs.short_queries,
        allows_lag: options.allow_lag,
        keys: keys(&description, &options.key, &tally, suggested_match.is_some()),
        encryption: None,
    };
    let sealed =
        options.encrypt_records.then(|| encrypt(&records, &mut layout, options.quota, &scratch));
    let sealed = sealed.transpose()?;
    let (stored, of_stored) = sealed.as_ref().map_or((&records, &census), |(own, its)| (own, its));
    let columns =
        with_field!(options.field, F => Columns::fitted::<F>(stored.clone(), of_stored, needs)?);
    (layout.records, layout.boundaries) = (of_stored.records, columns.boundaries.clone());

    let count = match matching {
        Some(_) => KeyCount::of(&records, &layout)?,
        None => KeyCount {
            keys: census.groups.saturating_sub(tally.keyless),
            repeated: census.repeated,
            respelled: None,
        },
    };
    let balanced = with_field!(options.field, F => needs.best_rows::<F>(of_stored.bytes) * F::PAYLOAD_BYTES)
        as u64;
    let first_records = first_records.iter().filter_map(|record| Encoded::take(&mut &record[..]));
    let summary = TableSummary {
        matching,
        suggested_match,
        description,
        keys: count.keys,
        repeated_keys: count.repeated,
        respelled: count.respelled,
        encoded_bytes: of_stored.bytes,
        candidates: layout.encryption.as_ref().map(Encryption::candidates),
        quota: options.quota,
        heavy_key: HeavyKey::find(&records, &census, &tally, kind, balanced, census.ordinary())?,
        first_key: first_keys.first().cloned(),
        first_keys,
        preview: first_records.map(|record| Record::decode(record, &layout.names)).collect(),
    };
    // An encrypted table's layout counts entries, and so does not tell which row is next.
    let update =
        sealed.is_some().then_some(Layer { below: None, weight: 0, next_row: census.records });
    let history = History { digest: Some(tally.digest()), update, keys: of_stored.groups };
    Ok(Read { layout, columns, plain: records, summary, history })
}

/// Seals the records under a new k, and notes that in their layout. The shares of k come with the load.
fn encrypt(
    records: &Sorted,
    layout: &mut Layout,
    quota: Option<NonZeroU64>,
    scratch: &Path,
) -> Result<(Sorted, Census), Error> {
    let secret = Secret::generate();
    let public_key = encrypted::key(&secret).public_key();
    let encryption = |depths, usual_bytes| {
        let owners = Some(OwnersPart { secret: secret.clone(), usual_bytes, quota });
        Some(Encryption { public_key, shares: Vec::new(), depths, owners })
    };
    layout.encryption = encryption(Depths::NONE, 0);
    let sealer = Sealer::of(layout, scratch).expect("the layout has the owner's part");
    let sealed = sealer.seal_all(records, Depths::NONE)?;
    layout.encryption = encryption(sealed.depths, sealed.usual_bytes);
    Census::of(&sealed.entries).map(|census| (sealed.entries, census))
}

fn keys(read: &Description, options: &KeyOptions, tally: &Tally, resembles_a_kind: bool) -> Keys {
    let several = Several {
        also: read.also_key.clone(),
        split: options.split,
        range_end: read.range_end.clone(),
    };
    let has_several = tally.copies > 0
        || !several.also.is_empty()
        || several.split.is_some()
        || several.range_end.is_some();
    let is_exact = options.matching.is_none() && !options.by_row;
    Keys {
        several: has_several.then_some(several),
        hash_lengths: tally.hash_lengths,
        look: tally
            .look
            .filter(|_| is_exact && (resembles_a_kind || tally.records >= KEYS_WITH_A_LOOK)),
    }
}
