//! Which columns make a record's key, and the form in which keys are compared.

use std::borrow::Cow;

use caseless::Caseless;
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

use crate::ErrorKind;

/// How records get their keys. The default is the first column, with case kept.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct KeyOptions {
    /// The key's columns, each by name (in any case or padding) or by number from 1.
    pub columns: Vec<String>,
    /// Keys records by position, from 1. It excludes `columns`.
    pub by_row: bool,
    /// Makes keys match whatever their case.
    pub ignore_case: bool,
}

impl KeyOptions {
    /// The rule that stored keys follow, and that typed keys must be put through.
    pub fn rule(&self) -> KeyRule {
        KeyRule::new(self.columns.len() > 1, self.ignore_case)
    }
}

/// The form in which keys are compared. Stored tables depend on it, so it must not change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyRule {
    composite: bool,
    ignore_case: bool,
}

impl KeyRule {
    /// The rule for keys of one column or, if `composite`, of several.
    pub const fn new(composite: bool, ignore_case: bool) -> Self {
        Self { composite, ignore_case }
    }

    /// Whether a key has parts with commas between them.
    pub const fn composite(self) -> bool {
        self.composite
    }

    /// Whether case is folded.
    pub const fn ignore_case(self) -> bool {
        self.ignore_case
    }

    /// Trims white space, applies Unicode's full case folding if the rule says so, and composes
    /// to NFC. A composite key is split at every comma and each part is treated so.
    ///
    /// ```
    /// let rule = pir_datasets::KeyRule::new(true, true);
    /// assert_eq!(rule.normalize(" Straße , Nº 1"), "strasse,nº 1");
    /// ```
    #[inline]
    pub fn normalize(self, key: &str) -> Cow<'_, str> {
        if !self.composite {
            return self.normalize_part(key);
        }
        let parts = key.split(',');
        if parts.clone().all(|part| self.normalize_part(part) == part) {
            return Cow::Borrowed(key);
        }
        Cow::Owned(parts.map(|part| self.normalize_part(part)).collect::<Vec<_>>().join(","))
    }

    #[inline]
    fn normalize_part(self, part: &str) -> Cow<'_, str> {
        let part = trim(part);
        if part.is_ascii() {
            if self.ignore_case && part.bytes().any(|byte| byte.is_ascii_uppercase()) {
                return Cow::Owned(part.to_ascii_lowercase());
            }
            Cow::Borrowed(part)
        } else if self.ignore_case {
            // Folding can reorder against combining marks unless the text is decomposed first.
            Cow::Owned(part.nfd().default_case_fold().nfc().collect())
        } else if part.bytes().all(|byte| byte < 0xcc)
            || is_nfc_quick(part.chars()) == IsNormalized::Yes
        {
            // Bytes below 0xCC spell only characters below U+0300, which NFC leaves alone.
            Cow::Borrowed(part)
        } else {
            Cow::Owned(part.nfc().collect())
        }
    }

    /// The stored key of a record with these key cells; it is empty if they all are.
    pub(crate) fn join<'a>(self, parts: impl Iterator<Item = &'a str> + Clone, key: &mut String) {
        key.clear();
        if parts.clone().all(crate::grid::is_blank) {
            return;
        }
        for (index, part) in parts.enumerate() {
            if index > 0 {
                key.push(',');
            }
            key.push_str(&self.normalize(part));
        }
    }
}

#[inline]
fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => text,
        _ => text.trim(),
    }
}

/// Finds a column by its exact name, then by its name in any case and spacing, then by number.
pub(crate) fn find_column(wanted: &str, names: &[String]) -> Result<usize, ErrorKind> {
    if let Some(index) = names.iter().position(|name| name == wanted) {
        return Ok(index);
    }
    let loose = loose_name(wanted);
    let mut fits: Vec<_> = (0..names.len()).filter(|&i| loose_name(&names[i]) == loose).collect();
    // The first name may have, or have lost, the mark of the comment that held the header.
    if fits.is_empty() && names.first().is_some_and(|first| bare_name(first) == bare_name(wanted)) {
        fits.push(0);
    }
    let name = wanted.to_owned();
    match (fits.as_slice(), loose.parse::<usize>()) {
        (&[index], _) => Ok(index),
        ([], Ok(number)) if (1..=names.len()).contains(&number) => Ok(number - 1),
        ([], _) => Err(ErrorKind::UnknownColumn { name, columns: names.to_vec() }),
        _ => {
            let columns = fits.iter().map(|&index| names[index].clone()).collect();
            Err(ErrorKind::AmbiguousColumn { name, columns })
        }
    }
}

/// A loose name, less any comment mark before it.
pub(crate) fn bare_name(name: &str) -> String {
    let bare = name.trim_start_matches(['#', ';', '!', '/', ' ']);
    loose_name(if bare.is_empty() { name } else { bare })
}

/// A name with its case folded and each run of white space made one space.
pub(crate) fn loose_name(name: &str) -> String {
    KeyRule::new(false, true).normalize(name).split_whitespace().collect::<Vec<_>>().join(" ")
}
