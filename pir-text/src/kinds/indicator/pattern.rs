//! The paths of URLs and of adblock rules: their one spelling, and how a rule matches.

use std::fmt::Write;

/// They mean something else once they are decoded.
const STRUCTURAL: &[u8] = b"/?#&=+;";
/// They are always encoded, so that no spelled path is taken for a rule or for a defanged one.
const UNSAFE: &[u8] = b"%\\$*^|[](){}";

/// Appends `text` with just the percent-encoding that it needs, in capitals. `marks` stay as they are.
pub(super) fn push_encoded(out: &mut String, text: &str, marks: &[u8]) {
    let mut rest = text.as_bytes();
    while let Some(&first) = rest.split_off_first() {
        let digit = |at: usize| char::from(*rest.get(at).filter(|_| first == b'%')?).to_digit(16);
        let decoded = digit(0).zip(digit(1)).map(|(high, low)| (high << 4 | low) as u8);
        let is_plain = match decoded {
            Some(byte) => is_safe(byte) && !STRUCTURAL.contains(&byte),
            None => is_safe(first) || marks.contains(&first),
        };
        match decoded.unwrap_or(first) {
            byte if is_plain => out.push(byte.into()),
            // Writing to a string cannot fail.
            byte => _ = write!(out, "%{byte:02X}"),
        }
        rest = &rest[if decoded.is_some() { 2 } else { 0 }..];
    }
}

fn is_safe(byte: u8) -> bool {
    byte.is_ascii_graphic() && !UNSAFE.contains(&byte)
}

/// Whether `text` starts as `pattern` says. A `*` is any text, a `^` is a separator or the end, and
/// a final `|` is the end.
pub(super) fn matches(pattern: &str, text: &str) -> bool {
    let (pattern, must_end) = pattern.strip_suffix('|').map_or((pattern, false), |p| (p, true));
    let (pattern, text) = (pattern.as_bytes(), text.as_bytes());
    let is_separator = |byte: &u8| !byte.is_ascii_alphanumeric() && !b"_-.%".contains(byte);
    // After a mismatch, the last `*` takes one byte more.
    let (mut at, mut read, mut star) = (0, 0, None);
    loop {
        match (pattern.get(at), text.get(read)) {
            (None, next) if next.is_none() || !must_end => return true,
            (Some(b'*'), _) => {
                at += 1;
                star = Some((at, read));
            }
            (Some(b'^'), None) => at += 1,
            (Some(mark), Some(byte)) if mark == byte || (*mark == b'^' && is_separator(byte)) => {
                at += 1;
                read += 1;
            }
            _ => match star.filter(|&(_, from)| from < text.len()) {
                Some((after, from)) => {
                    (at, read) = (after, from + 1);
                    star = Some((at, read));
                }
                None => return false,
            },
        }
    }
}
