//! Any text, which covers all that starts with it.

use std::borrow::Cow;

use super::depth::{Cuts, Ladder};
use super::{EXACT, KeyKind, Mismatch, Sample};

/// The longest stored prefix, in bytes.
const PREFIX_BYTES: usize = 1024;

pub(super) const KIND: KeyKind = KeyKind {
    name: "prefix",
    spelling: Some(spell),
    cover: Some(<[u8]>::to_vec),
    cuts: |code| Cuts::default().with(Ladder::Steps, 1..=code.len()),
    resembles,
    hint: ("prefixes", "4470001234 would find 4470"),
    ..EXACT
};

fn spell(key: &str) -> Result<Cow<'_, str>, Mismatch> {
    let fits = key.len() <= PREFIX_BYTES;
    fits.then_some(key.into()).ok_or(Mismatch("is longer than 1,024 bytes"))
}

/// Numbers are mostly IDs, so they count as prefixes only if something else says so.
fn resembles(sample: &Sample, column: &str) -> bool {
    let is_number = |key: &str| key.trim_start_matches('+').bytes().all(|b| b.is_ascii_digit());
    let numbers = Vec::from_iter(sample.keys.iter().filter(|key| is_number(key)));
    let goes_on =
        |[last, key]: &[&String; 2]| (2..key.len()).contains(&last.len()) && key.starts_with(*last);
    sample.is_mostly(is_number)
        && (column.to_lowercase().contains("prefix")
            || numbers.array_windows().any(goes_on)
            || numbers.iter().any(|key| key.starts_with('+') && key.len() < 8))
}
