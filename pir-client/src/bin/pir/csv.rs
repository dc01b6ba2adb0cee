//! Writing CSV in which text stays text in a spreadsheet.

use std::io::{self, Write};

use pir_datasets::printable;

/// A spreadsheet runs a cell that starts with one of these.
const FORMULA_MARKS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

pub(crate) fn write_row(
    out: &mut dyn Write,
    cells: impl IntoIterator<Item = String>,
) -> io::Result<()> {
    writeln!(out, "{}", Vec::from_iter(cells.into_iter().map(|text| cell(&text))).join(","))
}

pub(crate) fn cell(text: &str) -> String {
    match as_text(text) {
        cell if cell.contains([',', ';', '"', '\n']) => {
            format!("\"{}\"", cell.replace('"', "\"\""))
        }
        cell => cell,
    }
}

/// Puts an apostrophe before what would run as a formula. A spreadsheet that splits at semicolons
/// takes no notice of the quotes here, so a cell may also start after a semicolon or a line end.
fn as_text(cell: &str) -> String {
    let lines = Vec::from_iter(cell.lines().map(printable)).join("\n");
    let guard = |piece: &str| {
        let start = piece.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        format!("{}{piece}", if start.starts_with(FORMULA_MARKS) { "'" } else { "" })
    };
    lines.split_inclusive([';', '\n']).map(guard).collect()
}
