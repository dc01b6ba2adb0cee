//! Reads one sheet of an Excel workbook as rows, within bounds that `calamine` does not set.

mod archive;
mod cell;
mod format;
mod integers;

use std::io::Cursor;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use calamine::{Cell, DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxCellReader, XlsxError};

use self::archive::{Archive, damaged};
use self::integers::{LongIntegers, is_long};
use crate::decoding::input::Stream;
use crate::key::find_column;
use crate::limits::{MAX_COLUMNS, MAX_RECORD_BYTES, MAX_WORKBOOK_BYTES, unpack_allowance};
use crate::recognising::grid::{Grid, Record};
use crate::warning::{Concern, Lines};
use crate::{Error, ErrorKind, Place, Warning};

/// A zip archive's index is at its end, so the packed workbook is held in memory.
type Packed = Cursor<Arc<[u8]>>;

pub(crate) struct Workbook {
    file: String,
    book: Xlsx<Packed>,
    sheet: String,
    first_column: u32,
    /// Bytes and cells that the rows may come to. One shared string can fill any number of cells.
    allowance: u64,
    /// The rows with formulas that give 0, if that is suspect.
    zero_formulas: Lines,
    unapplied: Unapplied,
    long: LongIntegers,
}

/// The rows with a number format that was not applied, and the first such format.
#[derive(Default)]
struct Unapplied {
    lines: Lines,
    format: String,
}

impl Workbook {
    /// Opens the workbook at the sheet `wanted`, or else at its first visible one with a value.
    pub(crate) fn open(mut stream: Stream, wanted: Option<&str>) -> Result<Self, Error> {
        let mut packed = std::mem::take(&mut stream.head);
        stream.append(&mut packed, MAX_WORKBOOK_BYTES)?;
        let file = stream.name;
        let located = |kind: ErrorKind| kind.in_file(&file);
        let Archive { unpacked, awaits_calculation } = Archive::check(&packed).map_err(located)?;
        let packed = Arc::<[u8]>::from(packed);
        let mut book = guarded(|| Xlsx::new(Cursor::new(packed.clone()))).map_err(located)?;
        let sheet = choose_sheet(&mut book, wanted).map_err(located)?;
        let (first_column, zero_formulas, has_long) =
            survey(&mut book, &sheet, &file, awaits_calculation)?;
        let long = has_long.then(|| LongIntegers::of(&packed, &sheet)).transpose();
        let long = long.map_err(located)?.unwrap_or_default();
        let (allowance, unapplied) = (unpack_allowance(unpacked), Unapplied::default());
        Ok(Self { file, book, sheet, first_column, allowance, zero_formulas, unapplied, long })
    }

    pub(crate) fn warnings(self) -> impl Iterator<Item = Warning> {
        let Unapplied { lines, format } = self.unapplied;
        let formats = lines.warn(|lines| Concern::UnappliedFormats { lines, format });
        self.zero_formulas.warn(Concern::ZeroFormulas).into_iter().chain(formats)
    }

    pub(crate) fn file(&self) -> &str {
        &self.file
    }

    pub(crate) fn sheet(&self) -> &str {
        &self.sheet
    }

    pub(crate) fn other_sheets(&self) -> Vec<String> {
        visible_sheets(&self.book).into_iter().filter(|name| *name != self.sheet).collect()
    }

    /// A matrix wants `numbers` as they are stored, whatever their format.
    pub(crate) fn rows(&mut self, numbers: bool) -> Result<Sheet<'_>, Error> {
        let Self { file, book, sheet, first_column, allowance, unapplied, long, .. } = self;
        let is_1904 = book.has_1904_epoch();
        let cells = guarded(|| book.worksheet_cells_reader(sheet)).map_err(|k| k.in_file(file))?;
        let first_column = *first_column;
        Ok(Sheet {
            file,
            cells,
            first_column,
            allowance,
            unapplied,
            long,
            is_1904,
            numbers,
            pending: None,
            next_row: 0,
            finished: false,
        })
    }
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

/// Returns the leftmost column that has a value, the rows whose formulas may never have been
/// calculated, and whether any number is long. The range that a sheet declares may be wrong, and only this pass sees formulas.
///
/// Libraries that write workbooks store no result for a formula, or else 0, and ask whoever opens
/// the file to calculate it.
fn survey(
    book: &mut Xlsx<Packed>,
    sheet: &str,
    file: &str,
    awaits_calculation: bool,
) -> Result<(u32, Lines, bool), Error> {
    let located = |kind: ErrorKind| kind.in_file(file);
    let mut cells = guarded(|| book.worksheet_cells_reader(sheet)).map_err(located)?;
    let (mut first_column, mut has_results, mut has_long) = (u32::MAX, false, false);
    let (mut zeros, mut first_zero, mut last_line) = (Lines::default(), None, 0);
    while let Some(cell) = guarded(|| cells.next_cell_with_formula_metadata()).map_err(located)? {
        let (row, column) = cell.pos;
        let place = Place { line: u64::from(row) + 1, column: column as usize + 1 };
        if cell.formula.is_some() && stored_number(&cell.value) == Some(0.0) {
            first_zero.get_or_insert(place);
            if std::mem::replace(&mut last_line, place.line) != place.line {
                zeros.add(place.line);
            }
        } else {
            has_results |= cell.formula.is_some();
        }
        has_long |= stored_number(&cell.value).is_some_and(is_long);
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
    match (first_zero, awaits_calculation, has_results) {
        (Some(place), true, false) => Err(ErrorKind::UncalculatedFormula.at(file, place)),
        (_, false, true) => Ok((first_column, Lines::default(), has_long)),
        _ => Ok((first_column, zeros, has_long)),
    }
}

fn stored_number(value: &DataRef<'_>) -> Option<f64> {
    match value {
        DataRef::Float(number) => Some(*number),
        DataRef::Int(number) => Some(*number as f64),
        DataRef::DateTime(moment) => Some(moment.as_f64()),
        _ => None,
    }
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

/// A sheet's rows. The size that the sheet declares is never allocated.
pub(crate) struct Sheet<'a> {
    file: &'a str,
    cells: XlsxCellReader<'a, Packed>,
    /// The empty columns to the left of this one are no part of the table.
    first_column: u32,
    allowance: &'a mut u64,
    unapplied: &'a mut Unapplied,
    long: &'a mut LongIntegers,
    is_1904: bool,
    numbers: bool,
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
        let mut is_as_shown = true;
        while self.peek()?.is_some()
            && let Some((cell, style)) = self.pending.take_if(|next| next.0.get_position().0 == row)
        {
            let column = cell.get_position().1.checked_sub(self.first_column).map(|c| c as usize);
            let Some(column) = column.filter(|&column| column >= record.len()) else {
                return Err(damaged("cells are out of order"));
            };
            record.resize(column);
            let start = record.text.len();
            let format = self.cells.styles().get(style).and_then(|s| s.number_format.as_ref());
            let is_plain =
                self.numbers && column > 0 && matches!(cell.get_value(), DataRef::Float(_));
            let code = format.filter(|_| !is_plain).map_or("General", |format| &format.format_code);
            let digits = stored_number(cell.get_value()).map(|number| self.long.digits_of(number));
            let id = format.and_then(|format| format.format_id);
            let style = cell::Style { code, id, is_1904: self.is_1904 };
            let is_shown = match digits.transpose()?.flatten() {
                Some(digits) => cell::write_digits(&digits, code, &mut record.text),
                None => cell::write(cell.get_value(), style, &mut record.text),
            };
            if !is_shown && !self.numbers {
                if self.unapplied.format.is_empty() {
                    self.unapplied.format = code.chars().take(100).collect();
                }
                is_as_shown = false;
            }
            if record.text.len() + column > MAX_RECORD_BYTES {
                return Err(ErrorKind::RecordTooLong);
            }
            record.mark(start, record.text.len());
        }
        if !is_as_shown {
            self.unapplied.lines.add(record.line);
        }
        // A sheet has no lines, so this is as near as it comes to a comment among numbers.
        if self.numbers && record.cell(0).starts_with("# ") && record.extent() == 1 {
            record.clear();
            record.push("");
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
