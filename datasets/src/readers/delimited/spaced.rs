//! Columns with spaces between them: a code before its text, and rows of numbers.

use pir_text::address;

use super::{Dialect, Guess};
use crate::decoding::number::is_number;
use crate::readers::list;
use crate::recognising::kind::Kind;
use crate::recognising::opening::Opening;

/// Lines of a key, spaces and text. A list of names or of street addresses has spaces too, so
/// either the keys must be evident or the spaces must be padding.
pub(crate) fn codes(opening: &Opening<'_>, guess: Option<&Guess>) -> Option<Dialect> {
    if guess.is_some_and(|g| g.delimiter == b'\t' || (g.is_even && !g.is_prose)) {
        return None;
    }
    // The first line may be a header.
    let lines = &opening.lines[usize::from(opening.lines.len() > 2)..];
    let rows: Vec<_> =
        lines.iter().filter_map(|line| Row::of(list::item(line, opening.marks))).collect();
    let most = |test: &dyn Fn(&Row<'_>) -> bool| {
        rows.iter().filter(|row| test(row)).count() * 10 >= lines.len() * 9
    };
    let first = rows.first()?;
    let is_wordy = |row: &Row<'_>| !row.text.starts_with(|c: char| c.is_ascii_digit());
    let has_zeros = rows.iter().any(|row| row.key.starts_with('0'));
    let is_code = |row: &Row<'_>| match Kind::of(row.key) {
        Kind::Code(_) => true,
        // Years and house numbers are of one length too, but none starts with a zero.
        Kind::Number => row.key.len() == first.key.len() && row.key.len() > 3 && has_zeros,
        _ => false,
    };

    let identified = most(&|row| match Kind::of(row.key) {
        // `Example.com Inc` is a name.
        Kind::Domain => !row.key.starts_with(char::is_uppercase),
        kind => kind.is_identifier(),
    });
    let padded = most(&|row| row.gap > 1);
    let aligned = most(&|row| row.column() == first.column() && is_wordy(row))
        && rows.iter().any(|row| row.gap > 1)
        && (rows.len() > 2 || most(&|row| Kind::of(row.key).is_typed()));
    let coded = most(&|row| is_code(row) && is_wordy(row))
        && rows.iter().filter(|row| row.text.contains(' ')).count() * 2 > rows.len();
    // In a file that is named for its delimiter, only padding outweighs an even split.
    let is_named = matches!(opening.extension(), "csv" | "tsv" | "psv");
    let fits = match guess {
        None if is_named => identified,
        Some(guess) if is_named && guess.is_even => padded || aligned,
        _ => identified || (lines.len() > 1 && (padded || aligned || coded)),
    };

    let words = first.text.split_whitespace().count();
    let has_value = |row: &Row<'_>| row.text.split_whitespace().any(|w| Kind::of(w).is_typed());
    let is_grid = rows.iter().all(|r| r.text.split_whitespace().count() == words && has_value(r));
    fits.then(|| Dialect::keyed(b' ', if is_grid && !coded { words + 1 } else { 2 }))
}

/// Most lines have a number as their second word, as numerical tools write matrices.
pub(crate) fn numbers(opening: &Opening<'_>) -> Option<Dialect> {
    let has_number = |line: &str| {
        let after_label = line.strip_prefix('"').and_then(|rest| rest.split_once("\" "));
        let rest = after_label.or_else(|| list::item(line, opening.marks).split_once(' '));
        rest.and_then(|(_, rest)| rest.split_whitespace().next()).is_some_and(is_number)
    };
    opening.mostly(50, has_number).then(|| Dialect::new(b' '))
}

struct Row<'a> {
    key: &'a str,
    gap: usize,
    text: &'a str,
}

impl<'a> Row<'a> {
    fn of(line: &'a str) -> Option<Self> {
        const DELIMITERS: [char; 4] = [',', ';', '|', '\t'];
        let (key, rest) = line.split_once(' ')?;
        let text = rest.trim_start_matches(' ');
        let is_split =
            key.contains(DELIMITERS) || key.starts_with('"') || text.starts_with(DELIMITERS);
        let last = text
            .strip_prefix('-')
            .and_then(|rest| rest.split([' ', ',']).find(|word| !word.is_empty()));
        let is_range = address(key).is_some() && last.and_then(address).is_some();
        (!is_split && !is_range).then_some(Self { key, gap: 1 + rest.len() - text.len(), text })
    }

    fn column(&self) -> usize {
        self.key.chars().count() + self.gap
    }
}
