//! The keys inside a record: `a.b` is a member of a member, through any arrays, and `a+b` joins two.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use serde::Deserializer as _;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;

use super::value::{cause, decode_string};
use crate::ErrorKind;
use crate::key::loose_name;

/// Where an element of XML has its text, if it has attributes too.
pub(crate) const TEXT_MEMBER: &str = "text";

/// Each name with its value as JSON.
pub(super) type Object<'a> = Vec<(Cow<'a, str>, &'a str)>;

pub(super) fn members(object: &str) -> Result<Object<'_>, ErrorKind> {
    let raw = serde_json::Deserializer::from_str(object).deserialize_map(RawMembers);
    let raw = raw.map_err(|error| ErrorKind::Json(cause(&error)))?;
    raw.into_iter().map(|(name, value)| Ok((unquote(name.get())?, value.get()))).collect()
}

pub(super) fn elements(array: &str) -> Result<Vec<&str>, ErrorKind> {
    let raw: Vec<&RawValue> =
        serde_json::from_str(array).map_err(|error| ErrorKind::Json(cause(&error)))?;
    Ok(raw.into_iter().map(RawValue::get).collect())
}

/// An object as a row with these columns. A value that is no string is given as JSON.
pub(crate) fn cells(object: &str, columns: &[String]) -> Result<Vec<String>, ErrorKind> {
    let members = HashMap::<_, _>::from_iter(members(object)?);
    let cell = |name: &String| match members.get(&name[..]) {
        Some(value) if value.starts_with('"') => unquote(value).map(String::from),
        Some(&value) if value != "null" => Ok(value.to_owned()),
        _ => Ok(String::new()),
    };
    columns.iter().map(cell).collect()
}

/// Appends the text of each value at `path` in `json`. A null is empty. `name` is for a message.
pub(super) fn values(
    json: &str,
    path: &str,
    name: &str,
    found: &mut Vec<String>,
) -> Result<(), ErrorKind> {
    match json.as_bytes().first() {
        Some(b'[') => {
            return elements(json)?.iter().try_for_each(|one| values(one, path, name, found));
        }
        Some(b'{') => {
            let members = members(json)?;
            if path.is_empty() && members.iter().all(|(name, _)| name != TEXT_MEMBER) {
                return Err(ErrorKind::NestedKey(name.to_owned()));
            }
            return values_in(
                &members,
                if path.is_empty() { TEXT_MEMBER } else { path },
                name,
                found,
            );
        }
        _ if !path.is_empty() => {}
        Some(b'"') => found.push(unquote(json)?.into()),
        Some(b'n') => found.push(String::new()),
        _ => found.push(json.to_owned()),
    }
    Ok(())
}

/// The same in an object.
pub(super) fn values_in(
    members: &Object<'_>,
    path: &str,
    name: &str,
    found: &mut Vec<String>,
) -> Result<(), ErrorKind> {
    let (step, rest) = path.split_once('.').unwrap_or((path, ""));
    let mut own = Vec::new();
    for step in step.split('+').map(loose_name) {
        for (_, value) in members.iter().filter(|(name, _)| loose_name(name) == step) {
            values(value, rest, name, &mut own)?;
        }
    }
    match step.contains('+') && !own.is_empty() {
        true => found.push(own.join(",")),
        false => found.append(&mut own),
    }
    Ok(())
}

pub(super) fn unquote(string: &str) -> Result<Cow<'_, str>, ErrorKind> {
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
