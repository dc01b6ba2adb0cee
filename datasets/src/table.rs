//! Reads a file of any format as keyed records.

use std::fmt::Write;

use crate::grid::{Record, Rows};
use crate::header::Header;
use crate::key::find_column;
use crate::reading::{Concern, Lines};
use crate::source::{Body, Content, Notes, Source};
use crate::text::Text;
use crate::{
    Cells, Error, ErrorKind, Format, Input, KeyOptions, KeyRule, ReadOptions, Reading, Warning,
    json,
};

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
/// nothing until this returns. A file with no records is an error.
pub fn read_table<E: From<Error>>(
    input: Input,
    options: &ReadOptions,
    keys: &KeyOptions,
    each: impl FnMut(Row<'_>) -> Result<(), E>,
) -> Result<Description, E> {
    if keys.by_row && !keys.columns.is_empty() {
        return Err(ErrorKind::KeyAndByRow.alone().into());
    }
    let mut source = Source::open(input, options, Content::Records)?;
    let mut sink = Sink::new(keys, each);
    let (columns, key) = match &mut source.body {
        Body::Json(text) => read_json(text, options, keys, &mut source.notes, &mut sink)?,
        body => read_rows(body.rows()?, options, keys, &mut source.notes, &mut sink)?,
    };
    let Notes { reading, mut warnings, .. } = source.finish();
    warnings.extend(sink.empty_keys.warn(Concern::EmptyKeys));
    Ok(Description { reading, columns, key, records: sink.records, warnings })
}

/// The names of all columns, and of the key's.
type Names = (Vec<String>, Vec<String>);

fn read_rows<E: From<Error>>(
    mut rows: Rows<'_>,
    options: &ReadOptions,
    keys: &KeyOptions,
    notes: &mut Notes,
    sink: &mut Sink<impl FnMut(Row<'_>) -> Result<(), E>>,
) -> Result<Names, E> {
    let Header { row: header, width, written_width, mut names } =
        Header::take(&mut rows, options.no_header, notes)?;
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
    while rows.read(&mut record)? {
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
    notes.warnings.extend(ragged.warn(|lines| Concern::Ragged { expected: width, lines }));
    notes.warnings.extend(stray_quotes.warn(Concern::StrayQuotes));
    notes.warnings.extend(headers.warn(Concern::RepeatedHeader));
    let columns = names.into_vec();
    let key = key_columns.iter().map(|&column| columns[column].clone()).collect();
    Ok((columns, key))
}

fn read_json<E: From<Error>>(
    text: &mut Text,
    options: &ReadOptions,
    keys: &KeyOptions,
    notes: &mut Notes,
    sink: &mut Sink<impl FnMut(Row<'_>) -> Result<(), E>>,
) -> Result<Names, E> {
    let mut document = json::Document::open(text, options, keys, notes)?;
    let mut members = json::Members::new(keys);
    let mut record = String::new();
    while let Some(line) = document.read(&mut record, notes)? {
        let parts = members.key_parts(&record).map_err(|kind| kind.on_line(&notes.file, line))?;
        sink.push(line, parts.iter().map(String::as_str), Value::Json(&record))?;
    }
    if sink.records == 0 {
        return Err(ErrorKind::Empty.in_file(&notes.file).into());
    }
    Ok(members.finish().map_err(|kind| kind.in_file(&notes.file))?)
}

/// Gives each record its key, counts it, and hands it to the caller.
struct Sink<F> {
    each: F,
    rule: KeyRule,
    by_row: bool,
    key: String,
    records: u64,
    empty_keys: Lines,
}

impl<E, F: FnMut(Row<'_>) -> Result<(), E>> Sink<F> {
    fn new(keys: &KeyOptions, each: F) -> Self {
        let (rule, by_row) = (keys.rule(), keys.by_row);
        Self { each, rule, by_row, key: String::new(), records: 0, empty_keys: Lines::default() }
    }

    #[inline]
    fn push<'a>(
        &mut self,
        line: u64,
        key_parts: impl Iterator<Item = &'a str> + Clone,
        value: Value<'_>,
    ) -> Result<(), E> {
        self.records += 1;
        self.rule.join(key_parts, &mut self.key);
        if self.by_row {
            // Writing to a string cannot fail.
            let _ = write!(self.key, "{}", self.records);
        } else if self.key.is_empty() {
            self.empty_keys.add(line);
        }
        (self.each)(Row { line, key: &self.key, value })
    }
}
