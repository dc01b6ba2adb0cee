//! Reads a matrix of exact numbers, with an optional header row and label column.

use std::collections::HashSet;

use crate::grid::{Record, Rows, is_blank};
use crate::header::skip_title;
use crate::limits::MAX_LABELS_BYTES;
use crate::number::{Parser, is_number};
use crate::reading::Concern;
use crate::source::{Content, Notes, Source};
use crate::{
    Error, ErrorKind, Format, Input, KeyRule, Number, Place, ReadOptions, Reading, Warning,
};

/// What [`read_matrix`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MatrixDescription {
    /// How the file was read.
    pub reading: Reading,
    /// Rows of numbers; at least 1.
    pub rows: usize,
    /// Columns of numbers; at least 1.
    pub columns: usize,
    /// A trimmed label for each row, if the file has a label column.
    pub row_labels: Option<Vec<String>>,
    /// A distinct, trimmed label for each column, if the file has a header.
    pub column_labels: Option<Vec<String>>,
    /// What the user should check.
    pub warnings: Vec<Warning>,
}

/// Streams a matrix's numbers to `each`, row by row, and refuses more than `max_cells` of them.
///
/// One cell that is no number never makes a header or a label column: it is an error. As with
/// [`read_table`](crate::read_table), an error can come after any number of calls.
pub fn read_matrix<E: From<Error>>(
    input: Input,
    options: &ReadOptions,
    max_cells: usize,
    mut each: impl FnMut(Place, Number<'_>) -> Result<(), E>,
) -> Result<MatrixDescription, E> {
    let mut source = Source::open(input, options, Content::Numbers)?;
    let notes = &mut source.notes;
    let mut rows = source.body.rows()?;
    skip_preamble(&mut rows, options, notes)?;
    let layout = Layout::of(rows.ahead(), options.no_header);
    let first = usize::from(layout.labels != Labels::None);
    let columns = layout.width - first;
    let top = &rows.ahead()[0];
    if layout.header.is_none() && first == 1 && !options.no_header && has_numeric_names(top) {
        notes.warnings.push(Warning(Concern::NumericLabels(top.line)));
    }

    let mut record = Record::default();
    let mut column_labels = None;
    if let Some(corner) = layout.header {
        rows.read(&mut record)?;
        notes.reading.header_line = Some(record.line);
        column_labels = Some(read_header(&record, corner, &notes.file)?);
    }
    let mut parser = Parser::new(notes.reading.delimiter);
    let (mut row_labels, mut label_bytes, mut count) = (Vec::new(), 0, 0usize);
    while rows.read(&mut record)? {
        let on_line = |kind: ErrorKind| kind.on_line(&notes.file, record.line);
        if is_comment(&record, &notes.reading) {
            notes.reading.comments += 1;
            continue;
        }
        // A sheet leaves out the empty cells at the end of a row; they are missing numbers.
        let short = record.len() < layout.width && notes.reading.format != Format::Xlsx;
        if short || record.extent() > layout.width {
            let found = if short { record.len() } else { record.extent() };
            return Err(on_line(ErrorKind::Ragged { expected: layout.width, found }).into());
        }
        count += 1;
        if count.checked_mul(columns).is_none_or(|cells| cells > max_cells) {
            return Err(on_line(ErrorKind::OverLimit { what: "numbers", limit: max_cells }).into());
        }
        if layout.labels != Labels::None {
            let label = record.cell(0).trim();
            if layout.labels == Labels::Words && !is_label(label) {
                return Err(on_line(ErrorKind::NotALabel(label.to_owned())).into());
            }
            label_bytes += label.len();
            if label_bytes > MAX_LABELS_BYTES {
                let limit = MAX_LABELS_BYTES >> 20;
                return Err(on_line(ErrorKind::OverLimit { what: "MiB of labels", limit }).into());
            }
            row_labels.push(label.to_owned());
        }
        for index in first..layout.width {
            let place = Place { line: record.line, column: index + 1 };
            let number = parser.parse(record.cell(index)).map_err(|kind| {
                let could_label = count == 1 && index == first && column_labels.is_none();
                match kind {
                    ErrorKind::NotANumber(cell) if could_label && is_word(&cell) => {
                        ErrorKind::LoneLabel(cell)
                    }
                    kind => kind,
                }
                .at(&notes.file, place)
            })?;
            each(place, number.as_number())?;
        }
    }
    if count == 0 {
        return Err(ErrorKind::Empty.in_file(&notes.file).into());
    }
    drop(rows);
    notes.reading.row_labels = first == 1;
    notes.reading.decimal_commas = parser.saw_decimal_commas();
    let row_labels = (first == 1).then_some(row_labels);
    let Notes { reading, warnings, .. } = source.finish();
    Ok(MatrixDescription { reading, rows: count, columns, row_labels, column_labels, warnings })
}

/// Drops `#` comments and a title from the top, and leaves at least one row.
pub(crate) fn skip_preamble(
    rows: &mut Rows<'_>,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<(), Error> {
    let ahead = rows.ahead();
    let Some(width) = ahead.last().map(Record::extent) else {
        return Err(ErrorKind::Empty.in_file(&notes.file));
    };
    let is_title = |row: &Record| {
        let phrase = row.cell(0).trim().contains(' ');
        // Padded to the table's width, one word could be a label that has lost its numbers.
        let apart = row.len() < width || phrase || notes.reading.format == Format::Xlsx;
        !options.no_header && width > 1 && row.extent() == 1 && is_word(row.cell(0)) && apart
    };
    let above = &ahead[..ahead.len() - 1];
    let comments = above.iter().take_while(|row| is_comment(row, &notes.reading)).count();
    let titles = above[comments..].iter().take_while(|row| is_title(row)).count();
    // A title stands above a header or a gap. Directly above numbers it is a row without any.
    let below = &ahead[comments + titles];
    let set_off = below.after_blank || !below.cells().iter().any(is_number);
    rows.skip(comments);
    notes.reading.comments = comments as u64;
    skip_title(rows, if set_off { titles } else { 0 }, notes);
    Ok(())
}

/// Spaces as the delimiter split `# text` into cells; otherwise a lone `#` may name a column.
pub(crate) fn is_comment(row: &Record, reading: &Reading) -> bool {
    let first = row.cell(0);
    let numbers_follow = || row.len() > 1 && row.cells().iter().skip(1).all(is_number);
    (first.starts_with("# ") && !numbers_follow())
        || (first == "#" && (row.len() == 1 || reading.delimiter == Some(b' ')))
}

/// `corner` is the number of cells above the label column: 0 or 1.
fn read_header(header: &Record, corner: usize, file: &str) -> Result<Vec<String>, Error> {
    let mut seen = HashSet::new();
    let mut labels = Vec::new();
    for (index, label) in header.cells().iter().enumerate().take(header.extent()).skip(corner) {
        if !seen.insert(KeyRule::default().normalize(label)) {
            let place = Place { line: header.line, column: index + 1 };
            return Err(ErrorKind::RepeatedLabel(label.trim().to_owned()).at(file, place));
        }
        labels.push(label.trim().to_owned());
    }
    Ok(labels)
}

#[derive(Clone, Copy, PartialEq)]
enum Labels {
    None,
    /// The first column holds no numbers.
    Words,
    /// The header's corner shows that the first column holds labels, whatever they look like.
    Declared,
}

struct Layout {
    /// If there is a header, how many of its cells stand above the label column.
    header: Option<usize>,
    labels: Labels,
    /// Cells in a row of numbers, its label included.
    width: usize,
}

impl Layout {
    /// Whatever is not clearly a header or a label column is taken for numbers, so that the cell
    /// at fault is reported. `rows` is not empty.
    fn of(rows: &[Record], no_header: bool) -> Self {
        let (top, body) = (&rows[0], &rows[1..]);
        if !no_header
            && !body.is_empty()
            && let Some(layout) = Self::with_header(top, body)
        {
            return layout;
        }
        let width = top.extent().max(body.first().map_or(0, Record::extent).min(top.len()));
        let labelled = width > 1 && rows.len() > 1 && mostly_labels(rows);
        Self { header: None, labels: if labelled { Labels::Words } else { Labels::None }, width }
    }

    fn with_header(top: &Record, body: &[Record]) -> Option<Self> {
        let width = top.extent();
        let corner = top.cell(0);
        let names = || top.cells().iter().take(width).skip(1);
        let labelled = match body {
            [only] => is_word(only.cell(0)),
            _ => mostly_labels(body),
        };
        if is_blank(corner) {
            // Numbers as names need labels that are words, or to count from 0 as pandas does.
            let counts = names().zip(0u32..).all(|(name, n)| name.trim().parse() == Ok(n))
                && body.iter().zip(0u32..).all(|(row, n)| row.cell(0).trim().parse() == Ok(n));
            let named = names().all(is_label) || counts || (labelled && !names().any(is_blank));
            return named.then_some(Self { header: Some(1), labels: Labels::Declared, width });
        }
        if !is_label(corner) || !names().all(is_label) {
            return None;
        }
        // R writes no cell above its row labels.
        if labelled && body.iter().all(|row| row.extent() == width + 1) {
            return Some(Self { header: Some(0), labels: Labels::Words, width: width + 1 });
        }
        match (labelled, width) {
            // One name above one column could as well be a faulty number.
            (_, 1) | (true, 2) => None,

            (true, _) => Some(Self { header: Some(1), labels: Labels::Words, width }),
            (false, _) => Some(Self { header: Some(0), labels: Labels::None, width }),
        }
    }
}

/// Whether the cells after a row's label rise as years or serial numbers do.
fn has_numeric_names(row: &Record) -> bool {
    let name = |cell: &str| cell.trim().parse::<u64>().ok().filter(|&number| number >= 1000);
    let names: Option<Vec<_>> = row.cells().iter().take(row.extent()).skip(1).map(name).collect();
    names.is_some_and(|names| names.len() > 1 && names.is_sorted_by(|a, b| a < b))
}

fn mostly_labels(rows: &[Record]) -> bool {
    rows.iter().filter(|row| is_label(row.cell(0))).count() * 2 > rows.len()
}

/// Whether a cell is neither a number nor a mark for a missing one.
fn is_label(cell: &str) -> bool {
    const MISSING: [&str; 10] = ["", "-", "?", "NA", "N/A", "NaN", "nan", "inf", "null", "NULL"];
    let cell = cell.trim();
    // Amounts such as `$5`, `12%` and `1,234.50` are faulty numbers, not names.
    let amount = cell.contains(|c: char| c.is_ascii_digit())
        && cell.chars().all(|c| c.is_ascii_digit() || "$€£%,.()' \u{a0}".contains(c));
    let sheet_error = cell.starts_with('#') && (cell.ends_with(['!', '?']) || cell == "#N/A");
    !(is_number(cell) || MISSING.contains(&cell) || amount || sheet_error)
}

/// Whether a cell is a label that no slip of one key makes of a number.
pub(crate) fn is_word(cell: &str) -> bool {
    let cell = cell.trim();
    is_label(cell)
        && cell.starts_with(char::is_alphabetic)
        && !is_number(&cell.replace(['O', 'o', 'l', 'I'], "0"))
}
