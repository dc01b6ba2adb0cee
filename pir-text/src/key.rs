//! The form in which keys are compared.

use std::borrow::Cow;

use caseless::Caseless;
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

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
    /// let rule = pir_text::KeyRule::new(true, true);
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

    /// The stored key of a record with these key cells; it is empty if they all are.
    #[inline]
    pub fn join<'a>(self, parts: impl Iterator<Item = &'a str> + Clone, key: &mut String) {
        key.clear();
        if parts.clone().all(|part| trim(part).is_empty()) {
            return;
        }
        for (index, part) in parts.enumerate() {
            if index > 0 {
                key.push(',');
            }
            key.push_str(&self.normalize(part));
        }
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
}

#[inline]
fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => text,
        _ => text.trim(),
    }
}

/// In small letters and decomposed, with variant forms such as wide digits made plain.
pub(crate) fn fold(text: &str) -> impl Iterator<Item = char> {
    text.nfkd().default_case_fold().nfkd()
}

pub(crate) fn is_dash(c: char) -> bool {
    matches!(c, '-' | '\u{58a}' | '\u{5be}' | '\u{2010}'..='\u{2015}' | '\u{2212}')
}

/// Soft hyphens, joiners and marks of direction, which come along when text is copied.
pub(crate) fn is_invisible(c: char) -> bool {
    matches!(c, '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}'
        | '\u{2060}'..='\u{2069}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}')
}
