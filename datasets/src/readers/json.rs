//! Walks the records of a JSON document or of JSON Lines, one in memory at a time.

mod flat;
mod members;
mod nested;
mod path;
mod shape;
mod value;

pub(crate) use self::members::Members;
use self::nested::Nested;
pub(crate) use self::path::{TEXT_MEMBER, cells};
use self::shape::Shape;
use self::value::{Scanner, compact};
use crate::reading::{Notes, Part};
use crate::recognising::comment::{Comments, always};
use crate::recognising::feed::{BadRows, Feed};
use crate::{Error, ErrorKind, Format, KeyOptions, ReadOptions};

/// A source of records that are JSON objects.
pub(crate) trait Objects {
    /// Replaces `record` with the next record as a compact object, and returns its line.
    fn read(&mut self, record: &mut String, notes: &mut Notes) -> Result<Option<u64>, Error>;

    /// Leaves out the record on `line`, if the user has asked for that.
    fn skip(&mut self, _line: u64, error: Error) -> Result<(), Error> {
        Err(error)
    }
}

/// Whether the text opens as a JSON array or object. Where its name says that it is something
/// else, an array of numbers and an empty array or object do not count; they could be cells.
pub(crate) fn opens(head: &str, named_otherwise: bool) -> bool {
    let mut marks = head.bytes().filter(|byte| !byte.is_ascii_whitespace());
    match (marks.next(), marks.next()) {
        (Some(b'{'), Some(b'"')) | (Some(b'['), Some(b'{' | b'"')) => true,
        _ if named_otherwise => false,
        (Some(b'{'), Some(b'}')) | (Some(b'['), Some(b'[' | b']')) => true,
        // A list may open with an address such as [2001:db8::1].
        (Some(b'['), Some(b'-' | b'0'..=b'9')) => {
            matches!(marks.find(|b| !b"0123456789.eE+-".contains(b)), Some(b',' | b']'))
        }
        _ => false,
    }
}

pub(crate) struct Document<'a> {
    scanner: Scanner<'a>,
    comments: &'a mut Comments,
    bad_rows: &'a mut BadRows,
    shape: Shape,
    /// The way to the records, if they are under a member.
    nested: Option<Nested>,
    started: bool,
}

impl<'a> Document<'a> {
    /// Finds the document's shape and moves to its first record.
    pub(crate) fn open(
        feed: &'a mut Feed,
        options: &ReadOptions,
        keys: &KeyOptions,
        notes: &mut Notes,
    ) -> Result<Self, Error> {
        let Feed { text, comments, bad_rows, .. } = feed;
        comments.take_banner(text, always, |_, _| ());
        let mut scanner = Scanner::new(text);
        let shape =
            Shape::of(&mut scanner, notes.reading.format, options, keys, &mut notes.warnings)?;
        let mut document =
            Self { scanner, comments, bad_rows, shape, nested: None, started: false };
        notes.reading.part = match document.shape.clone() {
            Shape::Sequence => None,
            Shape::Array => {
                document.scanner.expect(b'[')?;
                Some(Part::Array)
            }
            Shape::Members => {
                document.scanner.expect(b'{')?;
                Some(Part::Members)
            }
            Shape::ArrayUnder(name) => {
                document.scanner.expect(b'{')?;
                document.nested = Some(Nested::new(&name, options));
                Some(Part::ArrayUnder(name))
            }
        };
        notes.reading.format =
            if notes.reading.part.is_some() { Format::Json } else { Format::JsonLines };
        Ok(document)
    }

    /// Whether the next line starts a record of its own. After a fault in a value of many lines,
    /// there is no telling where the next record starts.
    fn is_by_line(&mut self) -> Result<bool, Error> {
        let text = self.scanner.text();
        let end = text.peek_line()?.map_or(0, |(_, end)| end);
        let is_opening = text.rest()[..end].trim_end().ends_with(['{', '[']);
        Ok(!is_opening && !text.rest()[end..].starts_with([' ', '\t', '"']))
    }

    fn read_next(&mut self, record: &mut String, notes: &mut Notes) -> Result<Option<u64>, Error> {
        let first = !std::mem::replace(&mut self.started, true);
        let more = match (&mut self.nested, &self.shape) {
            (Some(nested), _) => nested.next_record(&mut self.scanner, notes)?,
            (None, Shape::Sequence) => self.scanner.peek()?.is_some(),
            (None, Shape::Members) => self.scanner.next_item(b'}', first)?,
            (None, _) => self.scanner.next_item(b']', first)?,
        };
        if !more {
            self.finish()?;
            return Ok(None);
        }
        let is_object = self.scanner.peek()? == Some(b'{');
        let line = self.scanner.text().line();
        record.clear();
        if self.shape == Shape::Members {
            record.push_str("{\"key\":");
            self.scanner.name(|name| {
                record.push_str(name);
                Ok(())
            })?;
            record.push_str(",\"value\":");
        } else if is_object {
            self.scanner.value(|value| compact(value, record))?;
            return Ok(Some(line));
        } else {
            record.push_str("{\"value\":");
        }
        self.scanner.value(|value| compact(value, record))?;
        record.push('}');
        Ok(Some(line))
    }

    fn finish(&mut self) -> Result<(), Error> {
        if self.scanner.peek()?.is_some() {
            let cause = "more follows the end of the document (JSON Lines needs --format jsonl)";
            return Err(self.scanner.text().error(ErrorKind::Json(cause.to_owned())));
        }
        Ok(())
    }
}

impl Objects for Document<'_> {
    fn read(&mut self, record: &mut String, notes: &mut Notes) -> Result<Option<u64>, Error> {
        if self.shape != Shape::Sequence {
            return self.read_next(record, notes);
        }
        loop {
            while self.scanner.peek()?.is_some() {
                let skipped = self.comments.count;
                self.comments.skip(self.scanner.text(), always)?;
                if self.comments.count == skipped {
                    break;
                }
            }
            let line = self.scanner.text().line();
            match self.read_next(record, notes) {
                // The fault leaves the text at the start of its value.
                Err(error)
                    if matches!(error.kind(), ErrorKind::Json(_)) && self.is_by_line()? =>
                {
                    self.skip(line, error)?;
                    self.scanner.text().skip_line()?;
                }
                outcome => return outcome,
            }
        }
    }

    fn skip(&mut self, line: u64, error: Error) -> Result<(), Error> {
        self.bad_rows.skip(line, error)
    }
}
