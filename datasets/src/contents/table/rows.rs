//! A table whose records are rows of cells.

use super::parts::range_digits;
use super::sink::{KeyCells, Sink, Stop};
use super::{Names, Row, Value};
use crate::key::{find_column, loose_name};
use crate::reading::Notes;
use crate::recognising::grid::Record;
use crate::recognising::header::Header;
use crate::recognising::range::{self, End};
use crate::recognising::rows::Rows;
use crate::recognising::unsplit::Unsplit;
use crate::warning::{Concern, Lines};
use crate::{ErrorKind, Format, KeyOptions, ReadOptions, Reading, Warning};

/// The columns that have keys.
struct Columns {
    key: Vec<usize>,
    /// Each further key has one column, or several that are joined.
    also: Vec<Vec<usize>>,
    range_end: Option<usize>,
}

pub(super) fn read<E>(
    mut rows: Rows<'_>,
    options: &ReadOptions,
    keys: &KeyOptions,
    notes: &mut Notes,
    sink: &mut Sink<impl FnMut(Row<'_>) -> Result<(), E>>,
) -> Result<Names, Stop<E>> {
    let Header { row: header, width, written_width, mut names } =
        Header::take(&mut rows, options, keys, notes)?;
    let mut columns =
        Columns::find(keys, names.as_slice()).map_err(|kind| kind.in_file(&notes.file))?;
    if keys.range_end.is_none() && keys.kind().has_ranges {
        columns.detect_range(rows.ahead(), names.as_slice(), notes);
    }
    if keys.kind().joins_columns && keys.columns.is_empty() {
        notes.warnings.extend(doubt_names(names.as_slice(), options, &notes.reading).map(Warning));
    }
    let file = notes.reading.member.as_ref().unwrap_or(&notes.file);
    let range = range_digits(file).filter(|_| keys.kind().is_hex).map(str::to_owned);

    let sheet = notes.reading.format == Format::Xlsx;
    let [mut ragged, mut stray_quotes, mut headers] = <[Lines; 3]>::default();
    let mut record = Record::default();
    // Whoever asks for a list or for one column means the whole line.
    let has_rules = rows.columns().first() == Some(&"rule");
    let means_lines =
        options.format == Some(Format::List) || options.columns == Some(1) || has_rules;
    let mut unsplit = Unsplit::default();
    while rows.read(&mut record)? {
        if sink.skips(record.line, &record.text) {
            continue;
        }
        if let Some(digits) = &range
            && !restore_hash(&mut record, digits)
        {
            notes.reading.passed_over += 1;
            continue;
        }
        if let Some(&column) = columns.key.first().filter(|_| !means_lines) {
            // The last cell after a code is the rest of its line.
            let is_line = record.len() == 1 || (notes.reading.keyed && column + 1 == record.len());
            if column == 0 || is_line {
                unsplit.look(record.cell(column).trim_ascii(), record.line, is_line);
            }
        }
        if record.len() != width {
            if record.len() > width || sheet {
                record.resize(record.extent().max(width));
            }
            if record.len() < width || record.len() > written_width.max(width) {
                ragged.add(record.line);
            }
            names.cover(record.len(), &notes.file, record.line)?;
        }
        if record.stray_quote {
            stray_quotes.add(record.line);
        }
        if header.as_ref().is_some_and(|header| header.text == record.text) {
            headers.add(record.line);
        }
        let join =
            |all: &Vec<usize>| Vec::from_iter(all.iter().map(|&one| record.cell(one))).join(",");
        let also = Vec::from_iter(columns.also.iter().map(join));
        let cells = KeyCells {
            parts: columns.key.iter().map(|&column| record.cell(column)),
            also: also
                .iter()
                .map(String::as_str)
                .filter(|cell| !cell.trim_matches([',', ' ']).is_empty()),
            range_end: columns.range_end.map(|column| record.cell(column)),
        };
        sink.push(record.line, cells, Value::Cells(record.cells()))?;
    }
    notes.warnings.extend(unsplit.warning());
    notes.warnings.extend(ragged.warn(|lines| Concern::Ragged { expected: width, lines }));
    notes.warnings.extend(stray_quotes.warn(Concern::StrayQuotes));
    notes.warnings.extend(headers.warn(Concern::RepeatedHeader));
    Ok(columns.named(names.into_vec()))
}

/// Names look like a header, and `Smith, Pat` like two columns.
fn doubt_names(columns: &[String], options: &ReadOptions, reading: &Reading) -> Option<Concern> {
    let is_told = options.header || options.no_header || !options.column_names.is_empty();
    let is_named_so = loose_name(&columns[0]).contains("name");
    reading.header_line.filter(|_| !is_told && !is_named_so).map(Concern::NameAsHeader)
}

/// A file of the Pwned Passwords service leaves out the five digits that are its name. Gives `false`
/// for the rows with a count of 0, which only pad it.
fn restore_hash(record: &mut Record, digits: &str) -> bool {
    let rest = record.cell(0).trim();
    if ![27, 35].contains(&rest.len()) {
        return true;
    }
    let is_lower = rest.contains(char::is_lowercase);
    let digits = if is_lower { digits.to_lowercase() } else { digits.to_uppercase() };
    record.replace(0, &(digits + rest));
    record.cell(1).trim() != "0"
}

impl Columns {
    fn find(keys: &KeyOptions, names: &[String]) -> Result<Self, ErrorKind> {
        let find = |name: &str| find_column(name, names);
        let key = match keys.columns.as_slice() {
            [] if keys.by_row => Vec::new(),
            [] => vec![0],
            wanted => wanted.iter().map(|name| find(name)).collect::<Result<_, _>>()?,
        };
        let joined = |name: &String| match find(name) {
            Err(_) if name.contains('+') => name.split('+').map(find).collect(),
            found => Ok(vec![found?]),
        };
        let also = keys.also.iter().map(joined).collect::<Result<_, _>>()?;
        let range_end = keys.range_end.as_deref().map(find).transpose()?;
        Ok(Self { range_end: range_end.filter(|end| !key.contains(end)), key, also })
    }

    fn detect_range(&mut self, rows: &[Record], names: &[String], notes: &mut Notes) {
        let is_free = |column: &usize| {
            !self.key.iter().chain(self.also.iter().flatten()).any(|key| key == column)
        };
        let found = range::end(rows, names, self.key[0], (0..names.len()).filter(is_free));
        let Some(End { column, is_evident }) = found else { return };
        let [first, last] = [self.key[0], column].map(|column| names[column].clone());
        self.range_end = is_evident.then_some(column);
        notes.warnings.push(Warning(match is_evident {
            true => Concern::AssumedRange([first, last]),
            false => Concern::DoubtfulRange(last),
        }));
    }

    fn named(self, columns: Vec<String>) -> Names {
        let names =
            |all: &[usize]| Vec::from_iter(all.iter().map(|&column| columns[column].clone()));
        Names {
            key: names(&self.key),
            also_key: self.also.iter().map(|joined| names(joined).join("+")).collect(),
            range_end: self.range_end.map(|column| columns[column].clone()),
            columns,
        }
    }
}
