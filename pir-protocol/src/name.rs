//! Table names, which are safe in a path, a log and a terminal by construction.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::InvalidValue;

/// The name of a table, a matrix or a polynomial.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "&str")]
pub struct TableName(String);

impl TableName {
    /// The name as it was typed.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The name of its folder. `X` is written `+x`, as some file systems ignore case.
    #[doc(hidden)]
    pub fn to_file_name(&self) -> String {
        let mut name = String::new();
        for letter in self.0.chars() {
            name.extend(letter.is_ascii_uppercase().then_some('+'));
            name.push(letter.to_ascii_lowercase());
        }
        name
    }

    /// The inverse of [`to_file_name`](Self::to_file_name).
    #[doc(hidden)]
    pub fn from_file_name(file_name: &str) -> Option<Self> {
        let mut parts = file_name.split('+');
        let mut name = parts.next()?.to_owned();
        for part in parts {
            let (capital, rest) = part.split_at_checked(1)?;
            name += &(capital.to_ascii_uppercase() + rest);
        }
        name.parse().ok().filter(|name: &Self| name.to_file_name() == file_name)
    }
}

impl FromStr for TableName {
    type Err = InvalidValue;

    fn from_str(name: &str) -> Result<Self, InvalidValue> {
        let allowed = |c: char| c.is_ascii_alphanumeric() || "_-.".contains(c);
        let starts_well = name.starts_with(|c: char| c.is_ascii_alphanumeric());
        if !starts_well || name.len() > 64 || !name.chars().all(allowed) {
            return Err(InvalidValue::Name);
        }
        Ok(Self(name.to_owned()))
    }
}

impl TryFrom<&str> for TableName {
    type Error = InvalidValue;

    fn try_from(name: &str) -> Result<Self, InvalidValue> {
        name.parse()
    }
}

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn path_like_and_unprintable_names_are_refused() {
        let long = "a".repeat(65);
        for name in ["", ".", "..", "../x", "a/b", "a\\b", "-x", "a b", "a\n", "é", "a+b", &long] {
            assert_eq!(name.parse::<TableName>(), Err(InvalidValue::Name), "{name:?}");
        }
    }

    #[test]
    fn names_that_differ_in_case_get_different_folders() {
        let name: TableName = "World-Cities.v2".parse().unwrap();
        assert_eq!(name.to_file_name(), "+world-+cities.v2");
        assert_eq!(TableName::from_file_name("+world-+cities.v2"), Some(name));
        for stray in ["World", "a+", "+1", "+é", ".tmp"] {
            assert_eq!(TableName::from_file_name(stray), None, "{stray}");
        }
    }
}
