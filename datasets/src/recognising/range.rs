//! Notices a column that ends the range of addresses which the key starts.

use std::net::IpAddr;

use pir_text::address;

use crate::recognising::grid::{Record, is_blank};

/// What such a column is called, with or without any of the other words.
const ENDS: [&str; 9] =
    ["end", "ending", "last", "to", "stop", "high", "max", "upper", "broadcast"];
const FILLERS: [&str; 8] = ["address", "addr", "ipv", "ip", "range", "network", "net", "block"];

/// A column, and whether it is evident enough to be taken for the end.
pub(crate) struct End {
    pub(crate) column: usize,
    pub(crate) is_evident: bool,
}

/// Among `columns`, one of addresses that are never below the key's, if it is named so or is the next.
/// One with no name is evident if no two ranges overlap.
pub(crate) fn end(
    rows: &[Record],
    names: &[String],
    key: usize,
    columns: impl Iterator<Item = usize>,
) -> Option<End> {
    let consider = |column: usize| {
        let is_named_so = is_named_end(&names[column]);
        let filled = rows
            .iter()
            .filter(|row| (is_named_so || column == key + 1) && !is_blank(row.cell(column)));
        let mut ranges =
            Vec::from_iter(filled.clone().filter_map(|row| range(row.cell(key), row.cell(column))));
        ranges.sort();
        let are_apart = ranges.array_windows().all(|[one, next]| one.1 < next.0);
        let is_evident = is_named_so || (names[column] == (column + 1).to_string() && are_apart);
        (!ranges.is_empty() && 2 * ranges.len() > filled.count())
            .then_some(End { column, is_evident })
    };
    columns.filter_map(consider).min_by_key(|end| !end.is_evident)
}

pub(crate) fn is_named_end(name: &str) -> bool {
    let letters = name.to_ascii_lowercase().replace(|c: char| !c.is_alphabetic(), "");
    ENDS.contains(&&*FILLERS.iter().fold(letters, |name, filler| name.replace(filler, "")))
}

pub(crate) fn range(first: &str, last: &str) -> Option<(IpAddr, IpAddr)> {
    let ends = address(first.trim()).zip(address(last.trim()));
    ends.filter(|(first, last)| first <= last && first.is_ipv4() == last.is_ipv4())
}
