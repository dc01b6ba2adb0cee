//! Reads a vector or a point from each row, in the order of the columns that they are for.

use std::collections::{HashMap, HashSet};

use crate::contents::matrix::dense::{has_header, is_label, mostly_labels, skip_preamble};
use crate::contents::matrix::index::{
    counts_columns, has_numeric_names, starts_with_an_index, uncomment_header,
};
use crate::contents::matrix::shape::{LabelList, Shape};
use crate::contents::matrix::{has_own_shape, read_opened};
use crate::decoding::number::{OwnedNumber, Parser, is_number};
use crate::internal::KeyRule;
use crate::limits::MAX_NUMBERS;
use crate::readers::detect::Content;
use crate::readers::source::{Body, Source};
use crate::reading::Notes;
use crate::recognising::grid::{Record, is_blank};
use crate::recognising::rows::Rows;
use crate::warning::Concern;
use crate::{Error, ErrorKind, Format, Input, Place, ReadOptions, Warning};

/// What each row must give.
#[derive(Clone, Copy)]
pub struct Columns<'a> {
    /// How many numbers.
    pub len: usize,
    /// Their labels, if they have any.
    pub labels: Option<&'a [String]>,
    /// A label that the file lacks counts as 0.
    pub missing_as_zero: bool,
    /// They are a polynomial's variables, which have no order and take fractions.
    pub are_variables: bool,
    /// How many rows there may be.
    pub most_rows: usize,
}

/// A number, or a fraction of two.
#[derive(Clone)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Entry {
    pub place: Place,
    pub number: OwnedNumber,
    pub divisor: Option<OwnedNumber>,
}

/// What [`read_batch`] found beside the numbers.
#[derive(Default)]
pub struct Batch {
    /// The name of the column of labels, which may be empty, and the label of each row.
    pub labels: Option<(String, Vec<String>)>,
    /// What the user should check.
    pub warnings: Vec<Warning>,
}

/// Streams each row's entries to `each`. An error can come after any number of calls.
pub fn read_batch<E: From<Error>>(
    input: Input,
    options: &ReadOptions,
    wanted: Columns<'_>,
    each: impl FnMut(&[Entry]) -> Result<(), E>,
) -> Result<Batch, E> {
    let mut source = Source::open(input, options, Content::Numbers)?;
    let wanted =
        Columns { most_rows: wanted.most_rows.min(MAX_NUMBERS / wanted.len.max(1)), ..wanted };
    let labels = if has_own_shape(&source) {
        read_shaped(&mut source, options, wanted, each).map(|()| None)?
    } else {
        let Source { body, notes } = &mut source;
        read_rows(body.rows(notes.reading.format, Content::Numbers)?, options, wanted, notes, each)?
    };
    Ok(Batch { labels, warnings: source.finish().warnings })
}

fn read_shaped<E: From<Error>>(
    source: &mut Source,
    options: &ReadOptions,
    wanted: Columns<'_>,
    mut each: impl FnMut(&[Entry]) -> Result<(), E>,
) -> Result<(), E> {
    let file = source.notes.file.clone();
    wanted.allow_order().map_err(|kind| kind.in_file(&file))?;
    let is_a_column =
        wanted.len == 1 && matches!(&source.body, Body::Array(array) if array.is_flat);
    let (mut row, mut line) = (Vec::new(), 1);
    let most = wanted.most_rows * wanted.len;
    let Shape { columns, .. } = read_opened::<E>(source, options, most, |_, number| {
        let place = Place { line, column: row.len() + 1 };
        row.push(Entry { place, number: OwnedNumber::of(number), divisor: None });
        if row.len() == wanted.len {
            each(&row)?;
            row.clear();
            line += 1;
        }
        Ok(())
    })?;
    if columns != wanted.len && !is_a_column {
        return Err(ErrorKind::WrongLength { expected: wanted.len, found: columns }
            .in_file(&file)
            .into());
    }
    Ok(())
}

fn read_rows<E: From<Error>>(
    mut rows: Rows<'_>,
    options: &ReadOptions,
    wanted: Columns<'_>,
    notes: &mut Notes,
    mut each: impl FnMut(&[Entry]) -> Result<(), E>,
) -> Result<Option<(String, Vec<String>)>, E> {
    skip_preamble(&mut rows, options, notes)?;
    if let Some(labels) = wanted.labels.filter(|_| !options.no_header) {
        let known = HashSet::<_>::from_iter(labels.iter().map(String::as_str));
        uncomment_header(&mut rows, |name| known.contains(name.trim()));
    }
    let top_line = rows.ahead()[0].line;
    let plan = Plan::of(rows.ahead(), options, wanted, notes);
    let plan = plan.map_err(|(kind, hint)| {
        hint.into_iter().fold(kind.on_line(&notes.file, top_line), Error::hint)
    })?;
    rows.skip(plan.has_header.into());

    let (mut parser, mut record) = (Parser::new(notes.reading.delimiter), Record::default());
    let (mut labels, mut entries, mut count) = (LabelList::default(), Vec::new(), 0);
    while rows.read(&mut record)? {
        let on_line = |kind: ErrorKind| kind.on_line(&notes.file, record.line);
        // A sheet leaves out the empty cells at the end of a row.
        let is_short = record.len() < plan.width && notes.reading.format != Format::Xlsx;
        if is_short || record.extent() > plan.width {
            let found = if is_short { record.len() } else { record.extent() };
            return Err(on_line(ErrorKind::Ragged { expected: plan.width, found }).into());
        }
        count += 1;
        if count > wanted.most_rows {
            let what = "rows for a batch of this shape; split it";
            return Err(on_line(ErrorKind::OverLimit { what, limit: wanted.most_rows }).into());
        }
        if plan.label_name.is_some() {
            labels.push(record.cell(0).trim().to_owned()).map_err(on_line)?;
        }
        entries.clear();
        for cell in &plan.cells {
            let place = Place { line: record.line, column: cell.unwrap_or(0) + 1 };
            let text = cell.map_or("0", |index| record.cell(index));
            let entry = read_entry(&mut parser, text, place, wanted.are_variables);
            entries.push(entry.map_err(|kind| kind.at(&notes.file, place))?);
        }
        each(&entries)?;
    }
    match rows.gap(plan.width == 1) {
        Some(line) => Err(ErrorKind::EmptyRow.on_line(&notes.file, line).into()),
        None if count == 0 => Err(ErrorKind::Empty.in_file(&notes.file).into()),
        None => Ok(plan.label_name.map(|name| (name, labels.labels))),
    }
}

fn read_entry(
    parser: &mut Parser,
    text: &str,
    place: Place,
    may_divide: bool,
) -> Result<Entry, ErrorKind> {
    let fraction = text.split_once('/').filter(|(above, _)| may_divide && !is_label(above));
    let number = parser.parse(fraction.map_or(text, |(above, _)| above))?.clone();
    let divisor = fraction.map(|(_, below)| parser.parse(below).cloned()).transpose()?;
    if divisor == Some(OwnedNumber::default()) {
        return Err(ErrorKind::ZeroDivisor(text.to_owned()));
    }
    Ok(Entry { place, number, divisor })
}

impl Columns<'_> {
    fn allow_order(&self) -> Result<(), ErrorKind> {
        match self.labels {
            Some(names) if self.are_variables && self.len > 1 => {
                Err(ErrorKind::UnnamedVariables(names.to_vec()))
            }
            _ => Ok(()),
        }
    }
}

/// A fault of the top row, with any hint.
type Unfit = (ErrorKind, Option<&'static str>);

/// Where a row has what.
struct Plan {
    has_header: bool,
    width: usize,
    /// The first column has labels, under this name.
    label_name: Option<String>,
    /// For each wanted column, its cell, or none if it counts as 0.
    cells: Vec<Option<usize>>,
}

impl Plan {
    /// `rows` is not empty.
    fn of(
        rows: &[Record],
        options: &ReadOptions,
        wanted: Columns<'_>,
        Notes { reading, warnings, .. }: &mut Notes,
    ) -> Result<Self, Unfit> {
        let (top, rule) = (&rows[0], KeyRule::default());
        let labels = wanted.labels.unwrap_or_default();
        let places: HashMap<_, _> =
            labels.iter().map(|label| rule.normalize(label)).zip(0..).collect();
        let mut names = Vec::from_iter(top.cells().iter().take(top.extent()).map(str::trim));
        let place_of = |name: &str| places.get(&rule.normalize(name)).copied();

        // Labels may be numbers, such as years, and then only all of them make a header.
        let known = names.iter().filter(|name| place_of(name).is_some());
        let has_known =
            known.clone().any(|name| is_label(name)) || known.count() == labels.len().max(2);
        let is_a_fraction =
            |cell: &str| cell.split_once('/').is_some_and(|(above, _)| !is_label(above));
        let first = usize::from(names.len() > 1);
        let has_names = has_header(top, first, options)
            && (first == 0 || is_label(names[0]) || is_blank(names[0]));
        let is_headed = options.header
            || !options.no_header
                && (has_known || has_names && !names.iter().any(|name| is_a_fraction(name)));
        let body = &rows[usize::from(is_headed)..];
        if is_headed && reading.format != Format::Xlsx && lacks_corner(top, body) {
            names.insert(0, "");
        }
        if is_headed && wanted.labels.is_some() {
            if !options.header && names.iter().all(|name| name.len() < 4 && is_number(name)) {
                warnings.push(Warning(Concern::DoubtfulHeader(top.line)));
            }
            return Self::by_label(&names, place_of, options, wanted, warnings);
        }

        wanted.allow_order().map_err(|kind| (kind, None))?;
        let width =
            if is_headed { names.len() } else { top.len().min(wanted.len).max(names.len()) };
        let name = if is_headed { names[0] } else { "" };
        let looks_labelled =
            is_headed && is_blank(name) || width > wanted.len && mostly_labels(body);
        let first = usize::from(options.row_labels.unwrap_or(looks_labelled));
        if width != first + wanted.len {
            let hint = "if the first column has labels, add --row-labels";
            let kind = ErrorKind::WrongLength { expected: wanted.len, found: width - first };
            return Err((kind, (first == 0 && width == wanted.len + 1).then_some(hint)));
        }
        if !is_headed && !options.no_header && body.len() > 1 {
            let counts = counts_columns(top, first) || names == ["0"];
            let concern = has_numeric_names(top, first).then_some(Concern::NumericLabels(top.line));
            warnings
                .extend(concern.or(counts.then_some(Concern::CountingRow(top.line))).map(Warning));
        }
        if first == 0 && options.row_labels.is_none() && starts_with_an_index(name, body) {
            warnings.push(Warning(Concern::IndexAsNumbers));
        }
        let (label_name, cells) =
            ((first == 1).then(|| name.to_owned()), (first..width).map(Some).collect());
        Ok(Self { has_header: is_headed, width, label_name, cells })
    }

    /// A first column that is not wanted has the rows' labels.
    fn by_label(
        names: &[&str],
        place_of: impl Fn(&str) -> Option<usize>,
        options: &ReadOptions,
        wanted: Columns<'_>,
        warnings: &mut Vec<Warning>,
    ) -> Result<Self, Unfit> {
        let labels = wanted.labels.unwrap_or_default();
        let has_labels = options.row_labels.unwrap_or(place_of(names[0]).is_none());
        let (mut cells, mut others) = (vec![None; wanted.len], Vec::new());
        for (index, &name) in names.iter().enumerate().skip(has_labels.into()) {
            match place_of(name) {
                Some(place) if cells[place].replace(index).is_some() => {
                    return Err((ErrorKind::RepeatedLabel(name.to_owned()), None));
                }
                Some(_) => {}
                None => others.push(name.to_owned()),
            }
        }
        let lacking = labels.iter().zip(&cells).filter(|(_, cell)| cell.is_none());
        let lacking = Vec::from_iter(lacking.map(|(label, _)| label.clone()));
        match (lacking.len(), others.first()) {
            (0, None) => {}
            (0, Some(_)) => warnings.push(Warning(Concern::OtherColumns(others))),
            _ if wanted.are_variables => {
                return Err((ErrorKind::UnnamedVariables(labels.to_vec()), None));
            }
            _ if !wanted.missing_as_zero => {
                return Err((
                    ErrorKind::MissingLabels(lacking),
                    Some("--missing-as-zero counts those as 0"),
                ));
            }
            // It may be a missing one, spelled otherwise.
            (_, Some(label)) => {
                return Err((
                    ErrorKind::UnknownLabel { label: label.clone(), labels: labels.to_vec() },
                    None,
                ));
            }
            (missing, None) => {
                warnings.push(Warning(Concern::MissingAsZero { missing, all: wanted.len }))
            }
        }
        let label_name = has_labels.then(|| names[0].to_owned());
        Ok(Self { has_header: true, width: names.len(), label_name, cells })
    }
}

/// R writes no cell above its row labels, which are quoted, or are words, or count from 1.
fn lacks_corner(header: &Record, body: &[Record]) -> bool {
    let counts = (1..).zip(body).all(|(n, row): (usize, _)| row.cell(0).trim().parse() == Ok(n));
    let has_labels = body.iter().all(|row| row.starts_quoted)
        || mostly_labels(body)
        || counts && header.len() > 1 && body.len() > 1;
    has_labels
        && header.len() == header.extent()
        && !body.is_empty()
        && body.iter().all(|row| row.extent() == header.len() + 1)
}
