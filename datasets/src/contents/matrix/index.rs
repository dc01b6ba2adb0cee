//! Labels that do not look like any: those that are spelled as numbers, and those in a comment.

use crate::decoding::number::is_number;
use crate::recognising::first_row::counts_from;
use crate::recognising::grid::Record;
use crate::recognising::rows::Rows;

/// Whether the cells from `first` on are `0,1,2`, as pandas names columns, or a longer `1,2,3,4`.
pub(crate) fn counts_columns(row: &Record, first: usize) -> bool {
    let len = row.extent().saturating_sub(first);
    (len > 1 && counts_from(row, first, 0)) || (len > 3 && counts_from(row, first, 1))
}

/// Whether the cells from `first` on rise as years or serial numbers do.
pub(crate) fn has_numeric_names(row: &Record, first: usize) -> bool {
    let name = |cell: &str| cell.trim().parse::<u64>().ok().filter(|&number| number >= 1000);
    let names: Option<Vec<_>> =
        row.cells().iter().take(row.extent()).skip(first).map(name).collect();
    names.is_some_and(|names| names.len() > 1 && names.is_sorted_by(|a, b| a < b))
}

/// Whether the first column, which has this name, is like a frame's index: whole numbers that all
/// differ, and that count, stand beside fractions or far smaller numbers, or are called an ID.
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
    let is_small = |cell: &str| cell.trim().parse().is_ok_and(|number: f64| number.abs() < 500.0);
    let towers = |row: &Record| row.cells().iter().skip(1).all(is_small);
    let is_apart = rows.len() > 1
        && (rows.iter().all(has_fractions)
            || numbers.iter().all(|&n| n >= 1000) && rows.iter().all(towers));
    let last_word = name.trim().rsplit([' ', '_', '.']).next().unwrap_or_default().to_lowercase();
    let is_named = matches!(&last_word[..], "id" | "index" | "idx")
        || name.ends_with("ID")
        || name.ends_with("Id");
    numbers.sort_unstable();
    numbers.is_sorted_by(|a, b| a < b) && (is_counted || is_apart || is_named)
}

/// NumPy writes its header as a comment. One that has the matrix's labels is made the top row.
pub(crate) fn uncomment_header(rows: &mut Rows<'_>, is_known: impl Fn(&str) -> bool) {
    let Some(caption) = rows.caption().map(|caption| caption.row) else { return };
    let mut header = Record::default();
    header.line = caption.line;
    caption.cells().iter().for_each(|name| header.push(name.trim_start_matches(['#', ' '])));
    let top = &rows.ahead()[0];
    if top.cells().iter().all(is_number)
        && top.len() == header.len()
        && header.cells().iter().skip(1).all(is_known)
    {
        rows.put_back(header);
    }
}
