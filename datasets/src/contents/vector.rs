//! Reads the vector that a matrix is applied to, and puts it in the matrix's column order.

mod genotype;

use std::collections::HashMap;

use crate::contents::matrix::dense::{is_word, skip_preamble};
use crate::contents::matrix::index::uncomment_header;
use crate::contents::matrix::shape::Shape;
use crate::contents::matrix::{has_own_shape, read_opened};
use crate::decoding::number::{OwnedNumber, Parser, is_number};
use crate::internal::KeyRule;
use crate::limits::MAX_NUMBERS;
use crate::readers::detect::Content;
use crate::readers::source::Source;
use crate::reading::Notes;
use crate::recognising::grid::{Record, is_blank};
use crate::recognising::rows::Rows;
use crate::warning::Concern;
use crate::{Error, ErrorKind, Input, Place, ReadOptions, Warning};

type Entry = (Place, OwnedNumber);

/// What [`read_vector_with`] found.
#[non_exhaustive]
pub struct Vector {
    /// A number for each of the matrix's columns, in their order.
    pub numbers: Vec<(Place, OwnedNumber)>,
    /// What the user should check.
    pub warnings: Vec<Warning>,
}

/// Reads exactly `len` numbers, in the order of the matrix's columns.
///
/// The file has one number a line, or one row of numbers, or `label,value` rows in any order,
/// each with an optional header. `labels` are the matrix's `len` column labels, if it has any;
/// they match after trimming and NFC, as keys do.
pub fn read_vector(
    input: Input,
    options: &ReadOptions,
    len: usize,
    labels: Option<&[String]>,
) -> Result<Vec<(Place, OwnedNumber)>, Error> {
    Ok(read_vector_with(input, options, len, labels, false)?.numbers)
}

/// As [`read_vector`], with the warnings. With `missing_as_zero`, a label or a variant that the
/// file lacks counts as 0.
pub fn read_vector_with(
    input: Input,
    options: &ReadOptions,
    len: usize,
    labels: Option<&[String]>,
    missing_as_zero: bool,
) -> Result<Vector, Error> {
    let mut source = Source::open(input, options, Content::Numbers)?;
    if has_own_shape(&source) {
        let numbers = read_shaped(&mut source, options, len)?;
        return Ok(Vector { numbers, warnings: source.finish().warnings });
    }
    let Source { body, notes } = &mut source;
    let mut rows = body.rows(notes.reading.format, Content::Numbers)?;
    skip_preamble(&mut rows, options, notes)?;
    let numbers = match genotype::fits(rows.ahead()) {
        true => genotype::read(&mut rows, labels, missing_as_zero, notes)?,
        false => {
            let slots = labels.map(|labels| Slots::new(labels, missing_as_zero));
            read_numbers(&mut rows, options, len, slots, notes)?
        }
    };
    drop(rows);
    Ok(Vector { numbers, warnings: source.finish().warnings })
}

fn read_shaped(
    source: &mut Source,
    options: &ReadOptions,
    len: usize,
) -> Result<Vec<Entry>, Error> {
    let mut entries = Vec::new();
    let Shape { rows, columns, .. } =
        read_opened::<Error>(source, options, MAX_NUMBERS, |place, number| {
            entries.extend((entries.len() < len).then(|| (place, OwnedNumber::of(number))));
            Ok(())
        })?;
    let fault = match rows * columns {
        _ if rows > 1 && columns > 1 => ErrorKind::NotAVector { rows, columns },
        found if found != len => ErrorKind::WrongLength { expected: len, found },
        _ => return Ok(entries),
    };
    Err(fault.in_file(&source.notes.file))
}

fn read_numbers(
    rows: &mut Rows<'_>,
    options: &ReadOptions,
    len: usize,
    slots: Option<Slots<'_>>,
    notes: &mut Notes,
) -> Result<Vec<Entry>, Error> {
    if let Some(slots) = slots.as_ref().filter(|_| !options.no_header && rows.ahead().len() == 1) {
        uncomment_header(rows, |name| slots.has(name));
    }
    let parser = Parser::new(notes.reading.delimiter);
    let mut reader = Reader { notes, options, parser, len };
    let index = first_index(rows.ahead(), options, slots.as_ref());

    let entries = match (rows.ahead(), slots) {
        _ if let Some(first) = index => reader.indexed_column(rows, first)?,
        // R writes one name above labels and values.
        ([top, below, ..], Some(slots))
            if top.extent() == 1
                && below.extent() == 2
                && slots.has(below.cell(0))
                && !is_number(top.cell(0)) =>
        {
            rows.skip(1);
            reader.labelled_column(rows, slots)?
        }
        ([top, ..], _) if top.extent() == 1 => reader.column(rows)?,
        // With the rest as 0, one row may be a label that is a number, and its value.
        ([row], Some(slots))
            if slots.missing_as_zero && row.extent() == 2 && slots.has(row.cell(0)) =>
        {
            reader.labelled_column(rows, slots)?
        }
        ([row], _) if row.extent() > 2 || (len > 1 && is_number(row.cell(0))) => {
            reader.check_len(row.extent())?;
            (0..len).map(|index| reader.number(row, index)).collect::<Result<_, _>>()?
        }
        ([names, row], Some(slots))
            if names.extent() > 2
                || (slots.has(names.cell(0))
                    && slots.has(names.cell(1))
                    && !is_number(names.cell(1))) =>
        {
            reader.labelled_row(names, row, slots)?
        }
        ([top, below, _, ..], _) if top.extent() > 2 && below.extent() > 2 => {
            let error = ErrorKind::Ragged { expected: 2, found: below.extent() };
            let error = error.on_line(&reader.notes.file, below.line);
            return Err(error.hint("--batch takes a vector in each row"));
        }
        (_, Some(slots)) => reader.labelled_column(rows, slots)?,
        (_, None) => return Err(ErrorKind::NoLabels.in_file(&reader.notes.file)),
    };
    reader.check_len(entries.len())?;
    Ok(entries)
}

/// The first number of an index column below a header, as pandas and R write one, unless the
/// matrix has such labels.
fn first_index(rows: &[Record], options: &ReadOptions, slots: Option<&Slots<'_>>) -> Option<usize> {
    let (top, body) = rows.split_first().filter(|_| !options.no_header)?;
    let is_header = options.header || is_blank(top.cell(0)) || !top.cells().iter().any(is_number);
    let start = body.first()?.cell(0);
    let first = start.trim().parse().ok().filter(|&first: &usize| first <= 1)?;
    let is_label = slots.is_some_and(|slots| slots.has(start));
    (is_header && top.extent() <= 2 && body[0].extent() == 2 && !is_label).then_some(first)
}

struct Reader<'a> {
    notes: &'a mut Notes,
    options: &'a ReadOptions,
    parser: Parser,
    len: usize,
}

impl Reader<'_> {
    fn indexed_column(&mut self, rows: &mut Rows<'_>, first: usize) -> Result<Vec<Entry>, Error> {
        rows.skip(1);
        let (mut entries, mut found, mut record) = (Vec::new(), 0, Record::default());
        while self.next_row(rows, &mut record, 2)? {
            if record.cell(0).trim().parse() != Ok(first + found) {
                let kind = ErrorKind::BrokenIndex { expected: first + found };
                return Err(kind.on_line(&self.notes.file, record.line));
            }
            let entry = self.number(&record, 1)?;
            found += 1;
            entries.extend((found <= self.len).then_some(entry));
        }
        self.check_len(found)?;
        Ok(entries)
    }

    fn column(&mut self, rows: &mut Rows<'_>) -> Result<Vec<Entry>, Error> {
        let mut header = None;
        let starts_with_zero = rows.ahead()[0].cell(0).trim() == "0";
        if self.options.header {
            rows.skip(1);
        } else if !self.options.no_header && is_word(rows.ahead()[0].cell(0)) {
            rows.read(header.insert(Record::default()))?;
        }
        let (mut entries, mut found, mut record) = (Vec::new(), 0, Record::default());
        while self.next_row(rows, &mut record, 1)? {
            let entry = self.number(&record, 0)?;
            found += 1;
            if found <= self.len {
                entries.push(entry);
            }
        }
        if let Some(header) = header
            && found + 1 == self.len
        {
            // With the length right only if it counts, the first line is a faulty number.
            self.number(&header, 0)?;
        }
        let is_settled = self.options.header || self.options.no_header;
        if starts_with_zero && found == self.len && !is_settled {
            if let Some(line) = rows.gap(false) {
                return Err(ErrorKind::MissingNumber.on_line(&self.notes.file, line));
            }
            self.notes.warnings.push(Warning(Concern::ZeroAsValue(entries[0].0.line)));
        }
        self.notes.warnings.extend(rows.gap(false).map(|line| Warning(Concern::EmptyRow(line))));
        self.check_len(found).map_err(|error| match starts_with_zero && found == self.len + 1 {
            true => error.hint("if the first 0 is a name, as pandas writes one, add --header"),
            false => error,
        })?;
        Ok(entries)
    }

    fn labelled_column(
        &mut self,
        rows: &mut Rows<'_>,
        mut slots: Slots<'_>,
    ) -> Result<Vec<Entry>, Error> {
        let top = &rows.ahead()[0];
        let is_named =
            !slots.has(top.cell(0)) && (is_blank(top.cell(0)) || !is_number(top.cell(1)));
        if self.options.header || (!self.options.no_header && top.extent() == 2 && is_named) {
            rows.skip(1);
        }
        let mut record = Record::default();
        while self.next_row(rows, &mut record, 2)? {
            let entry = self.number(&record, 1)?;
            slots
                .fill(record.cell(0), entry)
                .map_err(|k| k.on_line(&self.notes.file, record.line))?;
        }
        slots.finish(self.notes)
    }

    fn labelled_row(
        &mut self,
        names: &Record,
        row: &Record,
        mut slots: Slots<'_>,
    ) -> Result<Vec<Entry>, Error> {
        self.check_width(row, names.extent())?;
        for index in 0..names.extent() {
            let place = Place { line: names.line, column: index + 1 };
            let entry = self.number(row, index)?;
            slots
                .fill(names.cell(index), entry)
                .map_err(|kind| kind.at(&self.notes.file, place))?;
        }
        slots.finish(self.notes)
    }

    fn next_row(
        &self,
        rows: &mut Rows<'_>,
        record: &mut Record,
        width: usize,
    ) -> Result<bool, Error> {
        let has_row = rows.read(record)?;
        if has_row {
            self.check_width(record, width)?;
        }
        Ok(has_row)
    }

    fn number(&mut self, record: &Record, index: usize) -> Result<Entry, Error> {
        let place = Place { line: record.line, column: index + 1 };
        let number = self.parser.parse(record.cell(index));
        Ok((place, number.map_err(|kind| kind.at(&self.notes.file, place))?.clone()))
    }

    fn check_width(&self, record: &Record, expected: usize) -> Result<(), Error> {
        let found = record.extent();
        if found > expected {
            return Err(
                ErrorKind::Ragged { expected, found }.on_line(&self.notes.file, record.line)
            );
        }
        Ok(())
    }

    fn check_len(&self, found: usize) -> Result<(), Error> {
        if found != self.len {
            return Err(
                ErrorKind::WrongLength { expected: self.len, found }.in_file(&self.notes.file)
            );
        }
        Ok(())
    }
}

/// A place for each column's value, found by label.
struct Slots<'a> {
    labels: &'a [String],
    columns: HashMap<String, usize>,
    entries: Vec<Option<Entry>>,
    missing_as_zero: bool,
}

impl<'a> Slots<'a> {
    fn new(labels: &'a [String], missing_as_zero: bool) -> Self {
        let normal = labels.iter().map(|label| KeyRule::default().normalize(label).into_owned());
        Self {
            labels,
            columns: normal.zip(0..).collect(),
            entries: vec![None; labels.len()],
            missing_as_zero,
        }
    }

    fn column(&self, label: &str) -> Option<usize> {
        self.columns.get(KeyRule::default().normalize(label).as_ref()).copied()
    }

    fn has(&self, label: &str) -> bool {
        self.column(label).is_some()
    }

    fn fill(&mut self, label: &str, entry: Entry) -> Result<(), ErrorKind> {
        let Some(column) = self.column(label) else {
            let (label, labels) = (label.trim().to_owned(), self.labels.to_vec());
            return Err(ErrorKind::UnknownLabel { label, labels });
        };
        match self.entries[column].replace(entry) {
            Some(_) => Err(ErrorKind::RepeatedLabel(label.trim().to_owned())),
            None => Ok(()),
        }
    }

    fn finish(self, notes: &mut Notes) -> Result<Vec<Entry>, Error> {
        let unfilled = self.labels.iter().zip(&self.entries).filter(|(_, entry)| entry.is_none());
        let missing: Vec<_> = unfilled.map(|(label, _)| label.clone()).collect();
        if !missing.is_empty() {
            if !self.missing_as_zero {
                let error = ErrorKind::MissingLabels(missing).in_file(&notes.file);
                return Err(error.hint("--missing-as-zero counts those as 0"));
            }
            let (missing, all) = (missing.len(), self.labels.len());
            notes.warnings.push(Warning(Concern::MissingAsZero { missing, all }));
        }
        let zero = || (Place { line: 1, column: 1 }, OwnedNumber::default());
        Ok(self.entries.into_iter().map(|entry| entry.unwrap_or_else(zero)).collect())
    }
}
