//! Reads one sheet of an Excel workbook as rows, within bounds that `calamine` does not set.

mod cell;

use std::fmt::Display;
use std::io::{self, Cursor, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{Cell, DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxCellReader, XlsxError};

use crate::grid::{Grid, Record};
use crate::input::Stream;
use crate::key::find_column;
use crate::limits::{
    MAX_COLUMNS, MAX_RECORD_BYTES, MAX_STYLES_BYTES, MAX_UNPACKED_WORKBOOK_BYTES,
    MAX_WORKBOOK_BYTES, unpack_allowance,
};
use crate::{Error, ErrorKind, Place};

/// A zip archive's index is at its end, so the packed workbook is held in memory.
type Packed = Cursor<Vec<u8>>;

pub(crate) struct Workbook {
    file: String,
    book: Xlsx<Packed>,
    sheet: String,
    first_column: u32,
    /// Bytes and cells that the rows may come to. One shared string can fill any number of cells.
    allowance: u64,
}

impl Workbook {
    /// Opens the workbook at the sheet `wanted`, or else at its first visible one with a value.
    pub(crate) fn open(mut stream: Stream, wanted: Option<&str>) -> Result<Self, Error> {
        let mut packed = std::mem::take(&mut stream.head);
        stream.append(&mut packed, MAX_WORKBOOK_BYTES)?;
        let file = stream.name;
        let located = |kind: ErrorKind| kind.in_file(&file);
        let unpacked = check_archive(&packed).map_err(located)?;
        let mut book = guarded(|| Xlsx::new(Cursor::new(packed))).map_err(located)?;
        let sheet = choose_sheet(&mut book, wanted).map_err(located)?;
        let first_column = survey(&mut book, &sheet, &file)?;
        Ok(Self { file, book, sheet, first_column, allowance: unpack_allowance(unpacked) })
    }

    pub(crate) fn sheet(&self) -> &str {
        &self.sheet
    }

    pub(crate) fn other_sheets(&self) -> Vec<String> {
        visible_sheets(&self.book).into_iter().filter(|name| *name != self.sheet).collect()
    }

    pub(crate) fn rows(&mut self) -> Result<Sheet<'_>, Error> {
        let Self { file, book, sheet, first_column, allowance } = self;
        let cells = guarded(|| book.worksheet_cells_reader(sheet)).map_err(|k| k.in_file(file))?;
        let first_column = *first_column;
        Ok(Sheet {
            file,
            cells,
            first_column,
            allowance,
            pending: None,
            next_row: 0,
            finished: false,
        })
    }
}

/// Unpacks every part into nothing, since the sizes that an archive declares can lie, and
/// returns their total.
fn check_archive(packed: &[u8]) -> Result<u64, ErrorKind> {
    if packed.len() > MAX_WORKBOOK_BYTES {
        return Err(over_limit("MiB for a workbook; save it as CSV", MAX_WORKBOOK_BYTES));
    }
    if !packed.starts_with(b"PK") {
        let remedy = "leave out --format, or save it as xlsx without a password";
        return Err(ErrorKind::Unsupported { what: "not a plain xlsx workbook", remedy });
    }
    let mut archive = zip::ZipArchive::new(Cursor::new(packed)).map_err(damaged)?;
    let allowance = unpack_allowance(packed.len() as u64);
    let limit = allowance.min(MAX_UNPACKED_WORKBOOK_BYTES as u64);
    let (mut total, mut has_workbook) = (0, false);
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(part.name_raw()).to_ascii_lowercase();
        let size = io::copy(&mut part.take(limit - total + 1), &mut io::sink()).map_err(damaged)?;
        total += size;
        if total > allowance {
            return Err(ErrorKind::UnpacksTooFar);
        }
        if total > limit {
            let what = "MiB for an unpacked workbook; save it as CSV";
            return Err(over_limit(what, MAX_UNPACKED_WORKBOOK_BYTES));
        }
        if name.ends_with("styles.xml") && size > MAX_STYLES_BYTES as u64 {
            return Err(over_limit(
                "MiB for a workbook's styles; save it as CSV",
                MAX_STYLES_BYTES,
            ));
        }
        has_workbook |= name.contains("workbook") && name.ends_with(".xml");
    }
    if !has_workbook {
        let remedy = "unpack it, or save it as xlsx or CSV";
        return Err(ErrorKind::Unsupported { what: "a zip archive with no xlsx workbook", remedy });
    }
    Ok(total)
}

fn choose_sheet(book: &mut Xlsx<Packed>, wanted: Option<&str>) -> Result<String, ErrorKind> {
    if let Some(wanted) = wanted {
        let mut available = book.sheet_names();
        return match find_column(wanted, &available) {
            Ok(index) => Ok(available.swap_remove(index)),
            Err(_) => {
                Err(ErrorKind::UnknownSheet { what: "sheet", name: wanted.to_owned(), available })
            }
        };
    }
    // Many names can point at one large, empty part, so the search is short.
    for name in visible_sheets(book).into_iter().take(16) {
        let mut cells = guarded(|| book.worksheet_cells_reader(&name))?;
        if next_value(&mut cells)?.is_some() {
            return Ok(name);
        }
    }
    Err(ErrorKind::Empty)
}

/// Returns the leftmost column that has a value. The range that a sheet declares may be wrong,
/// and only this pass can tell an empty cell from a formula that was never calculated.
fn survey(book: &mut Xlsx<Packed>, sheet: &str, file: &str) -> Result<u32, Error> {
    let located = |kind: ErrorKind| kind.in_file(file);
    let mut cells = guarded(|| book.worksheet_cells_reader(sheet)).map_err(located)?;
    let mut first_column = u32::MAX;
    while let Some(cell) = guarded(|| cells.next_cell_with_formula_metadata()).map_err(located)? {
        let (row, column) = cell.pos;
        let place = Place { line: u64::from(row) + 1, column: column as usize + 1 };
        match cell.value {
            DataRef::Empty if cell.formula.is_some() => {
                return Err(ErrorKind::UncalculatedFormula.at(file, place));
            }
            DataRef::Empty => {}
            _ if place.column > MAX_COLUMNS => {
                return Err(
                    ErrorKind::OverLimit { what: "columns", limit: MAX_COLUMNS }.at(file, place)
                );
            }
            _ => first_column = first_column.min(column),
        }
    }
    Ok(first_column)
}

fn visible_sheets(book: &Xlsx<Packed>) -> Vec<String> {
    book.sheets_metadata()
        .iter()
        .filter(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible)
        .map(|sheet| sheet.name.clone())
        .collect()
}

/// A cell and the index of its style.
type Styled<'a> = (Cell<DataRef<'a>>, usize);

fn next_value<'a>(cells: &mut XlsxCellReader<'a, Packed>) -> Result<Option<Styled<'a>>, ErrorKind> {
    loop {
        match guarded(|| cells.next_cell_with_style_id())? {
            Some((cell, _)) if matches!(cell.get_value(), DataRef::Empty) => {}
            other => return Ok(other),
        }
    }
}

/// `calamine` does unchecked arithmetic on what it reads, so a panic counts as damage too.
fn guarded<T>(call: impl FnOnce() -> Result<T, XlsxError>) -> Result<T, ErrorKind> {
    catch_unwind(AssertUnwindSafe(call)).map_err(|_| damaged("malformed XML"))?.map_err(damaged)
}

fn damaged(cause: impl Display) -> ErrorKind {
    ErrorKind::Damaged {
        container: "workbook",
        cause: cause.to_string().chars().take(200).collect(),
    }
}

fn over_limit(what: &'static str, bytes: usize) -> ErrorKind {
    ErrorKind::OverLimit { what, limit: bytes >> 20 }
}

/// A sheet's rows. The size that the sheet declares is never allocated.
pub(crate) struct Sheet<'a> {
    file: &'a str,
    cells: XlsxCellReader<'a, Packed>,
    /// The empty columns to the left of this one are no part of the table.
    first_column: u32,
    allowance: &'a mut u64,
    /// The first cell of the next row.
    pending: Option<Styled<'a>>,
    next_row: u64,
    finished: bool,
}

impl Grid for Sheet<'_> {
    fn read(&mut self, record: &mut Record) -> Result<bool, Error> {
        record.clear();
        self.fill(record).map_err(|kind| kind.on_line(self.file, self.next_row.max(1)))
    }
}

impl<'a> Sheet<'a> {
    fn fill(&mut self, record: &mut Record) -> Result<bool, ErrorKind> {
        let Some(row) = self.peek()?.map(|(cell, _)| cell.get_position().0) else {
            return Ok(false);
        };
        let expected = std::mem::replace(&mut self.next_row, u64::from(row));
        if u64::from(row) > expected {
            // One blank row stands for all that the sheet leaves out.
            return Ok(true);
        }
        if u64::from(row) < expected {
            return Err(damaged("rows are out of order"));
        }
        self.next_row += 1;
        record.line = self.next_row;
        while self.peek()?.is_some()
            && let Some((cell, style)) = self.pending.take_if(|next| next.0.get_position().0 == row)
        {
            let column = cell.get_position().1.checked_sub(self.first_column).map(|c| c as usize);
            let Some(column) = column.filter(|&column| column >= record.len()) else {
                return Err(damaged("cells are out of order"));
            };
            record.resize(column);
            let start = record.text.len();
            cell::write(cell.get_value(), self.cells.styles().get(style), &mut record.text);
            if record.text.len() + column > MAX_RECORD_BYTES {
                return Err(ErrorKind::RecordTooLong);
            }
            record.mark(start, record.text.len());
        }
        let size = (record.text.len() + record.len()) as u64;
        *self.allowance = self.allowance.checked_sub(size).ok_or(ErrorKind::UnpacksTooFar)?;
        Ok(true)
    }

    fn peek(&mut self) -> Result<Option<&Styled<'a>>, ErrorKind> {
        if self.pending.is_none() && !self.finished {
            self.pending = next_value(&mut self.cells)?;
            self.finished = self.pending.is_none();
        }
        Ok(self.pending.as_ref())
    }
}
