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

    /// The name of its folder. `X` is written `+x`, as some file systems ignore case. On Windows,
    /// a name that cannot be a file's there is put between underscores.
    #[doc(hidden)]
    pub fn to_file_name(&self) -> String {
        self.to_file_name_on(System::THIS)
    }

    /// The inverse of [`to_file_name`](Self::to_file_name).
    #[doc(hidden)]
    pub fn from_file_name(file_name: &str) -> Option<Self> {
        Self::from_file_name_on(System::THIS, file_name)
    }

    fn to_file_name_on(&self, system: System) -> String {
        let mut name = String::new();
        for letter in self.0.chars() {
            name.extend(letter.is_ascii_uppercase().then_some('+'));
            name.push(letter.to_ascii_lowercase());
        }
        // No table's name starts with an underscore, so this is no other table's folder.
        if system.can_store(&name) { name } else { format!("_{name}_") }
    }

    fn from_file_name_on(system: System, file_name: &str) -> Option<Self> {
        let inner = file_name.strip_prefix('_').and_then(|rest| rest.strip_suffix('_'));
        let mut parts = inner.unwrap_or(file_name).split('+');
        let mut name = parts.next()?.to_owned();
        for part in parts {
            let (capital, rest) = part.split_at_checked(1)?;
            name += &(capital.to_ascii_uppercase() + rest);
        }
        name.parse().ok().filter(|name: &Self| name.to_file_name_on(system) == file_name)
    }
}

/// Whose rules for file names apply. Windows's cannot apply everywhere, since format 1 has
/// folders such as `con` on other systems.
#[derive(Clone, Copy)]
enum System {
    Windows,
    Other,
}

impl System {
    const THIS: Self = if cfg!(windows) { Self::Windows } else { Self::Other };

    /// Windows drops a last dot, and takes some names for devices, whatever their extension.
    fn can_store(self, lower_case: &str) -> bool {
        let stem = lower_case.split_once('.').map_or(lower_case, |(stem, _)| stem);
        let port = stem.strip_prefix("com").or(stem.strip_prefix("lpt"));
        let is_port = matches!(port.map(str::as_bytes), Some([b'0'..=b'9']));
        let is_device = is_port || ["aux", "con", "nul", "prn"].contains(&stem);
        matches!(self, Self::Other) || !(is_device || lower_case.ends_with('.'))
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

    #[test]
    fn only_on_windows_are_devices_and_last_dots_escaped() {
        let check = |system, name: &str, folder: &str, stray: &str| {
            let name: TableName = name.parse().unwrap();
            assert_eq!(name.to_file_name_on(system), folder);
            assert_eq!(TableName::from_file_name_on(system, folder), Some(name));
            assert_eq!(TableName::from_file_name_on(system, stray), None, "{stray}");
        };
        for name in ["con", "nul", "prn", "com1", "lpt9", "aux.txt", "nul.a.b", "a.", "con.."] {
            let escaped = format!("_{name}_");
            check(System::Windows, name, &escaped, name);
            check(System::Other, name, name, &escaped);
        }
        for name in ["console", "con_", "com", "com10", "lptx", "a.con", "a.b"] {
            check(System::Windows, name, name, &format!("_{name}_"));
        }
        check(System::Windows, "Con", "+con", "_+con_");
        check(System::Windows, "con.TXT", "_con.+t+x+t_", "con.+t+x+t");
    }
}
