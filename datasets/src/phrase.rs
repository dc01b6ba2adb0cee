//! Names and counts as messages give them.

use pir_text::printable;

/// `text` in quotes, escaped and cut to a length that suits a message.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("\"{}…\"", printable(&text[..end])),
        None => format!("\"{}\"", printable(text)),
    }
}

/// The first names of a list, each quoted, and a count of the rest.
pub(crate) fn listed(names: &[String]) -> String {
    const SHOWN: usize = 40;
    let shown: Vec<_> = names.iter().take(SHOWN).map(|name| quoted(name)).collect();
    match names.len().saturating_sub(SHOWN) {
        0 => shown.join(", "),
        rest => format!("{} and {rest} more", shown.join(", ")),
    }
}

/// A count with its noun, which takes a plain `s` in the plural.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub(crate) fn delimiter_name(delimiter: u8) -> String {
    match delimiter {
        b',' => "comma-separated".to_owned(),
        b';' => "semicolon-separated".to_owned(),
        b'\t' => "tab-separated".to_owned(),
        b'|' => "bar-separated".to_owned(),
        b':' => "colon-separated".to_owned(),
        b' ' => "space-separated".to_owned(),
        other => format!("separated by {}", quoted(&char::from(other).to_string())),
    }
}
