//! Finds the key among a JSON record's members, and gathers the members' names.

use std::borrow::Cow;
use std::collections::HashSet;
use std::fmt;

use serde::Deserializer as _;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;

use super::value::{cause, decode_string};
use crate::key::{find_column, loose_name};
use crate::limits::{MAX_COLUMNS, MAX_RECORD_BYTES};
use crate::{ErrorKind, KeyOptions};

pub(crate) struct Members {
    /// Each part of the key as the user gave it, and its member's name once a record has it.
    key: Vec<(String, Option<String>)>,
    parts: Vec<String>,
    names: Vec<String>,
    seen: HashSet<String>,
    seen_bytes: usize,
}

impl Members {
    pub(crate) fn new(keys: &KeyOptions) -> Self {
        let key: Vec<_> = match keys.columns.as_slice() {
            [] if keys.by_row => Vec::new(),
            [] => vec![(String::new(), None)],
            wanted => wanted.iter().map(|name| (name.clone(), None)).collect(),
        };
        let parts = vec![String::new(); key.len()];
        Self { key, parts, names: Vec::new(), seen: HashSet::new(), seen_bytes: 0 }
    }

    /// The text of each key member of `record`; a missing or null member gives an empty one.
    pub(crate) fn key_parts(&mut self, record: &str) -> Result<&[String], ErrorKind> {
        let raw = serde_json::Deserializer::from_str(record)
            .deserialize_map(RawMembers)
            .map_err(|error| ErrorKind::Json(cause(&error)))?;
        let members = raw
            .into_iter()
            .map(|(name, value)| Ok((unquote(name.get())?, value.get())))
            .collect::<Result<Vec<_>, ErrorKind>>()?;
        self.note_names(&members)?;

        for ((_, name), part) in self.key.iter().zip(&mut self.parts) {
            part.clear();
            let Some(name) = name else { continue };
            let mut values =
                members.iter().filter(|member| member.0 == *name).map(|member| member.1);
            let value = values.next().unwrap_or("null");
            if values.next().is_some() {
                return Err(ErrorKind::RepeatedMember(name.clone()));
            }
            match value.as_bytes().first() {
                Some(b'[' | b'{') => return Err(ErrorKind::NestedKey(name.clone())),
                Some(b'"') => part.push_str(&unquote(value)?),
                Some(b'n') => {}
                _ => part.push_str(value),
            }
        }
        Ok(&self.parts)
    }

    fn note_names(&mut self, members: &[(Cow<'_, str>, &str)]) -> Result<(), ErrorKind> {
        let known = self.names.len();
        for (index, (name, _)) in members.iter().enumerate() {
            // Most records repeat the first one's order, which spares hashing.
            let familiar = self.names.get(index).is_some_and(|known| known == name)
                || self.seen.contains(name.as_ref());
            let room = self.names.len() < MAX_COLUMNS && self.seen_bytes < MAX_RECORD_BYTES;
            if !familiar && room && !name.is_empty() {
                self.seen_bytes += name.len();
                self.seen.insert(name.to_string());
                self.names.push(name.to_string());
            }
        }
        let new = &self.names[known..];
        for (wanted, name) in self.key.iter_mut().filter(|(_, name)| name.is_none()) {
            *name = match find_column(wanted, new) {
                _ if wanted.is_empty() => new.first().cloned(),
                // A number counts among the members of the first record only.
                Ok(index) if known == 0 || loose_name(&new[index]) == loose_name(wanted) => {
                    Some(new[index].clone())
                }
                Ok(_) | Err(ErrorKind::UnknownColumn { .. }) => None,
                Err(kind) => return Err(kind),
            };
        }
        Ok(())
    }

    /// The names of all members, and of the key's.
    pub(crate) fn finish(self) -> Result<(Vec<String>, Vec<String>), ErrorKind> {
        let mut key = Vec::new();
        for (wanted, name) in self.key {
            match name {
                Some(name) => key.push(name),
                None if self.names.is_empty() => return Err(ErrorKind::Empty),
                None => return Err(ErrorKind::UnknownColumn { name: wanted, columns: self.names }),
            }
        }
        Ok((self.names, key))
    }
}

fn unquote(string: &str) -> Result<Cow<'_, str>, ErrorKind> {
    match string.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(plain) if !plain.contains('\\') => Ok(Cow::Borrowed(plain)),
        _ => decode_string(string).map(Cow::Owned),
    }
}

/// Collects an object's members in order, repeats included, as they are spelled.
struct RawMembers;

impl<'de> Visitor<'de> for RawMembers {
    type Value = Vec<(&'de RawValue, &'de RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut members = Vec::with_capacity(16);
        while let Some(member) = map.next_entry()? {
            members.push(member);
        }
        Ok(members)
    }
}
