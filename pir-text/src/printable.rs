//! Makes text from a file safe to show on a terminal.

use std::borrow::Cow;

/// Escapes whatever could drive a terminal or reorder a line: control characters (C0, DEL and
/// C1), line and paragraph separators, and bidirectional marks, overrides and isolates.
///
/// ```
/// assert_eq!(pir_text::printable("a\tb\x1b[2J"), r"a\tb\u{1b}[2J");
/// ```
pub fn printable(text: &str) -> Cow<'_, str> {
    escape(text, |c, safe| safe.extend(c.escape_default()))
}

/// As [`printable`] for compact JSON, whose value it leaves unchanged.
///
/// ```
/// assert_eq!(pir_text::printable_json("[\"\u{9b}2J\"]"), r#"["\u009b2J"]"#);
/// ```
pub fn printable_json(json: &str) -> Cow<'_, str> {
    escape(json, |c, safe| safe.push_str(&format!("\\u{:04x}", u32::from(c))))
}

fn escape(text: &str, write_escaped: impl Fn(char, &mut String)) -> Cow<'_, str> {
    if !text.contains(needs_escape) {
        return Cow::Borrowed(text);
    }
    let mut safe = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if needs_escape(c) {
            write_escaped(c, &mut safe);
        } else {
            safe.push(c);
        }
    }
    Cow::Owned(safe)
}

fn needs_escape(c: char) -> bool {
    c.is_control()
        || matches!(
            c,
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
        )
}
