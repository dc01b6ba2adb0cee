//! Finds the keys among a JSON record's members, and gathers the members' names.

use std::collections::HashSet;

use super::flat::flatten;
use super::path::{self, Object};
use crate::key::{find_column, loose_name};
use crate::limits::{MAX_COLUMNS, MAX_RECORD_BYTES};
use crate::{ErrorKind, KeyOptions};

pub(crate) struct Members {
    pub(crate) key: Vec<Wanted>,
    pub(crate) also: Vec<Wanted>,
    pub(crate) range_end: Option<Wanted>,
    /// Those of the records as they are read, and as they are stored.
    read: Names,
    stored: Names,
}

/// In the order first seen.
#[derive(Default)]
struct Names {
    list: Vec<String>,
    seen: HashSet<String>,
    bytes: usize,
}

/// A member that has keys.
pub(crate) struct Wanted {
    /// As the user gave it, which is empty for the first member.
    given: String,
    /// Its name, once a record has it.
    name: Option<String>,
    /// Whether a record has had it as a path.
    is_path: bool,
    /// What the last record has there.
    pub(crate) values: Vec<String>,
}

impl Members {
    pub(crate) fn new(keys: &KeyOptions) -> Self {
        let key = match keys.columns.as_slice() {
            [] if keys.by_row => Vec::new(),
            [] => vec![Wanted::new("")],
            wanted => wanted.iter().map(Wanted::new).collect(),
        };
        let also = keys.also.iter().map(Wanted::new).collect();
        let range_end = keys.range_end.as_ref().map(Wanted::new);
        Self { key, also, range_end, read: Names::default(), stored: Names::default() }
    }

    /// Sets the values of each wanted member to those of `record`. If a key is a path, or if it
    /// `is_xml`, the record becomes one row with the paths for its columns.
    pub(crate) fn read(&mut self, record: &mut String, is_xml: bool) -> Result<(), ErrorKind> {
        let members = path::members(record)?;
        let known = self.read.note(&members);
        let new = &self.read.list[known..];
        for wanted in self.key.iter_mut().chain(&mut self.also).chain(&mut self.range_end) {
            wanted.resolve(new, known == 0)?;
            wanted.read(&members)?;
        }
        // There is no telling which of several values belongs with which of another member.
        let several = self.key.iter().chain(&self.range_end).find(|one| one.values.len() > 1);
        if let Some(wanted) = several.filter(|_| self.key.len() > 1 || self.has_range()) {
            return Err(ErrorKind::NestedKey(wanted.label().to_owned()));
        }
        let has_path = |wanted: &Wanted| wanted.name.is_none() && wanted.given.contains('.');
        if is_xml || self.key.iter().chain(&self.also).any(has_path) {
            *record = flatten(&members)?;
            self.stored.note(&path::members(record)?);
        } else {
            self.stored.note(&members);
        }
        Ok(())
    }

    /// Whether another member than the key's ends a range.
    pub(crate) fn has_range(&self) -> bool {
        self.range_end
            .as_ref()
            .is_some_and(|end| self.key.iter().all(|key| key.label() != end.label()))
    }

    /// The names of all members so far.
    pub(crate) fn names(&self) -> &[String] {
        &self.stored.list
    }

    /// What the records have called a wanted member.
    pub(crate) fn name_of(&self, wanted: &Wanted) -> Result<String, ErrorKind> {
        // Each of the members that it joins must have been seen.
        let given = &wanted.given;
        let (above, joined) = given.split_at(given.rfind('.').map_or(0, |dot| dot + 1));
        let is_seen = |last: &str| {
            let path = format!("{}.", loose_name(&format!("{above}{last}")));
            self.stored.list.iter().any(|name| format!("{}.", loose_name(name)).starts_with(&path))
        };
        match &wanted.name {
            Some(name) => Ok(name.clone()),
            None if wanted.is_path && (!joined.contains('+') || joined.split('+').all(is_seen)) => {
                Ok(given.clone())
            }
            None if self.stored.list.is_empty() => Err(ErrorKind::Empty),
            None => Err(ErrorKind::UnknownColumn {
                name: given.clone(),
                columns: self.stored.list.clone(),
            }),
        }
    }
}

impl Names {
    /// Gives how many were known before.
    fn note(&mut self, members: &Object<'_>) -> usize {
        let known = self.list.len();
        for (index, (name, _)) in members.iter().enumerate() {
            // Most records repeat the first one's order, which spares hashing.
            let familiar = self.list.get(index).is_some_and(|known| known == name)
                || self.seen.contains(name.as_ref());
            let room = self.list.len() < MAX_COLUMNS && self.bytes < MAX_RECORD_BYTES;
            if !familiar && room && !name.is_empty() {
                self.bytes += name.len();
                self.seen.insert(name.to_string());
                self.list.push(name.to_string());
            }
        }
        known
    }
}

impl Wanted {
    fn new(given: impl AsRef<str>) -> Self {
        Self { given: given.as_ref().to_owned(), name: None, is_path: false, values: Vec::new() }
    }

    /// The first of its values, which is empty if it has none.
    pub(crate) fn value(&self) -> &str {
        self.values.first().map_or("", String::as_str)
    }

    fn label(&self) -> &str {
        self.name.as_ref().unwrap_or(&self.given)
    }

    /// Looks for it among the names that a record is the first to have.
    fn resolve(&mut self, new: &[String], is_first: bool) -> Result<(), ErrorKind> {
        if self.name.is_some() || new.is_empty() {
            return Ok(());
        }
        self.name = match find_column(&self.given, new) {
            _ if self.given.is_empty() => new.first().cloned(),
            // A number counts among the members of the first record only.
            Ok(index) if is_first || loose_name(&new[index]) == loose_name(&self.given) => {
                Some(new[index].clone())
            }
            Ok(_) | Err(ErrorKind::UnknownColumn { .. }) => None,
            Err(kind) => return Err(kind),
        };
        Ok(())
    }

    fn read(&mut self, members: &Object<'_>) -> Result<(), ErrorKind> {
        self.values.clear();
        let Some(name) = &self.name else {
            if self.given.contains(['.', '+']) {
                path::values_in(members, &self.given, &self.given, &mut self.values)?;
                self.is_path |= !self.values.is_empty();
            }
            return Ok(());
        };
        let mut values = members.iter().filter(|member| member.0 == *name).map(|member| member.1);
        match (values.next(), values.next()) {
            (Some(value), None) => path::values(value, "", name, &mut self.values),
            (Some(_), Some(_)) => Err(ErrorKind::RepeatedMember(name.clone())),
            (None, _) => Ok(()),
        }
    }
}
