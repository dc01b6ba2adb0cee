//! Reads the vector that a matrix is applied to, and puts it in the matrix's column order.

use std::collections::HashMap;

use crate::grid::{Record, Rows};
use crate::matrix::{is_comment, is_word, skip_preamble};
use crate::number::{Parser, is_number};
use crate::source::{Content, Notes, Source};
use crate::{Error, ErrorKind, Input, KeyRule, OwnedNumber, Place, ReadOptions};

type Entry = (Place, OwnedNumber);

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
    let mut source = Source::open(input, options, Content::Numbers)?;
    let mut rows = source.body.rows()?;
    skip_preamble(&mut rows, options, &mut source.notes)?;
    let notes = &source.notes;
    let mut reader = Reader { notes, parser: Parser::new(notes.reading.delimiter), len };
    let may_have_header = !options.no_header;
    let slots = labels.map(Slots::new);

    let entries = match (rows.ahead(), slots) {
        ([top, ..], _) if top.extent() == 1 => reader.column(&mut rows, may_have_header)?,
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
        (_, Some(slots)) => reader.labelled_column(&mut rows, may_have_header, slots)?,
        (_, None) => return Err(ErrorKind::NoLabels.in_file(&notes.file)),
    };
    reader.check_len(entries.len())?;
    Ok(entries)
}

struct Reader<'a> {
    notes: &'a Notes,
    parser: Parser,
    len: usize,
}

impl Reader<'_> {
    fn column(&mut self, rows: &mut Rows<'_>, may_have_header: bool) -> Result<Vec<Entry>, Error> {
        let mut header = None;
        if may_have_header && is_word(rows.ahead()[0].cell(0)) {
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
        self.check_len(found)?;
        Ok(entries)
    }

    fn labelled_column(
        &mut self,
        rows: &mut Rows<'_>,
        may_have_header: bool,
        mut slots: Slots<'_>,
    ) -> Result<Vec<Entry>, Error> {
        let top = &rows.ahead()[0];
        if may_have_header
            && top.extent() == 2
            && !slots.has(top.cell(0))
            && !is_number(top.cell(1))
        {
            rows.skip(1);
        }
        let mut record = Record::default();
        while self.next_row(rows, &mut record, 2)? {
            let entry = self.number(&record, 1)?;
            slots
                .fill(record.cell(0), entry)
                .map_err(|k| k.on_line(&self.notes.file, record.line))?;
        }
        slots.finish().map_err(|kind| kind.in_file(&self.notes.file))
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
        slots.finish().map_err(|kind| kind.in_file(&self.notes.file))
    }

    fn next_row(
        &self,
        rows: &mut Rows<'_>,
        record: &mut Record,
        width: usize,
    ) -> Result<bool, Error> {
        while rows.read(record)? {
            if !is_comment(record, &self.notes.reading) {
                self.check_width(record, width)?;
                return Ok(true);
            }
        }
        Ok(false)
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
}

impl<'a> Slots<'a> {
    fn new(labels: &'a [String]) -> Self {
        let normal = labels.iter().map(|label| KeyRule::default().normalize(label).into_owned());
        Self { labels, columns: normal.zip(0..).collect(), entries: vec![None; labels.len()] }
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

    fn finish(self) -> Result<Vec<Entry>, ErrorKind> {
        let unfilled = self.labels.iter().zip(&self.entries).filter(|(_, entry)| entry.is_none());
        let missing: Vec<_> = unfilled.map(|(label, _)| label.clone()).collect();
        if !missing.is_empty() {
            return Err(ErrorKind::MissingLabels(missing));
        }
        Ok(self.entries.into_iter().flatten().collect())
    }
}
