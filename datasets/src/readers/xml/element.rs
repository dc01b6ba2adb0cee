//! An element as JSON. Its attributes and children are members, and a repeated name is an array.

use std::collections::HashMap;

use serde_json::Value;

use super::events::{Attributes, Event, Events};
use crate::limits::MAX_RECORD_BYTES;
use crate::readers::json::TEXT_MEMBER;
use crate::{Error, ErrorKind};

#[derive(Default)]
pub(super) struct Element {
    /// Each name in the order first seen, with its values as JSON.
    members: Vec<(String, Vec<String>)>,
    places: HashMap<String, usize>,
    text: String,
}

impl Element {
    /// Reads the rest of the element that has just started.
    pub(super) fn read(events: &mut Events<'_>, attributes: Attributes) -> Result<Self, Error> {
        let mut element = Self::default();
        attributes.into_iter().for_each(|(name, value)| element.add(name, string(&value)));
        loop {
            match events.next()? {
                Event::Start(name, attributes) => {
                    element.add(name, Self::read(events, attributes)?.into_json());
                }
                Event::Text(text) => element.text += &text,
                Event::End | Event::Finished => return Ok(element),
            }
        }
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.members.iter().map(|(name, _)| &name[..])
    }

    pub(super) fn is_empty(&self) -> bool {
        self.members.is_empty() && self.text.trim().is_empty()
    }

    /// An object, in which any text of the element's own comes first, under the element's `name`.
    pub(super) fn into_record(mut self, name: &str) -> Result<String, ErrorKind> {
        let text = std::mem::take(&mut self.text);
        if !text.trim().is_empty() || self.members.is_empty() {
            self.add(name.to_owned(), string(text.trim()));
            self.members.rotate_right(1);
        }
        Some(self.into_json())
            .filter(|json| json.len() <= MAX_RECORD_BYTES)
            .ok_or(ErrorKind::RecordTooLong)
    }

    fn into_json(mut self) -> String {
        let text = std::mem::take(&mut self.text);
        match text.trim() {
            text if self.members.is_empty() => return string(text),
            "" => {}
            text => self.add(TEXT_MEMBER.to_owned(), string(text)),
        }
        let member = |(name, values): &(String, Vec<String>)| match &values[..] {
            [one] => format!("{}:{one}", string(name)),
            several => format!("{}:[{}]", string(name), several.join(",")),
        };
        format!("{{{}}}", Vec::from_iter(self.members.iter().map(member)).join(","))
    }

    fn add(&mut self, name: String, json: String) {
        let place = *self.places.entry(name.clone()).or_insert(self.members.len());
        match self.members.get_mut(place) {
            Some((_, values)) => values.push(json),
            None => self.members.push((name, vec![json])),
        }
    }
}

fn string(text: &str) -> String {
    Value::from(text).to_string()
}
