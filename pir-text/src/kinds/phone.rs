//! International phone numbers. An entry that ends in `*` covers all that start with it.

use std::borrow::Cow;

use super::depth::{Cuts, Ladder};
use super::{KeyKind, Mismatch, SPELLED};
use crate::key::{fold, is_dash, is_invisible};

pub(super) const KIND: KeyKind = KeyKind {
    name: "phone",
    spelling: Some(spell),
    cover: Some(|key| key.strip_suffix(b"*").map_or_else(|| [key, b"."].concat(), Vec::from)),
    cuts: |code| {
        Cuts::default().with(Ladder::Steps, 1..=code.strip_suffix(b".").unwrap_or(code).len())
    },
    resembles: |sample, _| sample.is_mostly(|key| key.starts_with('+') && spell(key).is_ok()),
    hint: ("phone numbers", "+1 (202) 555-0103 would find +12025550103"),
    ..SPELLED
};

/// A `+`, the digits, and any `*`.
fn spell(key: &str) -> Result<Cow<'_, str>, Mismatch> {
    const NATIONAL: Mismatch =
        Mismatch("does not start with + or 00 and a country's code, as +1 202 555 0103 does");
    let is_kept = |&c: &char| !(c.is_whitespace() || is_dash(c) || is_invisible(c));
    let mut number = String::from_iter(fold(key).filter(is_kept));
    // The trunk prefix comes straight after the country, which has at most three digits.
    let count = |text: &str| text.trim_start_matches("00").matches(char::is_numeric).count();
    if let Some(at) = number.find("(0)").filter(|&at| (1..=3).contains(&count(&number[..at]))) {
        number.replace_range(at..at + 3, "");
    }
    number.retain(|c| !"./()[]".contains(c));
    let number = number.strip_prefix("tel:").unwrap_or(&number);
    let rest = number.strip_prefix('+').or_else(|| number.strip_prefix("00"));
    let rest = rest.filter(|rest| !rest.starts_with('0')).ok_or(NATIONAL)?;
    let (digits, least) = rest.strip_suffix('*').map_or((rest, 6), |start| (start, 1));
    match (least..=20).contains(&digits.len()) && digits.bytes().all(|b| b.is_ascii_digit()) {
        true => Ok(format!("+{rest}").into()),
        false => {
            Err(Mismatch("is not a phone number of 6 to 20 digits, or the start of one and *"))
        }
    }
}
