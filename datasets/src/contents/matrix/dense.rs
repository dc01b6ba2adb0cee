//! Rows of numbers, with an optional header row and label column.
//!
//! | Part | Recognised when |
//! |---|---|
//! | Header | no cell of the first row is a number. It may lack the cell above the labels, as R writes it. Its labels must differ. |
//! | Label column | no row starts with a number, or the header lacks its first cell and the labels are quoted or count from 1, as in R's `write.table` |
//! | Both, with numbers as labels | the header starts with an empty cell, as pandas writes it. If both kinds of label are numbers, they must count from 0. |
//!
//! One cell alone never makes a header or a label, because it could be a mistyped number. To label
//! a single column, write `,weight` above labelled rows. A first row such as `name,2020,2021` or
//! `0,1,2` is a row of numbers, with a warning; `--header` makes it the header. Likewise a first
//! column that looks like a frame's index is numbers, with a warning, and `--row-labels` or
//! `--no-row-labels` settles it. A row of nothing but empty cells is left out, with a warning.

use std::collections::HashSet;

use super::index::{counts_columns, has_numeric_names, starts_with_an_index};
use super::market::{is_dense_size_line, is_size_line};
use super::shape::{Cells, LabelList, Shape};
use crate::decoding::number::{Parser, is_number};
use crate::internal::{KeyRule, Number};
use crate::reading::{Notes, Part};
use crate::recognising::first_row::counts_from;
use crate::recognising::grid::{Record, is_blank};
use crate::recognising::header::skip_title;
use crate::recognising::rows::Rows;
use crate::warning::Concern;
use crate::{Error, ErrorKind, Format, Place, ReadOptions, Warning};

pub(super) fn read<E: From<Error>>(
    mut rows: Rows<'_>,
    options: &ReadOptions,
    notes: &mut Notes,
    cells: &mut Cells<impl FnMut(Place, Number<'_>) -> Result<(), E>>,
) -> Result<Shape, E> {
    skip_preamble(&mut rows, options, notes)?;
    let is_a_model = is_a_model(rows.ahead(), options);
    let layout = match options.row_labels {
        _ if is_a_model => Layout { header: Some(1), labels: Labels::Words, width: 2 },
        Some(has_labels) => Layout::given(rows.ahead(), options, has_labels),
        None => Layout::of(rows.ahead(), options),
    };
    let first = usize::from(layout.labels != Labels::None);
    let columns = layout.width - first;
    let top = &rows.ahead()[0];
    let (top_line, is_unsettled) = (top.line, layout.header.is_none() && !options.no_header);
    if is_unsettled && first == 1 && has_numeric_names(top, 1) {
        notes.warnings.push(Warning(Concern::NumericLabels(top_line)));
    } else if is_unsettled && counts_columns(top, first) && rows.ahead().len() > 1 {
        notes.warnings.push(Warning(Concern::CountingRow(top_line)));
    }
    let may_be_market = is_unsettled && options.format.is_none();
    let market_entries = is_size_line(rows.ahead())
        .filter(|_| may_be_market && notes.reading.delimiter == Some(b' '));
    if may_be_market && is_dense_size_line(rows.ahead()) {
        let error = ErrorKind::Ragged { expected: 1, found: 2 }.on_line(&notes.file, top_line);
        return Err(error.hint("if it is a Matrix Market file, add --format mtx").into());
    }

    let mut record = Record::default();
    let mut column_labels = None;
    if let Some(corner) = layout.header {
        rows.read(&mut record)?;
        notes.reading.header_line = Some(record.line);
        column_labels = Some(read_header(&record, corner, &notes.file)?);
    }
    if first == 0
        && options.row_labels.is_none()
        && starts_with_an_index(record.cell(0), rows.ahead())
    {
        notes.warnings.push(Warning(Concern::IndexAsNumbers));
    }
    let mut parser = Parser::new(notes.reading.delimiter);
    let (mut row_labels, mut count) = (LabelList::default(), 0);
    while rows.read(&mut record)? {
        let on_line = |kind: ErrorKind| kind.on_line(&notes.file, record.line);
        // A sheet leaves out the empty cells at the end of a row; they are missing numbers.
        let short = record.len() < layout.width && notes.reading.format != Format::Xlsx;
        if short || record.extent() > layout.width {
            let found = if short { record.len() } else { record.extent() };
            return Err(on_line(ErrorKind::Ragged { expected: layout.width, found }).into());
        }
        count += 1;
        cells.check(count, columns).map_err(on_line)?;
        if layout.labels != Labels::None {
            let label = record.cell(0).trim();
            if layout.labels == Labels::Words && !is_label(label) {
                return Err(on_line(ErrorKind::NotALabel(label.to_owned())).into());
            }
            row_labels.push(label.to_owned()).map_err(on_line)?;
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
            (cells.each)(place, number.as_number())?;
        }
    }
    if count == 0 {
        return Err(ErrorKind::Empty.in_file(&notes.file).into());
    }
    if market_entries == Some(count - 1) && count > 1 {
        notes.warnings.push(Warning(Concern::SizeLine(top_line)));
    }
    notes.warnings.extend(rows.gap(false).map(|line| Warning(Concern::EmptyRow(line))));
    notes.reading.row_labels = first == 1;
    notes.reading.decimal_commas = parser.saw_decimal_commas();
    let row_labels = (first == 1).then_some(row_labels.labels);
    if !is_a_model {
        return Ok(Shape { rows: count, columns, row_labels, column_labels });
    }
    let (mut seen, rule) = (HashSet::new(), KeyRule::default());
    if let Some(label) =
        row_labels.iter().flatten().find(|label| !seen.insert(rule.normalize(label)))
    {
        return Err(ErrorKind::RepeatedLabel(label.clone()).in_file(&notes.file).into());
    }
    notes.reading.part = Some(Part::Coefficients);
    Ok(Shape { rows: 1, columns: count, row_labels: column_labels, column_labels: row_labels })
}

/// Whether it is a list such as `feature,coef`. Any other one name could be a faulty number.
fn is_a_model(rows: &[Record], options: &ReadOptions) -> bool {
    const NAMES: [&str; 5] = ["coef", "coeff", "coefficient", "weight", "beta"];
    let name = rows[0].cell(1).trim().trim_end_matches(['s', '_']).to_lowercase();
    !(options.header || options.no_header || options.row_labels == Some(false))
        && rows[0].extent() == 2
        && is_label(rows[0].cell(0))
        && NAMES.contains(&&name[..])
        && mostly_labels(&rows[1..])
        && rows[1].extent() <= 2
}

/// Drops a title from the top, and leaves at least one row.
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
    let titles = above.iter().take_while(|row| is_title(row)).count();
    // A title stands above a header or a gap. Directly above numbers it is a row without any.
    let below = &ahead[titles];
    let set_off = below.after_blank || !below.cells().iter().any(is_number);
    skip_title(rows, if set_off { titles } else { 0 }, notes);
    Ok(())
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
    fn of(rows: &[Record], options: &ReadOptions) -> Self {
        let (top, body) = (&rows[0], &rows[1..]);
        if !options.no_header
            && !body.is_empty()
            && let Some(layout) = Self::with_header(top, body)
        {
            return layout;
        }
        if options.header {
            let width = top.extent();
            let lacks_corner = body.first().is_some_and(|row| row.extent() == width + 1);
            return match is_blank(top.cell(0)) || (width > 1 && mostly_labels(body)) {
                _ if lacks_corner => {
                    Self { header: Some(0), labels: Labels::Declared, width: width + 1 }
                }
                true => Self { header: Some(1), labels: Labels::Declared, width },
                false => Self { header: Some(0), labels: Labels::None, width },
            };
        }
        let width = top.extent().max(body.first().map_or(0, Record::extent).min(top.len()));
        let labelled = width > 1 && rows.len() > 1 && mostly_labels(rows);
        Self { header: None, labels: if labelled { Labels::Words } else { Labels::None }, width }
    }

    /// Where the user has said whether there is a label column.
    fn given(rows: &[Record], options: &ReadOptions, has_labels: bool) -> Self {
        let (top, below) = (&rows[0], rows.get(1).map_or(0, Record::extent));
        let header = has_header(top, usize::from(has_labels), options) && rows.len() > 1;
        let lacks_corner = has_labels && header && below == top.extent() + 1;
        Self {
            header: header.then_some(usize::from(has_labels && !lacks_corner)),
            labels: if has_labels { Labels::Declared } else { Labels::None },
            width: (top.extent() + usize::from(lacks_corner)).max(1 + usize::from(has_labels)),
        }
    }

    fn with_header(top: &Record, body: &[Record]) -> Option<Self> {
        let width = top.extent();
        let corner = top.cell(0);
        let names = || top.cells().iter().take(width).skip(1);
        let labelled = match body {
            [only] => is_word(only.cell(0)),
            _ => mostly_labels(body),
        };
        // R puts labels in quotes, and numbers the rows from 1 if they have no names.
        let is_quoted = top.starts_quoted && body.iter().all(|row| row.starts_quoted);
        let is_indexed = |from| {
            body.iter().zip(from..).all(|(row, n): (_, u32)| row.cell(0).trim().parse() == Ok(n))
        };
        if is_blank(corner) {
            // Numbers as names need labels that are words, or to count from 0 as pandas does.
            let counts = counts_from(top, 1, 0) && is_indexed(0);
            let named = names().all(is_label) || counts || (labelled && !names().any(is_blank));
            return named.then_some(Self { header: Some(1), labels: Labels::Declared, width });
        }
        let is_named = is_label(corner) && names().all(is_label);
        // R writes no cell above its row labels.
        if top.len() == width && body.iter().all(|row| row.extent() == width + 1) {
            let labels = if labelled { Labels::Words } else { Labels::Declared };
            if is_quoted || (is_named && (labelled || (is_indexed(1) && body.len() > 1))) {
                let labels = if is_quoted { Labels::Declared } else { labels };
                return Some(Self { header: Some(0), labels, width: width + 1 });
            }
        }
        if !is_named {
            return None;
        }
        match (labelled, width) {
            // One name above one column could as well be a faulty number.
            (_, 1) | (true, 2) => None,
            (true, _) => Some(Self { header: Some(1), labels: Labels::Words, width }),
            (false, _) => Some(Self { header: Some(0), labels: Labels::None, width }),
        }
    }
}

/// Whether the top row names the columns, of which those from `first` on have numbers.
pub(crate) fn has_header(top: &Record, first: usize, options: &ReadOptions) -> bool {
    let has_names =
        top.extent() > first && top.cells().iter().take(top.extent()).skip(first).all(is_label);
    options.header || !options.no_header && (has_names || first == 1 && is_blank(top.cell(0)))
}

pub(crate) fn mostly_labels(rows: &[Record]) -> bool {
    rows.iter().filter(|row| is_label(row.cell(0))).count() * 2 > rows.len()
}

/// Whether a cell is neither a number nor a mark for a missing one.
pub(crate) fn is_label(cell: &str) -> bool {
    const MISSING: [&str; 10] = ["", "-", "?", "NA", "N/A", "NaN", "nan", "<NA>", "null", "NULL"];
    let cell = cell.trim();
    // Amounts such as `$5`, `12%` and `1,234.50` are faulty numbers, not names.
    let amount = cell.contains(|c: char| c.is_ascii_digit())
        && cell.chars().all(|c| c.is_ascii_digit() || "$€£%,.()' \u{a0}".contains(c));
    let sheet_error = cell.starts_with('#') && (cell.ends_with(['!', '?']) || cell == "#N/A");
    let is_infinite = ["inf", "Inf", "Infinity"].contains(&cell.trim_start_matches(['-', '+']));
    !(is_number(cell) || is_infinite || MISSING.contains(&cell) || amount || sheet_error)
}

/// Whether a cell is a label that no slip of one key makes of a number.
pub(crate) fn is_word(cell: &str) -> bool {
    let cell = cell.trim();
    is_label(cell)
        && cell.starts_with(char::is_alphabetic)
        && !is_number(&cell.replace(['O', 'o', 'l', 'I'], "0"))
}
