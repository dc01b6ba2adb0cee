//! Gives each record its keys, counts it, and hands it to the caller.

use std::fmt::Write;

use pir_text::{KeyKind, KeyRule, Match, Mismatch, range_between};

use super::{Row, Value};
use crate::decoding::text::DAMAGE;
use crate::limits::{MAX_COPIES_BYTES, MAX_KEYS};
use crate::warning::{Concern, Lines};
use crate::{Error, ErrorKind, KeyOptions, Warning};

/// Why the reading stopped.
pub(super) enum Stop<E> {
    File(Error),
    Caller(E),
}

impl<E> From<Error> for Stop<E> {
    fn from(error: Error) -> Self {
        Self::File(error)
    }
}

/// The cells of a record that have keys.
pub(super) struct KeyCells<'a, P, A> {
    /// Those that together are its key.
    pub(super) parts: P,
    /// Those that are each another.
    pub(super) also: A,
    pub(super) range_end: Option<&'a str>,
}

pub(super) struct Sink<F> {
    each: F,
    file: String,
    pub(super) keys: KeyOptions,
    rule: KeyRule,
    kind: &'static KeyKind,
    skips_bad_rows: bool,
    /// The key of the current record, and all that it is stored under.
    key: String,
    entries: Entries,
    pub(super) records: u64,
    pub(super) keyless: u64,
    pub(super) has_mismatches: bool,
    /// The rest is of the current file.
    empty_keys: Lines,
    damaged: Lines,
    mismatched: Lines,
    mismatched_aliases: Lines,
}

#[derive(Default)]
struct Entries {
    first: String,
    rest: Vec<String>,
    /// Whether some were left out, which is an error. A short range can be hundreds.
    is_full: bool,
    /// The first text that is not of the table's kind.
    mismatch: Option<(String, Mismatch)>,
}

impl<E, F: FnMut(Row<'_>) -> Result<(), E>> Sink<F> {
    pub(super) fn new(keys: &KeyOptions, skips_bad_rows: bool, each: F) -> Self {
        Self {
            each,
            file: String::new(),
            keys: keys.clone(),
            rule: keys.rule(),
            kind: keys.kind(),
            skips_bad_rows,
            key: String::new(),
            entries: Entries::default(),
            records: 0,
            keyless: 0,
            has_mismatches: false,
            empty_keys: Lines::default(),
            damaged: Lines::default(),
            mismatched: Lines::default(),
            mismatched_aliases: Lines::default(),
        }
    }

    pub(super) fn start(&mut self, file: &str) {
        file.clone_into(&mut self.file);
    }

    pub(super) fn take_warnings(&mut self) -> impl Iterator<Item = Warning> + use<E, F> {
        use std::mem::take;
        let warnings = [
            take(&mut self.damaged).warn(Concern::DamagedRows),
            take(&mut self.mismatched).warn(Concern::MismatchedKeys),
            take(&mut self.mismatched_aliases).warn(Concern::MismatchedAliases),
            take(&mut self.empty_keys).warn(Concern::EmptyKeys),
        ];
        warnings.into_iter().flatten()
    }

    /// Whether the record had bytes that could not be decoded.
    #[inline]
    pub(super) fn skips(&mut self, line: u64, record: &str) -> bool {
        let is_damaged = self.skips_bad_rows && record.contains(DAMAGE);
        if is_damaged {
            self.damaged.add(line);
        }
        is_damaged
    }

    #[inline]
    pub(super) fn push<'a>(
        &mut self,
        line: u64,
        cells: KeyCells<'a, impl Iterator<Item = &'a str> + Clone, impl Iterator<Item = &'a str>>,
        value: Value<'_>,
    ) -> Result<(), Stop<E>> {
        self.gather(cells);
        if let Some((key, problem)) = self.entries.mismatch.take() {
            if !self.skips_bad_rows {
                return Err(self.refuse(key, problem, line).into());
            }
            self.has_mismatches = true;
            if self.entries.first.is_empty() {
                self.mismatched.add(line);
                return Ok(());
            }
            self.mismatched_aliases.add(line);
        }
        let Entries { first, rest, .. } = &self.entries;
        let is_too_large = || rest.len().saturating_mul(length(value)) > MAX_COPIES_BYTES;
        if self.entries.is_full || (!rest.is_empty() && is_too_large()) {
            return Err(ErrorKind::TooManyKeys { keys: rest.len() + 1 }
                .on_line(&self.file, line)
                .into());
        }
        self.records += 1;
        if first.is_empty() {
            self.keyless += 1;
            self.empty_keys.add(line);
        }
        (self.each)(Row { line, key: first, also: rest, value }).map_err(Stop::Caller)
    }

    #[inline]
    fn gather<'a>(
        &mut self,
        cells: KeyCells<'a, impl Iterator<Item = &'a str> + Clone, impl Iterator<Item = &'a str>>,
    ) {
        let Self { key, entries, kind, rule, keys, .. } = self;
        rule.join(cells.parts, key);
        if keys.by_row {
            // Writing to a string cannot fail.
            let _ = write!(key, "{}", self.records + 1);
        }
        if let Some(last) = cells.range_end.map(str::trim).filter(|last| !last.is_empty()) {
            *key = range_between(key, last);
        }
        entries.first.clear();
        entries.rest.clear();
        // Beside a column of aliases, a key such as `Smith, Pat` may not be meant to be split.
        if keys.split.is_none() || (!keys.also.is_empty() && kind.spell(key).is_ok()) {
            entries.add(kind, key);
        }
        for cell in
            keys.split.map(|_| &key[..]).into_iter().chain(cells.also.map(|cell| -> &str { cell }))
        {
            cell.split(|c| Some(c) == keys.split)
                .for_each(|one| entries.add(kind, &rule.normalize(one)));
        }
        if entries.first.is_empty() && entries.mismatch.is_none() {
            entries.mismatch = kind.spell("").err().map(|problem| (String::new(), problem));
        }
        if !entries.rest.is_empty() {
            entries.rest.retain(|one| *one != entries.first);
            entries.rest.sort_unstable();
            entries.rest.dedup();
        }
    }

    fn refuse(&self, key: String, problem: Mismatch, line: u64) -> Error {
        let suits = |matching| KeyKind::of(Some(matching)).entries(&key, |_| ()).is_ok();
        let hint = match self.keys.matching {
            _ if key.is_empty() => Some("if another column has the key, add --also-key COLUMN"),
            _ if self.kind.has_ranges && key.parse::<u128>().is_ok() => {
                Some("if it starts a range of integers, add --range-end COLUMN")
            }
            Some(Match::Domain | Match::Network | Match::Hash) if suits(Match::Indicator) => {
                Some("--match indicator takes domains, addresses, URLs and hashes together")
            }
            _ => None,
        };
        let error = ErrorKind::MismatchedKey { key, problem }.on_line(&self.file, line);
        hint.into_iter().fold(error, Error::hint).or_skip()
    }
}

impl Entries {
    #[inline]
    fn add(&mut self, kind: &KeyKind, key: &str) {
        let keep = |entry: &str| match self.first.is_empty() {
            true => self.first.push_str(entry),
            false if self.rest.len() == MAX_KEYS => self.is_full = true,
            false => self.rest.push(entry.to_owned()),
        };
        if !key.is_empty()
            && let Err(problem) = kind.entries(key, keep)
        {
            self.mismatch.get_or_insert_with(|| (key.to_owned(), problem));
        }
    }
}

fn length(value: Value<'_>) -> usize {
    match value {
        Value::Cells(cells) => cells.iter().map(|cell| cell.len() + 1).sum(),
        Value::Json(text) => text.len(),
    }
}
