//! Works out where a JSON document keeps its records, by looking ahead without consuming.

use super::value::{Extent, Scanner, decode_string, measure};
use crate::key::loose_name;
use crate::limits::MAX_RECORD_BYTES;
use crate::text::count_lines;
use crate::{Error, ErrorKind, Format, KeyOptions, ReadOptions};

/// Names under which APIs put their results.
const RESULT_NAMES: [&str; 6] = ["data", "entries", "items", "records", "results", "rows"];

#[derive(Clone, PartialEq)]
pub(super) enum Shape {
    /// Values one after another, as in JSON Lines.
    Sequence,
    Array,
    ArrayUnder(String),
    /// An object of key to value.
    Members,
}

impl Shape {
    pub(super) fn of(
        scanner: &mut Scanner<'_>,
        format: Format,
        options: &ReadOptions,
        keys: &KeyOptions,
    ) -> Result<Self, Error> {
        match (scanner.peek()?, &options.sheet) {
            (Some(b'{'), Some(name)) => return Ok(Self::ArrayUnder(name.clone())),
            (_, Some(_)) => {
                let what = "JSON that is not one object";
                let kind = ErrorKind::UselessOption { option: "--sheet", what };
                return Err(kind.in_file(scanner.text().name()));
            }
            _ if format == Format::JsonLines && options.format.is_some() => {
                return Ok(Self::Sequence);
            }
            (Some(b'[' | b'{'), None) => {}
            _ => return Ok(Self::Sequence),
        }
        let text = scanner.text();
        if text.rest().starts_with('[') && format == Format::Json {
            return Ok(Self::Array);
        }
        // Bring the first value and the next token into the window, if they fit the limit.
        let followed = loop {
            let rest = text.rest();
            match measure(rest, text.is_complete()) {
                Extent::Whole(len) if !rest[len..].trim_ascii_start().is_empty() => break true,
                Extent::Invalid { .. } => {
                    // Of the shapes, only a sequence reports the fault with its record's line.
                    break true;
                }
                _ if text.is_complete() || rest.len() > MAX_RECORD_BYTES => break false,
                _ => text.extend()?,
            }
        };
        let rest = text.rest();
        if rest.starts_with('[') {
            return Ok(if followed { Self::Sequence } else { Self::Array });
        }
        let one_line = || count_lines(rest.trim_ascii_end().as_bytes()) == 0;
        if followed || (format == Format::JsonLines && one_line()) {
            return Ok(Self::Sequence);
        }
        Survey::of(rest).shape(keys).map_err(|kind| kind.in_file(text.name()))
    }
}

/// Whether an array whose first element starts with this byte is one of records.
pub(super) fn holds_records(first: Option<u8>) -> bool {
    first == Some(b'{')
}

/// The members of an object, as far as the window shows them.
#[derive(Default)]
struct Survey {
    members: usize,
    record_arrays: Vec<String>,
    other_arrays: usize,
    /// The last array of other values: its name, and whether it is most of the text.
    other_array: Option<(String, bool)>,
    /// The members that a user's `--key` could mean if the object is itself one record.
    names: Vec<String>,
}

impl Survey {
    const NAMES: usize = 1000;

    fn of(object: &str) -> Self {
        let mut survey = Self::default();
        let mut rest = &object[1..];
        while let Some(after) = survey.add_member(rest.trim_ascii_start(), object.len()) {
            let Some(next) = after.trim_ascii_start().strip_prefix(',') else { break };
            rest = next;
        }
        survey
    }

    /// Notes the member at the start of `text` and returns what follows it.
    fn add_member<'a>(&mut self, text: &'a str, total: usize) -> Option<&'a str> {
        let Extent::Whole(len) = measure(text, true) else { return None };
        let name = decode_string(&text[..len]).ok()?;
        let value = text[len..].trim_ascii_start().strip_prefix(':')?.trim_ascii_start();
        let len = match measure(value, true) {
            Extent::Whole(len) => len,
            Extent::Short | Extent::Invalid { .. } => value.len(),
        };
        self.members += 1;
        if self.names.len() < Self::NAMES {
            self.names.push(loose_name(&name));
        }
        match value.strip_prefix('[').map(|inside| inside.trim_ascii_start().bytes().next()) {
            Some(first) if holds_records(first) => self.record_arrays.push(name),
            Some(_) => {
                self.other_arrays += 1;
                self.other_array = Some((name, len > total / 4 * 3));
            }
            None => {}
        }
        Some(&value[len..])
    }

    fn shape(mut self, keys: &KeyOptions) -> Result<Shape, ErrorKind> {
        let wanted = keys.columns.first().map(|name| loose_name(name));
        match (self.record_arrays.len(), self.other_array) {
            (1, _) => Ok(Shape::ArrayUnder(self.record_arrays.remove(0))),
            (2.., _) if wanted.as_deref() == Some("key") => Ok(Shape::Members),
            (2.., _) => Err(ErrorKind::SeveralArrays(self.record_arrays)),
            _ if wanted.as_ref().is_some_and(|name| self.names.contains(name)) => {
                Ok(Shape::Sequence)
            }
            _ if wanted.as_deref() == Some("key") => Ok(Shape::Members),
            (_, Some((name, dominant)))
                if self.other_arrays == 1
                    && (self.members == 1
                        || dominant
                        || (self.members < 20 && RESULT_NAMES.contains(&name.as_str()))) =>
            {
                Ok(Shape::ArrayUnder(name))
            }
            _ => Ok(Shape::Members),
        }
    }
}
