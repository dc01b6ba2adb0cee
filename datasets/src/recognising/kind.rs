//! What a cell looks like: an address, a hash, a date. Detection compares rows by this.

use std::net::{IpAddr, SocketAddr};

use pir_text::address;

use crate::decoding::number::is_number;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind<'a> {
    /// Empty, or a mark for no value.
    Missing,
    Number,
    /// A date or a time of day.
    Date,
    /// An IP address, alone, with a port, or as a network or a range; or a MAC address.
    Address,
    Domain,
    Email,
    Url,
    /// At least 16 hexadecimal digits, as digests and UUIDs have.
    Hash,
    /// One word with a digit in it, such as `rs11` or `W03.1`. Codes are alike if they start with
    /// the same small letters, or with as many capitals.
    Code(&'a str),
    Text,
}

impl<'a> Kind<'a> {
    pub(crate) fn of(cell: &'a str) -> Self {
        const MISSING: [&str; 12] =
            ["", "-", "--", "-0-", ".", "?", "\\N", "NA", "N/A", "NaN", "null", "NULL"];
        let cell = cell.trim();
        match cell {
            _ if MISSING.contains(&cell) => Self::Missing,
            _ if is_hash(cell) => Self::Hash,
            _ if is_number(cell) => Self::Number,
            _ if is_address(cell) => Self::Address,
            _ if is_date(cell) => Self::Date,
            _ if cell.contains(char::is_whitespace) => Self::Text,
            _ if cell.split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme)) => Self::Url,
            _ if cell.rsplit_once('@').is_some_and(|(_, host)| is_domain(host)) => Self::Email,
            _ if is_domain(cell) => Self::Domain,
            _ => code_start(cell).map_or(Self::Text, Self::Code),
        }
    }

    /// Whether it is what blocklists hold, and what no column is named.
    pub(crate) fn is_identifier(self) -> bool {
        matches!(self, Self::Address | Self::Domain | Self::Email | Self::Url | Self::Hash)
    }

    /// Whether it is anything more definite than text.
    pub(crate) fn is_typed(self) -> bool {
        !matches!(self, Self::Missing | Self::Text)
    }
}

fn is_hash(cell: &str) -> bool {
    let digits = cell.strip_prefix("0x").unwrap_or(cell);
    let is_uuid = digits.len() == 36 && digits.split('-').map(str::len).eq([8, 4, 4, 4, 12]);
    digits.len() >= 16
        && digits.bytes().all(|byte| byte.is_ascii_hexdigit() || (is_uuid && byte == b'-'))
        && (digits.len() >= 32 || !digits.bytes().all(|byte| byte.is_ascii_digit()))
}

/// An address, less any zone, as in `fe80::1%lo0`.
pub(crate) fn ip_address(text: &str) -> Option<IpAddr> {
    text.split('%').next()?.parse().ok()
}

fn is_address(cell: &str) -> bool {
    let is_ip = |text: &str| ip_address(text.trim()).or_else(|| address(text.trim())).is_some();
    let is_pair = |pair: &str| pair.len() == 2 && pair.bytes().all(|b| b.is_ascii_hexdigit());
    is_ip(cell)
        || cell.parse::<SocketAddr>().is_ok()
        || cell.split_once('/').is_some_and(|(ip, bits)| is_ip(ip) && bits.parse::<u8>().is_ok())
        || cell.split_once('-').is_some_and(|(first, last)| is_ip(first) && is_ip(last))
        || (cell.len() == 17 && cell.split([':', '-']).all(is_pair))
}

/// Three numbers as in `2024-03-02` or `2.3.2024`, or two as in `10:15`, and then any time.
fn is_date(cell: &str) -> bool {
    let day = cell.split([' ', 'T']).next().unwrap_or_default();
    let has_parts = |mark: char, counts: &[usize]| {
        let is_part = |part: &str| part.len() <= 4 && part.parse::<u16>().is_ok();
        day.split(mark).all(is_part) && counts.contains(&day.split(mark).count())
    };
    (['-', '/', '.'].iter().any(|&mark| has_parts(mark, &[3])) || has_parts(':', &[2, 3]))
        && cell[day.len()..].chars().all(|c| !c.is_lowercase())
}

fn is_scheme(text: &str) -> bool {
    text.len() <= 16 && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'+')
}

/// Two labels or more, of which the last is a word of one case.
pub(crate) fn is_domain(text: &str) -> bool {
    let text = text.strip_prefix("*.").unwrap_or(text);
    let text = text.strip_suffix('.').unwrap_or(text);
    let is_label = |label: &str| {
        !label.is_empty() && label.chars().all(|c| c.is_alphanumeric() || c == '-' || c == '_')
    };
    let is_top = |top: &str| {
        let has_one_case = !top.contains(char::is_uppercase) || !top.contains(char::is_lowercase);
        top.starts_with("xn--")
            || (top.len() > 1 && has_one_case && top.chars().all(char::is_alphabetic))
    };
    text.len() <= 1024
        && text.rsplit_once('.').is_some_and(|(_, top)| is_top(top))
        && text.split('.').all(is_label)
}

fn code_start(cell: &str) -> Option<&str> {
    const CAPITALS: &str = "AAAAAAAA";
    let start = &cell[..cell.find(|c: char| c.is_ascii_digit())?];
    if !cell.chars().all(|c| c.is_ascii_alphanumeric() || "-_.:/+".contains(c)) {
        return None;
    }
    if start.contains(char::is_lowercase) { Some(start) } else { CAPITALS.get(..start.len()) }
}
