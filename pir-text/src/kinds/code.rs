//! Codes, such as those of diagnoses, parts and accounts, which people punctuate as they like.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::{KeyKind, Mismatch, SPELLED, Sample};
use crate::key::{fold, is_dash, is_invisible};

pub(super) const KIND: KeyKind = KeyKind {
    name: "code",
    spelling: Some(spell),
    resembles,
    hint: ("codes", "q99.1 would find Q991"),
    ..SPELLED
};

/// With its ASCII letters in capitals, as most files have them.
fn spell(key: &str) -> Result<Cow<'_, str>, Mismatch> {
    let is_kept = |&c: &char| !(c == '.' || is_dash(c) || c.is_whitespace() || is_invisible(c));
    let code = match key.is_ascii() {
        true => String::from_iter(key.chars().filter(is_kept)),
        false => fold(key).filter(is_kept).nfc().collect(),
    };
    match code.is_empty() {
        true => Err(Mismatch("has nothing but dots, dashes and spaces")),
        false => Ok(code.to_ascii_uppercase().into()),
    }
}

fn resembles(sample: &Sample, _column: &str) -> bool {
    sample.is_mostly(|key| {
        let has = |test: fn(&u8) -> bool| key.as_bytes().iter().any(test);
        let is_plain = |c: char| c.is_ascii_uppercase() || c.is_ascii_digit() || ".- ".contains(c);
        let is_mixed = has(u8::is_ascii_uppercase) && has(u8::is_ascii_digit);
        (3..=34).contains(&key.len()) && is_mixed && key.chars().all(is_plain)
    })
}
