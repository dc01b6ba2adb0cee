//! The tags and the text of a document, within the limits on a record's length and depth.

use std::io::{self, BufRead, Read};

use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::{BytesStart, Event as Raw};
use quick_xml::{Reader, XmlVersion};

use crate::decoding::text::Text;
use crate::limits::{MAX_RECORD_BYTES, MAX_XML_DEPTH};
use crate::{Error, ErrorKind};

pub(super) type Attributes = Vec<(String, String)>;

/// Names are without their namespaces.
pub(super) enum Event {
    Start(String, Attributes),
    Text(String),
    End,
    Finished,
}

pub(super) struct Events<'a> {
    reader: Reader<Bytes<'a>>,
    buffer: Vec<u8>,
    depth: usize,
}

impl<'a> Events<'a> {
    pub(super) fn new(text: &'a mut Text) -> Self {
        Self::of(text, false)
    }

    /// Those of the text's window, none of which it consumes.
    pub(super) fn ahead(text: &'a mut Text) -> Self {
        Self::of(text, true)
    }

    fn of(text: &'a mut Text, only_window: bool) -> Self {
        let line = text.line();
        let bytes = Bytes { text, only_window, offset: 0, line, since_start: 0, failure: None };
        let mut reader = Reader::from_reader(bytes);
        reader.config_mut().expand_empty_elements = true;
        Self { reader, buffer: Vec::new(), depth: 0 }
    }

    /// What follows may again be as long as a record.
    pub(super) fn start_record(&mut self) {
        self.reader.get_mut().since_start = 0;
    }

    pub(super) fn line(&self) -> u64 {
        self.reader.get_ref().line
    }

    pub(super) fn error(&self, kind: ErrorKind) -> Error {
        kind.on_line(self.reader.get_ref().text.name(), self.line())
    }

    pub(super) fn next(&mut self) -> Result<Event, Error> {
        let event = self.read().map_err(|cause| {
            let failure = self.reader.get_mut().failure.take();
            failure.unwrap_or_else(|| self.error(ErrorKind::Xml(cause)))
        })?;
        if self.depth > MAX_XML_DEPTH {
            return Err(self
                .error(ErrorKind::OverLimit { what: "levels of nesting", limit: MAX_XML_DEPTH }));
        }
        Ok(event)
    }

    fn read(&mut self) -> Result<Event, String> {
        self.buffer.clear();
        Ok(
            match self
                .reader
                .read_event_into(&mut self.buffer)
                .map_err(|error| error.to_string())?
            {
                Raw::Start(tag) => {
                    self.depth += 1;
                    let name = tag.local_name().as_ref().to_owned();
                    Event::Start(name, attributes(&tag).map_err(|error| error.to_string())?)
                }
                Raw::End(_) => {
                    self.depth -= 1;
                    Event::End
                }
                Raw::Text(text) => Event::Text(text.xml10_content().into()),
                Raw::CData(text) => Event::Text(text.xml10_content().into()),
                Raw::GeneralRef(name) => {
                    let numbered = name.resolve_char_ref().map_err(|error| error.to_string())?;
                    let text = numbered
                        .map(String::from)
                        .or(resolve_predefined_entity(&name).map(Into::into));
                    Event::Text(
                        text.ok_or_else(|| format!("the entity &{:.40}; is not expanded", &*name))?,
                    )
                }
                Raw::Eof if self.depth > 0 => {
                    return Err("the file ends before the document does".into());
                }
                Raw::Eof => Event::Finished,
                _ => Event::Text(String::new()),
            },
        )
    }
}

/// Those that only declare a namespace or a schema are no data.
fn attributes(tag: &BytesStart<'_>) -> quick_xml::Result<Attributes> {
    let mut all = Vec::new();
    // The check for repeated names would take quadratic time.
    for attribute in tag.attributes().with_checks(false) {
        let attribute = attribute?;
        let name = attribute.key;
        if name.as_namespace_binding().is_none() && !name.as_ref().starts_with("xsi:") {
            let value = attribute.normalized_value(XmlVersion::Implicit1_0)?;
            all.push((name.local_name().as_ref().to_owned(), value.into()));
        }
    }
    Ok(all)
}

/// The parser may stop inside a character, so the text is consumed only a whole window at a time.
struct Bytes<'a> {
    text: &'a mut Text,
    only_window: bool,
    offset: usize,
    line: u64,
    since_start: usize,
    /// What the parser's own error stands for.
    failure: Option<Error>,
}

impl BufRead for Bytes<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.since_start > MAX_RECORD_BYTES {
            self.failure = Some(ErrorKind::RecordTooLong.on_line(self.text.name(), self.line));
        }
        let may_go_on = |text: &Text| !self.only_window && !text.is_complete();
        while self.failure.is_none()
            && self.offset == self.text.rest().len()
            && may_go_on(self.text)
        {
            self.text.consume(std::mem::take(&mut self.offset));
            self.failure = self.text.extend().err();
        }
        match self.failure {
            Some(_) => Err(io::ErrorKind::InvalidData.into()),
            None => Ok(&self.text.rest().as_bytes()[self.offset..]),
        }
    }

    fn consume(&mut self, count: usize) {
        let read = &self.text.rest().as_bytes()[self.offset..][..count];
        self.line += memchr::memchr_iter(b'\n', read).count() as u64;
        self.offset += count;
        self.since_start += count;
    }
}

impl Read for Bytes<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?.read(buffer).inspect(|&count| self.consume(count))
    }
}
