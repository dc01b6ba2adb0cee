//! Reads a file of any format as keyed records.

use std::fmt::Write;

use crate::decoding::text::DAMAGE;
use crate::internal::{KeyKind, KeyRule};
use crate::key::find_column;
use crate::readers::detect::Content;
use crate::readers::json;
use crate::readers::source::{Body, Source};
use crate::reading::{Concern, Lines, Notes};
use crate::recognising::feed::Feed;
use crate::recognising::grid::{Record, Rows};
use crate::recognising::header::Header;
use crate::recognising::unsplit::Unsplit;
use crate::{Cells, Error, ErrorKind, Format, Input, KeyOptions, ReadOptions, Reading, Warning};

/// One record, lent for the length of a call.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Row<'a> {
    /// The line on which the record starts, or its row in a sheet.
    pub line: u64,
    /// The key, trimmed and normalised. It is empty if the record has none.
    pub key: &'a str,
    /// The whole record, key included.
    pub value: Value<'a>,
}

/// A record's content. All the records of one file are of the same kind.
#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    /// A row of delimited text, of a sheet or of a list.
    Cells(Cells<'a>),
    /// One JSON object without white space, its numbers and strings spelled as in the file.
    Json(&'a str),
}

/// What [`read_table`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Description {
    /// How the file was read.
    pub reading: Reading,
    /// Distinct, non-empty names for the cells of the longest row. For JSON, the members in the
    /// order first seen, up to 65,536 of them or 16 MiB.
    pub columns: Vec<String>,
    /// The names of the key's columns; none when records are keyed by position.
    pub key: Vec<String>,
    /// The number of records, which is at least 1.
    pub records: u64,
    /// What the user should check.
    pub warnings: Vec<Warning>,
}

/// Streams the records of `input` to `each`, in file order.
///
/// An error, from the file or from `each`, can come after any number of records, so commit to
/// nothing until this returns. A file with no records, or with no key in any, is an error.
pub fn read_table<E: From<Error>>(
    input: Input,
    options: &ReadOptions,
    keys: &KeyOptions,
    each: impl FnMut(Row<'_>) -> Result<(), E>,
) -> Result<Description, E> {
    if keys.by_row && !keys.columns.is_empty() {
        return Err(ErrorKind::KeyAndByRow.alone().into());
    }
    if keys.matching.is_some() && (keys.by_row || keys.columns.len() > 1) {
        return Err(ErrorKind::MatchNeedsOneColumn.alone().into());
    }
    let mut source = Source::open(input, options, Content::Records).map_err(offer_to_skip)?;
    let mut sink = Sink::new(source.notes.file.clone(), keys, options.skip_bad_rows, each);
    let Source { body, notes } = &mut source;
    let read = match (body, notes.reading.format) {
        (Body::Text(feed, _), Format::Json | Format::JsonLines) => {
            read_json(feed, options, keys, notes, &mut sink)
        }
        (body, format) => match body.rows(format, Content::Records) {
            Ok(rows) => read_rows(rows, options, keys, notes, &mut sink),
            Err(error) => Err(error.into()),
        },
    };
    let Notes { file, reading, mut warnings } = source.finish();
    let (columns, key) = match read {
        Ok(_) if sink.records == 0 && sink.mismatched.count() > 0 => {
            return Err(ErrorKind::Empty.in_file(&file).hint("no key suits --match").into());
        }
        Ok(_) if sink.records == 0 => return Err(ErrorKind::Empty.in_file(&file).into()),
        Ok(names) => names,
        Err(Stop::File(error)) => return Err(explain(offer_to_skip(error), &reading).into()),
        Err(Stop::Caller(error)) => return Err(error),
    };
    if sink.empty_keys.count() == sink.records {
        return Err(ErrorKind::NoKeys(key).in_file(&file).into());
    }
    warnings.extend(sink.damaged.warn(Concern::DamagedRows));
    warnings.extend(sink.mismatched.warn(Concern::MismatchedKeys));
    warnings.extend(sink.empty_keys.warn(Concern::EmptyKeys));
    Ok(Description { reading, columns, key, records: sink.records, warnings })
}

/// Why the reading stopped.
enum Stop<E> {
    File(Error),
    Caller(E),
}

impl<E> From<Error> for Stop<E> {
    fn from(error: Error) -> Self {
        Self::File(error)
    }
}

fn offer_to_skip(error: Error) -> Error {
    if matches!(error.kind(), ErrorKind::Undecodable(_)) { error.or_skip() } else { error }
}

/// A file may be empty only because of what was left out of it.
fn explain(error: Error, reading: &Reading) -> Error {
    match error.kind() {
        ErrorKind::Empty if reading.passed_over > 0 => {
            error.hint(format!("it is read as {reading}; --format list keeps every line"))
        }
        ErrorKind::Empty | ErrorKind::OnlyHeader if reading.comments > 0 => {
            error.hint("comments were skipped, and --comment '' keeps them")
        }
        _ => error,
    }
}

/// The names of all columns, and of the key's.
type Names = (Vec<String>, Vec<String>);

fn read_rows<E>(
    mut rows: Rows<'_>,
    options: &ReadOptions,
    keys: &KeyOptions,
    notes: &mut Notes,
    sink: &mut Sink<impl FnMut(Row<'_>) -> Result<(), E>>,
) -> Result<Names, Stop<E>> {
    let Header { row: header, width, written_width, mut names } =
        Header::take(&mut rows, options, keys, notes)?;
    let key_columns = match keys.columns.as_slice() {
        [] if keys.by_row => Vec::new(),
        [] => vec![0],
        wanted => wanted
            .iter()
            .map(|name| find_column(name, names.as_slice()))
            .collect::<Result<_, _>>()
            .map_err(|kind| kind.in_file(&notes.file))?,
    };

    let sheet = notes.reading.format == Format::Xlsx;
    let [mut ragged, mut stray_quotes, mut headers] = <[Lines; 3]>::default();
    let mut record = Record::default();
    // Whoever asks for a list or for one column means the whole line.
    let means_lines = options.format == Some(Format::List) || options.columns == Some(1);
    let mut unsplit = Unsplit::default();
    while rows.read(&mut record)? {
        if sink.skips(record.line, &record.text) {
            continue;
        }
        if let Some(&column) = key_columns.first().filter(|_| !means_lines) {
            // The last cell after a code is the rest of its line.
            let is_line = record.len() == 1 || (notes.reading.keyed && column + 1 == record.len());
            if column == 0 || is_line {
                unsplit.look(record.cell(column).trim_ascii(), record.line, is_line);
            }
        }
        if record.len() != width {
            if record.len() > width || sheet {
                record.resize(record.extent().max(width));
            }
            if record.len() < width || record.len() > written_width.max(width) {
                ragged.add(record.line);
            }
            names.cover(record.len(), &notes.file, record.line)?;
        }
        if record.stray_quote {
            stray_quotes.add(record.line);
        }
        if header.as_ref().is_some_and(|header| header.text == record.text) {
            headers.add(record.line);
        }
        let parts = key_columns.iter().map(|&column| record.cell(column));
        sink.push(record.line, parts, Value::Cells(record.cells()))?;
    }
    notes.warnings.extend(unsplit.warning());
    notes.warnings.extend(ragged.warn(|lines| Concern::Ragged { expected: width, lines }));
    notes.warnings.extend(stray_quotes.warn(Concern::StrayQuotes));
    notes.warnings.extend(headers.warn(Concern::RepeatedHeader));
    let columns = names.into_vec();
    let key = key_columns.iter().map(|&column| columns[column].clone()).collect();
    Ok((columns, key))
}

fn read_json<E>(
    feed: &mut Feed,
    options: &ReadOptions,
    keys: &KeyOptions,
    notes: &mut Notes,
    sink: &mut Sink<impl FnMut(Row<'_>) -> Result<(), E>>,
) -> Result<Names, Stop<E>> {
    let mut document = json::Document::open(feed, options, keys, notes)?;
    let mut members = json::Members::new(keys);
    let mut record = String::new();
    while let Some(line) = document.read(&mut record, notes)? {
        if sink.skips(line, &record) {
            continue;
        }
        match members.key_parts(&record) {
            Ok(parts) => {
                let parts = parts.iter().map(String::as_str);
                sink.push(line, parts, Value::Json(&record))?;
            }
            Err(kind) => document.skip(line, kind.on_line(&notes.file, line))?,
        }
    }
    if sink.records == 0 {
        return Err(ErrorKind::Empty.in_file(&notes.file).into());
    }
    Ok(members.finish().map_err(|kind| kind.in_file(&notes.file))?)
}

/// Gives each record its key, counts it, and hands it to the caller.
struct Sink<F> {
    each: F,
    file: String,
    rule: KeyRule,
    kind: &'static KeyKind,
    by_row: bool,
    key: String,
    records: u64,
    empty_keys: Lines,
    skips_bad_rows: bool,
    damaged: Lines,
    mismatched: Lines,
}

impl<E, F: FnMut(Row<'_>) -> Result<(), E>> Sink<F> {
    fn new(file: String, keys: &KeyOptions, skips_bad_rows: bool, each: F) -> Self {
        let (rule, kind, by_row) = (keys.rule(), KeyKind::of(keys.matching), keys.by_row);
        let (key, records, empty_keys, damaged, mismatched) = Default::default();
        Self {
            each,
            file,
            rule,
            kind,
            by_row,
            key,
            records,
            empty_keys,
            skips_bad_rows,
            damaged,
            mismatched,
        }
    }

    /// Whether the record had bytes that could not be decoded.
    #[inline]
    fn skips(&mut self, line: u64, record: &str) -> bool {
        let is_damaged = self.skips_bad_rows && record.contains(DAMAGE);
        if is_damaged {
            self.damaged.add(line);
        }
        is_damaged
    }

    #[inline]
    fn push<'a>(
        &mut self,
        line: u64,
        key_parts: impl Iterator<Item = &'a str> + Clone,
        value: Value<'_>,
    ) -> Result<(), Stop<E>> {
        self.rule.join(key_parts, &mut self.key);
        if self.by_row {
            // Writing to a string cannot fail.
            let _ = write!(self.key, "{}", self.records + 1);
        }
        let key = match self.kind.spell(&self.key) {
            Ok(spelled) => spelled,
            Err(_) if self.skips_bad_rows => {
                self.mismatched.add(line);
                return Ok(());
            }
            Err(problem) => {
                let kind = ErrorKind::MismatchedKey { key: self.key.clone(), problem };
                return Err(kind.on_line(&self.file, line).or_skip().into());
            }
        };
        self.records += 1;
        if key.is_empty() {
            self.empty_keys.add(line);
        }
        (self.each)(Row { line, key: &key, value }).map_err(Stop::Caller)
    }
}
