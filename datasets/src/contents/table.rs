//! Reads a file of any format as keyed records.

mod objects;
mod parts;
mod rows;
mod sink;

use self::parts::Parts;
use self::sink::{Sink, Stop};
use crate::readers::detect::Content;
use crate::readers::json::{self, Members};
use crate::readers::source::{Body, Source};
use crate::readers::xml;
use crate::reading::Notes;
use crate::warning::Concern;
use crate::{
    Cells, Error, ErrorKind, Format, Input, KeyOptions, Match, ReadOptions, Reading, Warning,
};

/// One record, lent for the length of a call.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Row<'a> {
    /// The line on which the record starts, or its row in a sheet.
    pub line: u64,
    /// The key, trimmed and normalised. It is empty if the record has none.
    pub key: &'a str,
    /// Its other keys, each unlike the rest.
    pub also: &'a [String],
    /// The whole record, key included.
    pub value: Value<'a>,
}

/// A record's content. All the records of one file are of the same kind.
#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    /// A row of delimited text, of a sheet or of a list.
    Cells(Cells<'a>),
    /// One JSON object without white space, its numbers and strings spelled as in the file. One from
    /// XML, or with a key such as `a.b`, is flat: its members are named by such paths.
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
    /// The names of the columns with further keys.
    pub also_key: Vec<String>,
    /// The name of the column that ends a range, whether it was given or detected.
    pub range_end: Option<String>,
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
    keys.check().map_err(ErrorKind::alone)?;
    let (name, mut parts) = (input.name().to_owned(), Parts::of(input, options, keys)?);
    let sink = Sink::new(keys, options.skip_bad_rows, each);
    let mut table = Table { keys, sink, members: Members::new(keys), names: None };
    while let Some((input, options)) = parts.next() {
        let (notes, read) = table.read_part(input, &options)?;
        match read {
            Ok(()) => parts.account_for(notes),
            Err(Stop::File(error)) if parts.may_be_empty(&error) => {
                parts.account_for(Notes { warnings: vec![Warning(Concern::EmptyPart)], ..notes });
            }
            Err(Stop::File(error)) => {
                return Err(explain(offer_to_skip(error), &notes.reading).into());
            }
            Err(Stop::Caller(error)) => return Err(error),
        }
    }
    Ok(table.describe(parts, &name)?)
}

/// The names of all columns, and of those with keys.
struct Names {
    columns: Vec<String>,
    key: Vec<String>,
    also_key: Vec<String>,
    range_end: Option<String>,
}

/// What the parts of one table share.
struct Table<'a, F> {
    keys: &'a KeyOptions,
    sink: Sink<F>,
    /// These are for records that are objects, and the names are for rows.
    members: Members,
    names: Option<Names>,
}

impl<E, F: FnMut(Row<'_>) -> Result<(), E>> Table<'_, F> {
    fn read_part(
        &mut self,
        input: Input,
        options: &ReadOptions,
    ) -> Result<(Notes, Result<(), Stop<E>>), Error> {
        let has_rules = self.keys.matching == Some(Match::Indicator);
        let content = if has_rules { Content::Indicators } else { Content::Records };
        let mut source = Source::open(input, options, content).map_err(offer_to_skip)?;
        self.sink.start(&source.notes.file);
        let read = self.read_source(&mut source, options, content);
        let mut notes = source.finish();
        notes.warnings.extend(self.sink.take_warnings());
        Ok((notes, read))
    }

    fn read_source(
        &mut self,
        Source { body, notes }: &mut Source,
        options: &ReadOptions,
        content: Content,
    ) -> Result<(), Stop<E>> {
        let Self { keys, sink, members, names } = self;
        match (body, notes.reading.format) {
            (Body::Text(feed, _), Format::Json | Format::JsonLines) => {
                let mut document = json::Document::open(feed, options, keys, notes)?;
                objects::read(&mut document, members, notes, sink)?;
            }
            (Body::Text(feed, _), Format::Xml) => {
                objects::read(
                    &mut xml::Document::open(feed, options, keys)?,
                    members,
                    notes,
                    sink,
                )?;
            }
            (body, format) => {
                let own = rows::read(body.rows(format, content)?, options, keys, notes, sink)?;
                // Ragged rows may have added columns to either.
                match names.take_if(|known| !own.columns.starts_with(&known.columns)) {
                    Some(known) if known.columns.starts_with(&own.columns) => *names = Some(known),
                    Some(known) => return Err(unlike(&own.columns, &known.columns, notes).into()),
                    None => *names = Some(own),
                }
            }
        }
        match names.as_ref().filter(|_| !members.names().is_empty()) {
            Some(known) => Err(unlike(members.names(), &known.columns, notes).into()),
            None => Ok(()),
        }
    }

    fn describe(self, parts: Parts, name: &str) -> Result<Description, Error> {
        let Self { sink, members, names, .. } = self;
        let (Some((reading, warnings)), 1..) = (parts.finish(), sink.records) else {
            let empty = ErrorKind::Empty.in_file(name);
            return Err(if sink.has_mismatches {
                empty.hint("no key suits --match")
            } else {
                empty
            });
        };
        let names = names.map_or_else(|| objects::names(&members), Ok);
        let Names { columns, key, also_key, range_end } =
            names.map_err(|kind| kind.in_file(name))?;
        if sink.keyless == sink.records {
            return Err(ErrorKind::NoKeys(key).in_file(name));
        }
        Ok(Description {
            reading,
            columns,
            key,
            also_key,
            range_end,
            records: sink.records,
            warnings,
        })
    }
}

fn unlike(found: &[String], known: &[String], notes: &Notes) -> Error {
    ErrorKind::UnlikeParts { found: found.to_vec(), known: known.to_vec() }.in_file(&notes.file)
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
