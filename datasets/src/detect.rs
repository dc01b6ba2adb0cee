//! Guesses a text's format and delimiter from its opening and its name.

use std::path::Path;

use crate::delimited::{Split, split};
use crate::grid::{Record, mode};
use crate::text::line_end_len;
use crate::{Format, list, number};

/// The later one wins a tie: prose has commas in it more often than bars, semicolons or tabs.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];
const ROWS: usize = 200;

/// The name's extension in lower case, under any `.gz`.
pub(crate) fn extension(name: &str) -> String {
    let name = name.to_ascii_lowercase();
    let name = Path::new(name.strip_suffix(".gz").unwrap_or(&name));
    name.extension().and_then(|extension| extension.to_str()).unwrap_or_default().to_owned()
}

/// Whether the text opens as a JSON array or object. Unless `surely`, an array of numbers and
/// an empty array or object count too; they could also be cells.
pub(crate) fn is_json(head: &str, surely: bool) -> bool {
    let mut marks = head.bytes().filter(|byte| !byte.is_ascii_whitespace());
    match (marks.next(), marks.next()) {
        (Some(b'{'), Some(b'"')) | (Some(b'['), Some(b'{' | b'"')) => true,
        (Some(b'{'), Some(b'}')) | (Some(b'['), Some(b'[' | b']')) => !surely,
        // A list may open with an address such as [2001:db8::1].
        (Some(b'['), Some(b'-' | b'0'..=b'9')) => {
            !surely && matches!(marks.find(|b| !b"0123456789.eE+-".contains(b)), Some(b',' | b']'))
        }
        _ => false,
    }
}

/// A failed download often leaves a web page under the table's name.
pub(crate) fn is_markup(head: &str) -> bool {
    let head = head.trim_start().as_bytes();
    [&b"<!doctype"[..], b"<html", b"<?xml"]
        .iter()
        .any(|tag| head.get(..tag.len()).is_some_and(|start| start.eq_ignore_ascii_case(tag)))
}

pub(crate) fn format_by_name(extension: &str) -> Option<Format> {
    extension.parse().ok().filter(|&format| format != Format::Xlsx)
}

pub(crate) struct Guess {
    pub(crate) delimiter: u8,
    /// Another delimiter that splits the rows as evenly.
    pub(crate) rival: Option<u8>,
}

/// The delimiter that splits the first rows most evenly, if one splits at least half of them.
pub(crate) fn delimiter(head: &str, complete: bool) -> Option<Guess> {
    let mut fits: Vec<_> = DELIMITERS.iter().filter_map(|&d| Fit::of(head, complete, d)).collect();
    if fits.iter().any(|fit| fit.delimiter != b',' && fit.decimal_commas) {
        fits.retain(|fit| fit.delimiter != b',');
    }
    fits.sort_by_key(|fit| (fit.score, fit.width));
    let best = fits.pop()?;
    let rival = fits.pop().filter(|fit| fit.score == best.score).map(|fit| fit.delimiter);
    Some(Guess { delimiter: best.delimiter, rival })
}

/// Whether most lines are several words that end in a number, as numerical tools write matrices.
pub(crate) fn is_spaced_numbers(head: &str) -> bool {
    let lines = head.split(['\n', '\r']).map(list::item).filter(|line| !line.is_empty());
    let (mut spaced, mut all) = (0, 0);
    for line in lines.take(ROWS) {
        all += 1;
        spaced += usize::from(line.split_once(' ').is_some_and(|(_, rest)| {
            rest.split_whitespace().next().is_some_and(number::is_number)
        }));
    }
    spaced > 0 && spaced * 2 >= all
}

/// How well one delimiter explains the first rows.
struct Fit {
    delimiter: u8,
    /// The rows that it splits, plus those that it splits into the commonest width.
    score: usize,
    width: usize,
    /// It splits all rows, and the only commas left in its cells are decimal marks.
    decimal_commas: bool,
}

impl Fit {
    fn of(mut head: &str, complete: bool, delimiter: u8) -> Option<Self> {
        let mut record = Record::default();
        let mut widths = Vec::new();
        let (mut rows, mut decimal_commas) = (0, true);
        while !head.is_empty() && rows < ROWS {
            let (len, cut) = match split(head, delimiter, complete, &mut record) {
                Split::Row { len, .. } => (len, false),
                Split::Short { .. } | Split::Unclosed { .. } => (head.len(), true),
            };
            let row = &head[..len];
            head = &head[len + line_end_len(&head.as_bytes()[len..])..];
            if (record.is_blank() && !cut) || is_comment(row, &record, head.is_empty()) {
                continue;
            }
            rows += 1;
            // A cut row's open cell is not in the record, and a list's remark is no cell.
            let width = record.len() + usize::from(cut);
            let splits =
                row.split(" # ").next().is_some_and(|item| item.contains(char::from(delimiter)));
            if width > 1 && splits && !record.stray_quote {
                widths.push(width);
                decimal_commas &= record
                    .cells()
                    .iter()
                    .all(|cell| !cell.contains(',') || number::is_number(cell));
            }
        }
        let (width, even) = mode(widths.iter().copied());
        (!widths.is_empty() && widths.len() * 2 >= rows).then(|| Self {
            delimiter,
            score: widths.len() + even,
            width,
            decimal_commas: decimal_commas && even == rows,
        })
    }
}

/// A comment says nothing of the shape. `#ff0000,red` could be one, so it counts only if it is
/// the last row, which lets a table of nothing but such rows show its delimiter.
fn is_comment(row: &str, cells: &Record, last: bool) -> bool {
    let doubtful = row.starts_with('#') && cells.cell(0).len() > 1 && cells.len() < 3;
    row.starts_with("# ") || row.starts_with("##") || (doubtful && !last)
}
