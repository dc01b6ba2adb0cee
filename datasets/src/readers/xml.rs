//! XML as a stream of records. Each is an element, given as a JSON object.
//!
//! No entity is expanded but the five that XML has itself, and nothing outside the file is read.

mod element;
mod events;
mod survey;

use std::collections::BTreeSet;

use self::element::Element;
use self::events::{Event, Events};
use self::survey::Choice;
use crate::readers::json::Objects;
use crate::reading::{Notes, Part};
use crate::recognising::feed::Feed;
use crate::warning::Concern;
use crate::{Error, ErrorKind, KeyOptions, ReadOptions, Warning};

/// A failed download often leaves one under the table's name.
pub(super) const WEB_PAGE: ErrorKind = ErrorKind::Unsupported {
    what: "HTML or XML that is no table",
    remedy: "check the download, or name a --format",
};

/// The names of elements that a message keeps.
const MAX_NAMES: usize = 40;

/// The encoding that a document's first line names. Unicode needs no naming, and is often misnamed.
pub(crate) fn declared_encoding(head: &[u8]) -> Option<String> {
    let declaration =
        String::from_utf8_lossy(head.strip_prefix(b"<?xml")?.split(|&b| b == b'>').next()?);
    let label = declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    let is_known = encoding_rs::Encoding::for_label(label.as_bytes()).is_some();
    (is_known && !label.to_ascii_lowercase().starts_with("utf")).then(|| label.to_owned())
}

pub(crate) struct Document<'a> {
    events: Events<'a>,
    choice: Choice,
    /// Those of `--sheet`, which another pass reads.
    chosen: Vec<String>,
    /// The elements that are open around the records.
    open: Vec<String>,
    taken: BTreeSet<String>,
    left_out: BTreeSet<String>,
}

impl<'a> Document<'a> {
    pub(crate) fn open(
        feed: &'a mut Feed,
        options: &ReadOptions,
        keys: &KeyOptions,
    ) -> Result<Self, Error> {
        let choice = match &options.sheet {
            Some(name) => Choice::Named(name.clone()),
            None => Choice::survey(&mut feed.text, keys)?,
        };
        let (events, chosen) = (Events::new(&mut feed.text), options.sheets().cloned().collect());
        let (open, taken, left_out) = Default::default();
        Ok(Self { events, choice, chosen, open, taken, left_out })
    }

    /// Notes an element with content that is in no record.
    fn leave_out(&mut self, name: &str) {
        let is_chosen =
            |one: &String| self.chosen.iter().any(|chosen| survey::is_named(one, chosen));
        if !self.open.iter().any(is_chosen) && !is_chosen(&name.to_owned()) {
            note(&mut self.left_out, name);
        }
    }

    fn finish(&mut self, notes: &mut Notes) -> Result<(), Error> {
        let left_out = Vec::from_iter(std::mem::take(&mut self.left_out));
        if let (Choice::Named(name), true) = (&self.choice, self.taken.is_empty()) {
            let kind = ErrorKind::UnknownSheet {
                what: "element",
                name: name.clone(),
                available: left_out,
            };
            return Err(kind.in_file(&notes.file));
        }
        notes.reading.part = Some(Part::Elements(self.taken.iter().cloned().collect()));
        notes
            .warnings
            .extend((!left_out.is_empty()).then_some(Warning(Concern::OtherElements(left_out))));
        Ok(())
    }
}

impl Objects for Document<'_> {
    fn read(&mut self, record: &mut String, notes: &mut Notes) -> Result<Option<u64>, Error> {
        loop {
            self.events.start_record();
            match self.events.next()? {
                Event::Start(name, _)
                    if self.open.is_empty() && ["html", "Error"].contains(&&*name) =>
                {
                    return Err(WEB_PAGE.in_file(&notes.file));
                }
                Event::Start(name, attributes) if self.choice.may_take(&name, self.open.len()) => {
                    let line = self.events.line();
                    let element = Element::read(&mut self.events, attributes)?;
                    if self.choice.takes(&name, &element) {
                        note(&mut self.taken, &name);
                        *record =
                            element.into_record(&name).map_err(|kind| self.events.error(kind))?;
                        return Ok(Some(line));
                    }
                    if !element.is_empty() {
                        self.leave_out(&name);
                    }
                }
                Event::Start(name, attributes) => {
                    if !attributes.is_empty() && self.open.len() > 1 {
                        self.leave_out(&name);
                    }
                    self.open.push(name);
                }
                Event::Text(text) if !text.trim().is_empty() => {
                    // What it is a field of says more than its own name does.
                    let name = self.open.iter().skip(1).rev().take(2).next_back();
                    self.leave_out(&name.or(self.open.first()).cloned().unwrap_or_default());
                }
                Event::Text(_) => {}
                Event::End => drop(self.open.pop()),
                Event::Finished => return self.finish(notes).map(|()| None),
            }
        }
    }
}

fn note(names: &mut BTreeSet<String>, name: &str) {
    if names.len() < MAX_NAMES && !names.contains(name) {
        names.insert(name.chars().take(100).collect());
    }
}
