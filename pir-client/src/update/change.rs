//! From an [`Update`] to the records and tombstones of a new segment.

use std::collections::BTreeSet;
use std::path::PathBuf;

use pir_datasets::internal::KeyKind;
use pir_datasets::{Description, Input, KeyOptions, Mismatch, ReadOptions, Value, Warning};
use pir_protocol::internal::codec;
use pir_protocol::{TableName, Version};
use pir_reader::Usage;
use pir_reader::internal::encoding::Encoded;
use pir_reader::internal::table::{Keys, Layout};

use super::compare::TableState;
use super::shrink::USUAL_LIMIT;
use super::tiers::Tiers;
use super::{Update, Updated};
use crate::Error;
use crate::dataset::{Census, HeavyKey, Intake, Tally};
use crate::sort::{Sorted, Sorter};

/// What must be known of a table to read a change to it.
pub(crate) struct Table {
    pub(crate) name: TableName,
    pub(crate) layout: Layout,
    pub(crate) next_row: u64,
    pub(crate) digest: Option<[u8; 16]>,
    pub(crate) scratch: PathBuf,
}

pub(crate) struct Change {
    pub(crate) records: Sorted,
    /// Of the new records, or of the whole new file.
    pub(crate) tally: Tally,
    /// These three are the table's once it is changed.
    pub(crate) next_row: u64,
    pub(crate) digest: Option<[u8; 16]>,
    pub(crate) keys: Keys,
    kind: &'static KeyKind,
    /// If it appends records, what tells it from other changes, whichever rows they would get.
    pub(crate) fingerprint: Option<u128>,
    pub(crate) warnings: Vec<Warning>,
}

/// A file that is to be all of a table.
pub(crate) struct Whole {
    pub(crate) state: TableState,
    next_row: u64,
    warnings: Vec<Warning>,
}

/// What a change comes to.
#[derive(Default)]
pub(crate) struct Counts {
    pub(crate) keys: u64,
    pub(crate) records: u64,
    pub(crate) deleted: u64,
}

impl Table {
    pub(crate) fn change(&self, update: Update) -> Result<Change, Error> {
        let Update { file, since, max_shrink, records, deleted } = update;
        if let Some(old) = since {
            let file = file.filter(|_| records.is_empty() && deleted.is_empty());
            let (new, options) = file.ok_or(Usage::SinceNeedsFile)?;
            return self.difference(old, new, &options, max_shrink.unwrap_or(USUAL_LIMIT));
        }
        if self.layout.keys.several.is_some() {
            return Err(Usage::SeveralKeys(self.name.clone()).into());
        }
        let (mut intake, rule) = (self.intake(self.next_row).for_a_change(), self.layout.rule());
        let read =
            file.map(|(input, options)| self.read(&mut intake, input, &options)).transpose()?;
        for (line, fields) in (1..).zip(&records) {
            let cell = |name: &String| {
                fields.iter().find(|field| field.0 == *name).map(|field| &field.1[..])
            };
            let cells: Option<Vec<_>> = self.layout.names.iter().map(cell).collect();
            let cells = cells.filter(|cells| cells.len() == fields.len()).ok_or_else(|| {
                self.other_columns(
                    &format!("record {line}"),
                    fields.iter().map(|f| f.0.clone()).collect(),
                )
            })?;
            let mut key = String::new();
            rule.join(self.layout.key.iter().filter_map(cell), &mut key);
            intake.put(&self.spell(&key)?, cells.into_iter(), ("the records", line))?;
        }
        let mut seen = BTreeSet::new();
        for typed in &deleted {
            let key = rule.normalize(typed);
            if key.is_empty() || self.layout.lacks_parts(typed) {
                return Err(Usage::NotAKey(typed.clone(), self.layout.key.len()).into());
            }
            let key = self.spell(&key)?;
            let packed = self.layout.kind().pack(&key);
            if !self.layout.may_have(&packed) {
                return Err(
                    Usage::MismatchedKey { key: typed.clone(), problem: Mismatch::LENGTH }.into()
                );
            }
            if seen.insert(key.clone()) {
                intake.delete(&packed)?;
            }
        }
        let (next_row, warnings) =
            (intake.next_row, read.map(|read| read.warnings).unwrap_or_default());
        let (records, tally) = intake.finish()?;
        if tally.copies > 0 {
            return Err(Usage::SeveralKeys(self.name.clone()).into());
        }
        let appends = tally.keyless > 0 || (self.layout.key.is_empty() && tally.records > 0);
        let fingerprint = appends.then(|| self.fingerprint(&tally, &seen));
        let (keys, kind) = (self.keys_with(&tally), self.layout.kind());
        Ok(Change { records, tally, next_row, digest: None, keys, kind, fingerprint, warnings })
    }

    fn keys_with(&self, new: &Tally) -> Keys {
        let Keys { several, hash_lengths, look } = self.layout.keys.clone();
        Keys {
            several: several.or((new.copies > 0).then(Default::default)),
            hash_lengths: hash_lengths | new.hash_lengths,
            look: look.map(|look| new.look.map_or(look, |new| look.with(new))),
        }
    }

    /// It is keyed, since it is stored in the home, which has nothing else of the records.
    fn fingerprint(&self, tally: &Tally, deleted: &BTreeSet<String>) -> u128 {
        let change = codec::encode(&(tally.bodies.to_bytes(), deleted));
        let keyed = self.layout.hash_secret.derive_for("pir 3 update", &change);
        u128::from_le_bytes(keyed.derive("pir 3 tag").as_chunks().0[0])
    }

    /// A normalised key as it is stored.
    fn spell(&self, key: &str) -> Result<String, Usage> {
        let spelled = self.layout.kind().spell(key).map(String::from);
        spelled.map_err(|problem| Usage::MismatchedKey { key: key.into(), problem })
    }

    fn intake(&self, next_row: u64) -> Intake {
        Intake::new(self.layout.placer(), self.layout.key.is_empty(), next_row, &self.scratch)
    }

    /// Reads a file as `load` would, and refuses it unless that gives the table's columns.
    fn read(
        &self,
        intake: &mut Intake,
        input: Input,
        options: &ReadOptions,
    ) -> Result<Description, Error> {
        let (names, file) = (&self.layout.names, input.name().to_owned());
        let is_numbered = names.iter().zip(1..).all(|(name, n): (_, u32)| *name == n.to_string());
        let mut keys = KeyOptions::default();
        (keys.columns, keys.by_row) = (self.layout.key.clone(), self.layout.key.is_empty());
        (keys.ignore_case, keys.matching) = (self.layout.ignore_case, self.layout.matching);
        let several = self.layout.keys.several.clone().unwrap_or_default();
        (keys.also, keys.split) = (several.also, several.split);
        // No range is detected where the load found none.
        let own_column = self.layout.key.first().filter(|_| self.layout.kind().has_ranges);
        keys.range_end = several.range_end.or(own_column.cloned());

        let mut is_json = false;
        let read = intake.read(input, options, &keys, |_, value, _| {
            is_json |= matches!(value, Value::Json(_));
        });
        let description = read.map_err(|error| match &error {
            Error::Input(input)
                if let pir_datasets::ErrorKind::UnknownColumn { columns, .. } = input.kind() =>
            {
                self.other_columns(&file, columns.clone()).into()
            }
            _ => error,
        })?;
        // JSON records name their own members, and a table's last columns may be those of ragged rows.
        let found = &description.columns;
        let is_ragged = |index: usize| names[index] == (index + 1).to_string() && !is_numbered;
        let fits = match is_json {
            true => found.iter().all(|name| names.contains(name)),
            false => names.starts_with(found) && (found.len()..names.len()).all(is_ragged),
        };
        if fits {
            Ok(description)
        } else {
            Err(self.other_columns(&file, description.columns).into())
        }
    }

    fn other_columns(&self, file: &str, found: Vec<String>) -> Usage {
        Usage::OtherColumns { file: file.to_owned(), found, known: self.layout.names.to_vec() }
    }

    /// The keys whose records differ between two whole files.
    fn difference(
        &self,
        old: Input,
        new: Input,
        options: &ReadOptions,
        max_shrink: u8,
    ) -> Result<Change, Error> {
        let new = self.read_whole(new, options)?;
        if Some(new.state.tally.digest()) == self.digest {
            // An earlier run has made this change, though it may not have lived to say so.
            return self.change_to(new, None, max_shrink);
        }
        let (name, mut intake) = (old.name().to_owned(), self.intake(0));
        self.read(&mut intake, old, options)?;
        let old = intake.finish().map(|(records, tally)| TableState { records, tally })?;
        if Some(old.tally.digest()) != self.digest {
            return Err(Usage::NotTheOldFile(name).into());
        }
        self.change_to(new, Some(old), max_shrink)
    }

    pub(crate) fn read_whole(&self, input: Input, options: &ReadOptions) -> Result<Whole, Error> {
        // Where keys are rows, the new file's rows are the table's.
        let mut intake = self.intake(if self.layout.key.is_empty() { 0 } else { self.next_row });
        let warnings = self.read(&mut intake, input, options)?.warnings;
        let next_row = intake.next_row;
        let state = intake.finish().map(|(records, tally)| TableState { records, tally })?;
        Ok(Whole { state, next_row, warnings })
    }

    /// What makes `new` of the table. It holds `old`, or with `None` it holds `new` already.
    pub(crate) fn change_to(
        &self,
        Whole { state: new, next_row, warnings }: Whole,
        old: Option<TableState>,
        max_shrink: u8,
    ) -> Result<Change, Error> {
        let none = Change { warnings, ..self.no_change()? };
        let Some(old) = old else { return Ok(none) };
        let (records, shrink) = old.compare(&new, &self.layout, &self.scratch)?;
        shrink.check(&self.name, max_shrink)?;
        let (tally, keys) = (new.tally, self.keys_with(&new.tally));
        Ok(Change { records, tally, next_row, digest: Some(tally.digest()), keys, ..none })
    }

    pub(crate) fn no_change(&self) -> Result<Change, Error> {
        Ok(Change {
            records: Sorter::new(&self.scratch, false).finish()?,
            tally: Tally::default(),
            next_row: self.next_row,
            digest: self.digest,
            keys: self.layout.keys.clone(),
            kind: self.layout.kind(),
            fingerprint: None,
            warnings: Vec::new(),
        })
    }
}

impl Counts {
    pub(crate) fn into_updated(
        self,
        version: Version,
        segments: usize,
        warnings: Vec<Warning>,
    ) -> Updated {
        let Self { keys, records, deleted } = self;
        Updated {
            version,
            segments,
            keys,
            records,
            deleted,
            sent_bytes: 0,
            received_bytes: 0,
            warnings,
        }
    }
}

impl Change {
    /// A key of the change that would make lookups much larger than columns of `height` bytes do.
    pub(crate) fn heavy_key(
        &self,
        census: &Census,
        height: u64,
        tiers: &Tiers,
    ) -> Result<Option<HeavyKey>, Error> {
        let height = height.max(tiers.least_height() as u64);
        HeavyKey::find(&self.records, census, &self.tally, self.kind, height, tiers.weigh(0))
    }

    pub(crate) fn count(&self) -> Result<Counts, Error> {
        let (mut counts, mut cursor, mut group) =
            (Counts::default(), self.records.cursor()?, Default::default());
        let mut clears_keyless = false;
        while let Some(place) = cursor.peek().cloned() {
            cursor.read_group(&place, &mut group)?;
            let keys = |is_deleted| {
                let records =
                    Encoded::all(&group).filter(move |(one, _)| one.is_tombstone() == is_deleted);
                records.map(|(record, _)| record.key)
            };
            let [put, deleted] =
                [false, true].map(|kind| BTreeSet::from_iter(keys(kind).filter(|k| !k.is_empty())));
            if let Some(key) = put.intersection(&deleted).next() {
                return Err(Usage::PutAndDeleted(self.kind.unpack(key).into_owned()).into());
            }
            counts.keys += put.len() as u64;
            counts.records += keys(false).count() as u64;
            counts.deleted += deleted.len() as u64;
            clears_keyless |= keys(true).any(<[u8]>::is_empty);
        }
        // The records that have no key count as one, where their deletion is all that happens.
        if clears_keyless && counts.records + counts.deleted == 0 {
            counts.deleted = 1;
        }
        Ok(counts)
    }
}
