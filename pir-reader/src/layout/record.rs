//! Records as callers get them.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use pir_text::printable_json;
use serde::Deserializer;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;

use super::encoding::{Encoded, take_prefixed};

/// One row of a table, or one JSON object, exactly as it was loaded.
///
/// Its text is the owner's and may hold control characters. `Debug` shows none of it.
#[derive(Clone, PartialEq, Eq)]
pub struct Record {
    row: u64,
    pub(super) body: Body,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Body {
    Cells { names: Arc<[String]>, cells: Vec<String> },
    Json(String),
}

impl Record {
    #[doc(hidden)]
    pub fn decode(record: Encoded<'_>, names: &Arc<[String]>) -> Self {
        let (whole, text) = (record.text(), |bytes| String::from_utf8_lossy(bytes).into_owned());
        let mut rest = &whole[..];
        let body = match record.is_json {
            true => Body::Json(text(rest)),
            false => {
                let cells = std::iter::from_fn(|| take_prefixed(&mut rest)).map(text).collect();
                Body::Cells { names: names.clone(), cells }
            }
        };
        Self { row: record.row + 1, body }
    }

    /// Its position among the file's records, from 1. Those of an update come after all earlier ones.
    /// A list of passwords keeps no order, and may give 1 for all.
    pub fn row(&self) -> u64 {
        self.row
    }

    /// The field of this name, as in [`fields`](Self::fields).
    pub fn get(&self, name: &str) -> Option<Cow<'_, str>> {
        self.fields().into_iter().find(|field| field.0 == name).map(|field| field.1)
    }

    /// Each field's name and text, in order. A JSON value that is no string is given as JSON.
    pub fn fields(&self) -> Vec<(Cow<'_, str>, Cow<'_, str>)> {
        match &self.body {
            Body::Cells { names, cells } => {
                names.iter().zip(cells).map(|(name, cell)| (name.into(), cell.into())).collect()
            }
            Body::Json(text) => serde_json::Deserializer::from_str(text)
                .deserialize_map(Members)
                .unwrap_or_default(),
        }
    }

    /// One JSON object on one line, safe to print. Cells are strings; JSON keeps its values.
    pub fn to_json(&self) -> String {
        let (names, cells) = match &self.body {
            Body::Json(text) => return printable_json(text).into_owned(),
            Body::Cells { names, cells } => (names, cells),
        };
        let mut json = vec![b'{'];
        for (name, cell) in names.iter().zip(cells) {
            for (text, end) in [(name, b':'), (cell, b',')] {
                serde_json::to_writer(&mut json, text).expect("a vector takes any string");
                json.push(end);
            }
        }
        json.pop_if(|last| *last == b',');
        json.push(b'}');
        printable_json(&String::from_utf8_lossy(&json)).into_owned()
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Record").finish_non_exhaustive()
    }
}

/// Reads an object's members in order, repeats included, with numbers as they are written.
struct Members;

impl<'a> Visitor<'a> for Members {
    type Value = Vec<(Cow<'a, str>, Cow<'a, str>)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let text = |raw: &'a RawValue| {
            serde_json::from_str(raw.get()).map_or(raw.get().into(), Cow::Owned)
        };
        let mut members = Vec::new();
        while let Some((name, value)) = map.next_entry()? {
            members.push((text(name), text(value)));
        }
        Ok(members)
    }
}
