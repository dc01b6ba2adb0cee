//! Records as callers get them.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use msvc_core::SecretBytes;
use pir_datasets::printable_json;
use serde::Deserializer;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;

use super::Layout;
use super::encoding::Encoded;

/// One row of a table, or one JSON object, exactly as it was loaded.
///
/// Its text is the owner's and may hold control characters. `Debug` shows none of it.
#[derive(Clone, PartialEq, Eq)]
pub struct Record {
    row: u64,
    body: Body,
}

#[derive(Clone, PartialEq, Eq)]
enum Body {
    Cells { names: Arc<[String]>, cells: Vec<String> },
    Json(String),
}

impl Record {
    pub(super) fn decode(record: Encoded<'_>, names: &Arc<[String]>) -> Self {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        let body = match record.is_json {
            true => Body::Json(text(record.body)),
            false => {
                Body::Cells { names: names.clone(), cells: record.cells().map(text).collect() }
            }
        };
        Self { row: record.row + 1, body }
    }

    /// Its position among the file's records, from 1.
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

/// Every record of a table, verified, held in memory as it is stored.
pub struct Records {
    names: Arc<[String]>,
    blocks: Vec<SecretBytes>,
    /// For each row of the file, its block and its offset there.
    places: Vec<(u32, u32)>,
}

impl Records {
    pub(crate) fn new(layout: &Layout) -> Self {
        Self {
            names: layout.names.clone(),
            blocks: Vec::new(),
            places: vec![(0, 0); layout.records as usize],
        }
    }

    /// Takes in the payload of `columns` more columns.
    pub(crate) fn push(&mut self, block: SecretBytes, columns: usize) {
        let height = block.len() / columns;
        for (column, mut rest) in block.chunks(height).enumerate() {
            loop {
                let offset = (column + 1) * height - rest.len();
                let Some(record) = Encoded::take(&mut rest) else { break };
                if let Some(place) = self.places.get_mut(record.row as usize) {
                    *place = (self.blocks.len() as u32, offset as u32);
                }
            }
        }
        self.blocks.push(block);
    }

    /// The records, in the order of the file that was loaded.
    pub fn iter(&self) -> impl Iterator<Item = Record> {
        self.places.iter().filter_map(|&(block, offset)| {
            let record = Encoded::take(&mut &self.blocks[block as usize][offset as usize..])?;
            Some(Record::decode(record, &self.names))
        })
    }
}

impl fmt::Debug for Records {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Records").field("len", &self.places.len()).finish_non_exhaustive()
    }
}
