//! Matrix Market files: dense or sparse, whole or as one half of a symmetric matrix.

use super::shape::{Cells, Shape};
use crate::decoding::number::Parser;
use crate::internal::Number;
use crate::limits::MAX_SPARSE_DIGITS;
use crate::recognising::comment::always;
use crate::recognising::feed::Feed;
use crate::recognising::grid::Record;
use crate::{Error, ErrorKind, Place};

const ZERO: Number<'static> = Number { negative: false, digits: "", exponent: 0 };

#[derive(Clone, Copy, PartialEq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
}

/// What the first line declares. A file without one is general, and its size line tells the rest.
struct Banner {
    is_sparse: Option<bool>,
    /// It is one row, and gives no number for that.
    is_vector: bool,
    /// The entries have no values, and each is 1.
    is_pattern: bool,
    symmetry: Symmetry,
}

/// An entry, whose digits are in a string that all share.
struct Entry {
    cell: usize,
    line: u64,
    digits: (usize, u16),
    exponent: i16,
    negative: bool,
}

/// Entries come in any order, so all are read before the first is given.
pub(super) fn read<E: From<Error>>(
    feed: &mut Feed,
    cells: &mut Cells<impl FnMut(Place, Number<'_>) -> Result<(), E>>,
) -> Result<Shape, E> {
    let mut lines = Reader { feed, line: String::new(), number: 0 };
    let banner = lines.banner()?;
    let (rows, columns, listed) = lines.size(&banner)?;
    cells.check(rows, columns).map_err(|kind| lines.error(kind))?;
    let (mut entries, digits) = lines.entries(&banner, rows, columns, listed)?;

    entries.sort_unstable_by_key(|entry| (entry.cell, entry.line));
    if let Some([first, again]) = entries.array_windows().find(|[a, b]| a.cell == b.cell) {
        lines.number = again.line;
        return Err(lines
            .fault(format!("line {} gives this entry too; keep one", first.line))
            .into());
    }
    let mut entries = entries.into_iter().peekable();
    for cell in 0..rows * columns {
        let (line, number) =
            entries.next_if(|entry| entry.cell == cell).map_or((1, ZERO), |entry| {
                let digits = &digits[entry.digits.0..][..usize::from(entry.digits.1)];
                (
                    entry.line,
                    Number { negative: entry.negative, digits, exponent: entry.exponent.into() },
                )
            });
        (cells.each)(Place { line, column: if listed.is_some() { 3 } else { 1 } }, number)?;
    }
    Ok(Shape { rows, columns, row_labels: None, column_labels: None })
}

/// The number of entries, if the first row could be the size line of a sparse matrix below it.
pub(super) fn is_size_line(rows: &[Record]) -> Option<usize> {
    let whole = |row: &Record, index| row.cell(index).trim().parse::<usize>().ok();
    let (top, entries) = rows.split_first().filter(|(top, _)| top.extent() == 3)?;
    let is_within = |row: &Record, index| {
        whole(row, index).zip(whole(top, index)).is_some_and(|(at, size)| (1..=size).contains(&at))
    };
    whole(top, 2).filter(|_| entries.iter().all(|row| is_within(row, 0) && is_within(row, 1)))
}

/// Whether two whole numbers stand above single ones, with a space between them.
pub(super) fn is_dense_size_line(rows: &[Record]) -> bool {
    let words = |row: &Record| {
        row.cell(0).split_whitespace().map(|w| w.parse::<usize>().is_ok()).collect::<Vec<_>>()
    };
    matches!(rows, [top, next, ..] if words(top) == [true; 2] && words(next).len() == 1)
}

struct Reader<'a> {
    feed: &'a mut Feed,
    line: String,
    number: u64,
}

impl Reader<'_> {
    fn banner(&mut self) -> Result<Banner, Error> {
        let start = self.feed.text.rest().trim_start().lines().next().unwrap_or_default();
        let start: String = start.chars().take(200).take_while(|&c| c != '\r').collect();
        let start = start.to_ascii_lowercase();
        self.number = 1;
        let words: Vec<_> = start.split_whitespace().collect();
        let (layout, field, symmetry) = match words[..] {
            [
                "%%matrixmarket",
                "matrix" | "vector",
                layout @ ("coordinate" | "array"),
                field,
                symmetry,
            ] => (layout, field, symmetry),
            ["%%matrixmarket", ..] => {
                let example = "%%MatrixMarket matrix coordinate real general";
                return Err(self.fault(format!("the first line must be like `{example}`")));
            }
            _ => {
                return Ok(Banner {
                    is_sparse: None,
                    is_vector: false,
                    is_pattern: false,
                    symmetry: Symmetry::General,
                });
            }
        };
        if !matches!(field, "real" | "double" | "integer" | "unsigned-integer" | "pattern") {
            return Err(self.fault("its entries must be real, integer or pattern"));
        }
        let symmetry = match symmetry {
            "general" => Symmetry::General,
            "symmetric" | "hermitian" => Symmetry::Symmetric,
            "skew-symmetric" => Symmetry::Skew,
            _ => return Err(self.fault("it must be general, symmetric or skew-symmetric")),
        };
        Ok(Banner {
            is_sparse: Some(layout == "coordinate"),
            is_vector: words[1] == "vector",
            is_pattern: field == "pattern",
            symmetry,
        })
    }

    /// The rows, the columns and, in a sparse file, the number of entries.
    fn size(&mut self, banner: &Banner) -> Result<(usize, usize, Option<usize>), Error> {
        if !self.next()? {
            return Err(ErrorKind::Empty.in_file(self.feed.text.name()));
        }
        let words = banner.is_vector.then_some("1").into_iter().chain(self.words());
        let numbers: Vec<_> = words.take(4).map(|word| word.parse().ok()).collect();
        let (rows, columns, listed) = match (&numbers[..], banner.is_sparse) {
            (&[Some(rows @ 1..), Some(columns @ 1..)], None | Some(false)) => (rows, columns, None),
            (&[Some(rows @ 1..), Some(columns @ 1..), listed @ Some(_)], None | Some(true)) => {
                (rows, columns, listed)
            }
            _ => {
                let cause =
                    "this line must give the rows, the columns and, if it is sparse, the entries";
                return Err(self.fault(cause));
            }
        };
        if banner.symmetry != Symmetry::General && rows != columns {
            return Err(self.fault("a symmetric matrix must be square"));
        }
        Ok((rows, columns, listed))
    }

    fn entries(
        &mut self,
        banner: &Banner,
        rows: usize,
        columns: usize,
        listed: Option<usize>,
    ) -> Result<(Vec<Entry>, String), Error> {
        // A dense file goes down each column, from the diagonal if it has only one half.
        let top = |column| match banner.symmetry {
            Symmetry::General => 0,
            Symmetry::Symmetric => column,
            Symmetry::Skew => column + 1,
        };
        let mut dense =
            (0..columns).flat_map(|column| (top(column)..rows).map(move |row| (row, column)));
        let expected = listed.unwrap_or_else(|| dense.clone().count());
        if expected > rows * columns {
            return Err(self.fault("the size line gives more entries than the matrix has"));
        }
        let (mut entries, mut digits, mut parser) = (Vec::new(), String::new(), Parser::new(None));
        for found in 0..expected {
            if !self.next()? {
                return Err(self.fault(format!("it ends after {found} of {expected} entries")));
            }
            let row = (banner.is_vector && listed.is_some()).then_some("1");
            let mut words = row.into_iter().chain(self.words());
            let mut index =
                |size| words.next()?.parse::<usize>().ok()?.checked_sub(1).filter(|&i| i < size);
            let place =
                if listed.is_some() { index(rows).zip(index(columns)) } else { dense.next() };
            let value = if banner.is_pattern { Some("1") } else { words.next() };
            let (Some((row, column)), Some(value), None) = (place, value, words.next()) else {
                return Err(self.fault(match listed {
                    Some(_) => {
                        "an entry is a row and a column, from 1 and within the size, and a value"
                    }
                    None => "each line must have one value",
                }));
            };
            let number = parser.parse(value).map_err(|kind| self.error(kind))?.as_number();
            let entry = |cell, negative| Entry {
                cell,
                line: self.number,
                digits: (digits.len(), number.digits.len() as u16),
                exponent: number.exponent as i16,
                negative,
            };
            entries.push(entry(row * columns + column, number.negative));
            let flips = banner.symmetry == Symmetry::Skew && number != ZERO;
            if row == column && flips {
                return Err(self.fault("the diagonal of a skew-symmetric matrix is zero"));
            }
            if row != column && banner.symmetry != Symmetry::General {
                entries.push(entry(column * columns + row, number.negative != flips));
            }
            digits.push_str(number.digits);
            if digits.len() > MAX_SPARSE_DIGITS {
                return Err(
                    self.error(ErrorKind::OverLimit { what: "digits", limit: MAX_SPARSE_DIGITS })
                );
            }
        }
        if self.next()? {
            return Err(self.fault(format!("there is more after the {expected} entries")));
        }
        Ok((entries, digits))
    }

    /// Moves to the next line that is neither blank nor a comment.
    fn next(&mut self) -> Result<bool, Error> {
        let Feed { text, comments, .. } = &mut *self.feed;
        loop {
            comments.skip(text, always)?;
            let number = text.line();
            if !text.read_line(&mut self.line)? {
                return Ok(false);
            }
            self.number = number;
            match self.line.trim_start().as_bytes() {
                [] | [b'%', b'%', ..] => {}
                [b'%', ..] => comments.count += 1,
                _ => return Ok(true),
            }
        }
    }

    fn words(&self) -> impl Iterator<Item = &str> {
        self.line.split_whitespace()
    }

    fn fault(&self, cause: impl Into<String>) -> Error {
        self.error(ErrorKind::MatrixMarket(cause.into()))
    }

    fn error(&self, kind: ErrorKind) -> Error {
        kind.on_line(self.feed.text.name(), self.number)
    }
}
