//! A nested record as one row: each value is named by its path, and those of one path are joined.

use std::collections::HashMap;

use serde_json::Value;

use super::path::{Object, elements, members, unquote};
use crate::ErrorKind;
use crate::limits::MAX_RECORD_BYTES;

const BETWEEN: &str = "; ";

/// Each path in the order first seen, with its values as JSON.
#[derive(Default)]
struct Row<'a> {
    cells: Vec<(String, Vec<&'a str>)>,
    places: HashMap<String, usize>,
    /// Those of the paths, each of which repeats the names above it.
    bytes: usize,
}

/// An object with no array or object in it. A lone value keeps its spelling.
pub(super) fn flatten(record: &Object<'_>) -> Result<String, ErrorKind> {
    let mut row = Row::default();
    record.iter().try_for_each(|(name, value)| row.add(name, value))?;
    let mut members = Vec::new();
    for (path, values) in &row.cells {
        let text = |value: &&str| {
            if value.starts_with('"') {
                unquote(value).map(String::from)
            } else {
                Ok(value.to_string())
            }
        };
        let value = match values[..] {
            [one] => one.to_owned(),
            _ => Value::from(values.iter().map(text).collect::<Result<Vec<_>, _>>()?.join(BETWEEN))
                .to_string(),
        };
        members.push(format!("{}:{value}", Value::from(&path[..])));
    }
    let flat = format!("{{{}}}", members.join(","));
    if flat.len() > MAX_RECORD_BYTES { Err(ErrorKind::RecordTooLong) } else { Ok(flat) }
}

impl<'a> Row<'a> {
    fn add(&mut self, path: &str, json: &'a str) -> Result<(), ErrorKind> {
        self.bytes += path.len();
        if self.bytes > 4 * MAX_RECORD_BYTES {
            return Err(ErrorKind::RecordTooLong);
        }
        match json.as_bytes().first() {
            Some(b'[') => elements(json)?.into_iter().try_for_each(|one| self.add(path, one)),
            Some(b'{') => members(json)?
                .into_iter()
                .try_for_each(|(name, value)| self.add(&format!("{path}.{name}"), value)),
            _ => {
                let place = *self.places.entry(path.to_owned()).or_insert(self.cells.len());
                match self.cells.get_mut(place) {
                    Some((_, values)) => values.push(json),
                    None => self.cells.push((path.to_owned(), vec![json])),
                }
                Ok(())
            }
        }
    }
}
