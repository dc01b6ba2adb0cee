//! Names of people and companies. Their words must be the same: nothing here is fuzzy.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::{KeyKind, Mismatch, SPELLED, Sample};
use crate::key::{fold, is_dash, is_invisible};

pub(super) const KIND: KeyKind = KeyKind {
    name: "name",
    spelling: Some(spell),
    joins_columns: true,
    resembles,
    hint: ("names", "Pat Placeholder would find PLACEHOLDER, Pat, though nothing fuzzy"),
    ..SPELLED
};

/// Its words in order, with a space between them.
///
/// Characters are told apart by their ranges and not by their properties, which change with Unicode.
fn spell(key: &str) -> Result<Cow<'_, str>, Mismatch> {
    // An acute accent that stands for an apostrophe would decompose to a space.
    let key = key.replace(vanishes, "");
    let mut plain = String::with_capacity(key.len());
    for c in fold(&key).filter(|&c| !vanishes(c) && !is_accent(c)) {
        match without_stroke(c) {
            Some(letters) => plain.push_str(letters),
            None => plain.push(if parts_words(c) { ' ' } else { c }),
        }
    }
    let plain = String::from_iter(plain.nfc());
    let mut words = Vec::from_iter(plain.split_whitespace());
    words.sort_unstable();
    match words.is_empty() {
        true => Err(Mismatch("has no letter or digit")),
        false => Ok(words.join(" ").into()),
    }
}

/// Dots, apostrophes, and the stroke that stretches Arabic words.
fn vanishes(c: char) -> bool {
    ".'`´‘’‛′ʹʻʼʽʾʿ\u{640}".contains(c) || is_invisible(c)
}

/// Accents, and the points and vowel marks that Hebrew and Arabic mostly leave out. The marks of
/// other scripts make another letter.
fn is_accent(c: char) -> bool {
    matches!(c, '\u{300}'..='\u{36f}' | '\u{1ab0}'..='\u{1aff}' | '\u{1dc0}'..='\u{1dff}'
        | '\u{591}'..='\u{5bd}' | '\u{5bf}' | '\u{5c1}' | '\u{5c2}' | '\u{5c7}'
        | '\u{64b}'..='\u{65f}' | '\u{670}' | '\u{fe20}'..='\u{fe2f}')
}

/// The Latin letters that Unicode does not decompose, as they are typed without them.
fn without_stroke(c: char) -> Option<&'static str> {
    Some(match c {
        'æ' => "ae",
        'đ' | 'ð' => "d",
        'ħ' => "h",
        'ı' => "i",
        'ł' => "l",
        'ø' => "o",
        'œ' => "oe",
        'ŧ' => "t",
        'þ' => "th",
        _ => return None,
    })
}

fn parts_words(c: char) -> bool {
    (c.is_ascii() && !c.is_ascii_alphanumeric())
        || is_dash(c)
        || matches!(c, '\u{80}'..='\u{bf}' | '×' | '÷' | '\u{60c}' | '\u{61b}' | '\u{61f}'
            | '\u{2000}'..='\u{2bff}' | '\u{2e00}'..='\u{2e7f}' | '\u{3000}'..='\u{3004}'
            | '\u{3008}'..='\u{3020}' | '\u{30fb}')
}

/// Most have several words, and either the column or their form says that they are names.
fn resembles(sample: &Sample, column: &str) -> bool {
    let is_listed_so = |key: &str| key.contains(", ") || !key.contains(char::is_lowercase);
    let has_words = |key: &str| key.contains(' ') && key.starts_with(char::is_alphabetic);
    let is_half = |count: usize| 2 * count > sample.keys.len();
    is_half(sample.count(has_words))
        && (column.to_lowercase().contains("name") || is_half(sample.count(is_listed_so)))
}
