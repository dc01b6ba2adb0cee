//! First rows and columns that are spelled as numbers, and are more likely labels.

use crate::recognising::first_row::counts_from;
use crate::recognising::grid::Record;

/// Whether the cells from `first` on are `0,1,2`, as pandas names columns, or a longer `1,2,3,4`.
pub(crate) fn counts_columns(row: &Record, first: usize) -> bool {
    let len = row.extent().saturating_sub(first);
    (len > 1 && counts_from(row, first, 0)) || (len > 3 && counts_from(row, first, 1))
}

/// Whether the cells after a row's label rise as years or serial numbers do.
pub(super) fn has_numeric_names(row: &Record) -> bool {
    let name = |cell: &str| cell.trim().parse::<u64>().ok().filter(|&number| number >= 1000);
    let names: Option<Vec<_>> = row.cells().iter().take(row.extent()).skip(1).map(name).collect();
    names.is_some_and(|names| names.len() > 1 && names.is_sorted_by(|a, b| a < b))
}

/// Whether the first column, which has this name, is like a frame's index: whole numbers that all
/// differ, and that count, stand beside fractions, or are called an ID.
pub(crate) fn starts_with_an_index(name: &str, rows: &[Record]) -> bool {
    let numbers: Option<Vec<u64>> =
        rows.iter().map(|row| row.cell(0).trim().parse().ok()).collect();
    let Some(mut numbers) = numbers.filter(|_| rows.first().is_some_and(|row| row.extent() > 1))
    else {
        return false;
    };
    let counts = numbers.array_windows().all(|&[a, b]| a.checked_add(1) == Some(b));
    let is_counted = counts && numbers.len() > if numbers[0] == 0 { 1 } else { 2 };
    let has_fractions =
        |row: &Record| row.cells().iter().skip(1).any(|cell| cell.contains(['.', ',']));
    let is_apart = rows.len() > 1 && rows.iter().all(has_fractions);
    let name = name.trim().to_lowercase();
    let is_named = matches!(name.rsplit([' ', '_', '.']).next(), Some("id" | "index" | "idx"));
    numbers.sort_unstable();
    numbers.is_sorted_by(|a, b| a < b) && (is_counted || is_apart || is_named)
}
