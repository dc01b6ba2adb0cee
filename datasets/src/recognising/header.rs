//! Finds a table's header below any title, and names its columns.

use std::collections::{HashMap, HashSet};

use crate::decoding::number::is_number;
use crate::key::bare_name;
use crate::limits::MAX_COLUMNS;
use crate::reading::Notes;
use crate::recognising::first_row::FirstRow;
use crate::recognising::grid::{Record, is_blank, mode};
use crate::recognising::kind::Kind;
use crate::recognising::rows::Rows;
use crate::warning::{Concern, Lines};
use crate::{Error, ErrorKind, Format, KeyOptions, ReadOptions, Warning};

pub(crate) struct Header {
    /// The row that names the columns.
    pub(crate) row: Option<Record>,
    /// The cells of a regular row, not counting a trailing delimiter.
    pub(crate) width: usize,
    /// The cells of a regular row as it is written.
    pub(crate) written_width: usize,
    pub(crate) names: Names,
}

impl Header {
    /// Takes the title and the header, if there are any, off the top of `rows`.
    pub(crate) fn take(
        rows: &mut Rows<'_>,
        options: &ReadOptions,
        keys: &KeyOptions,
        notes: &mut Notes,
    ) -> Result<Self, Error> {
        let mut header = Self::find(rows, options, keys, notes)?;
        if let given @ [_, ..] = &options.column_names[..] {
            if !(header.width..=header.written_width.max(header.width)).contains(&given.len()) {
                let kind = ErrorKind::WrongNames { given: given.len(), found: header.width };
                return Err(kind.in_file(&notes.file));
            }
            header.width = given.len();
            header.names = Names::default();
            header.names.extend(given.iter().map(|name| name.trim()));
        }
        Ok(header)
    }

    fn find(
        rows: &mut Rows<'_>,
        options: &ReadOptions,
        keys: &KeyOptions,
        notes: &mut Notes,
    ) -> Result<Self, Error> {
        if rows.ahead().is_empty() {
            return Err(ErrorKind::Empty.in_file(&notes.file));
        }
        let mut names = Names::default();
        let fixed: &[&str] = match notes.reading.format {
            Format::List if !options.header => &["line"],
            _ => rows.columns(),
        };
        if !fixed.is_empty() {
            fixed.iter().for_each(|name| names.push(name));
            return Ok(Self { row: None, width: fixed.len(), written_width: fixed.len(), names });
        }
        let has_none = options.no_header || !(options.header || options.column_names.is_empty());
        let row = if has_none { None } else { take_row(rows, options, keys, notes)? };
        let Some(row) = row else {
            let written_width = mode(rows.ahead().iter().map(Record::len)).0;
            let widest = rows.ahead().iter().map(Record::extent).max().unwrap_or(0);
            let width = match notes.reading.format {
                Format::Xlsx => widest,
                _ => widest.clamp(written_width - 1, written_width),
            };
            names.cover(width, &notes.file, rows.ahead()[0].line)?;
            return Ok(Self { row: None, width, written_width, names });
        };

        notes.reading.header_line = Some(row.line);
        if rows.ahead().is_empty() {
            return Err(ErrorKind::OnlyHeader.in_file(&notes.file));
        }
        let widest = rows.ahead().iter().map(Record::extent).max().unwrap_or(0);
        // A sheet does not store the empty cells at the end of its header.
        let written_width =
            if notes.reading.format == Format::Xlsx { widest.max(row.len()) } else { row.len() };
        let width = widest.clamp(row.extent(), written_width);
        check_width(width, &notes.file, row.line)?;
        let renamed = names.extend((0..width).map(|index| row.cell(index).trim()));
        let unnamed = (1..width).filter(|&index| is_blank(row.cell(index)));
        let unnamed: Vec<_> = unnamed.map(|index| names.list[index].clone()).collect();
        if !unnamed.is_empty() {
            notes.warnings.push(Warning(Concern::UnnamedColumns(unnamed)));
        }
        if !renamed.is_empty() {
            notes.warnings.push(Warning(Concern::RepeatedNames(renamed)));
        }
        Ok(Self { row: Some(row), width, written_width, names })
    }
}

/// Takes off any title, and then the row or the comment that names the columns, if one does.
fn take_row(
    rows: &mut Rows<'_>,
    options: &ReadOptions,
    keys: &KeyOptions,
    notes: &mut Notes,
) -> Result<Option<Record>, Error> {
    let starts_with_key = |row: &Record| Kind::of(row.cell(0)).is_identifier();
    if !rows.ahead().iter().take(2).all(starts_with_key) {
        let title = title_len(rows.ahead());
        skip_title(rows, title, notes);
    }
    let caption = rows.caption();
    let [top, below @ ..] = rows.ahead() else { return Ok(None) };
    let first = FirstRow::of(top, below);
    let names_key = |row: &Record| {
        let wanted = keys.columns.iter().filter(|name| name.trim().parse::<usize>().is_err());
        let is_in_row = |name: &String| row.cells().iter().any(|c| bare_name(c) == bare_name(name));
        wanted.clone().next().is_some() && wanted.clone().all(is_in_row)
    };

    if let Some(caption) = caption.filter(|_| !names_key(top)) {
        let is_header = match first {
            _ if names_key(&caption.row) => true,
            FirstRow::Unclear => !caption.is_prose && !options.header,
            _ => first.is_record(),
        };
        if is_header {
            return Ok(Some(caption.row));
        }
    }
    let (is_header, concern) = match first {
        _ if options.header || names_key(top) => (true, None),
        FirstRow::Header => (true, None),
        FirstRow::Unclear | FirstRow::DoubtfulHeader if notes.reading.keyed => (false, None),
        FirstRow::Unclear => (true, None),
        FirstRow::DoubtfulHeader => (true, Some(Concern::DoubtfulHeader(top.line))),
        FirstRow::DoubtfulRecord if notes.reading.keyed => (false, None),
        FirstRow::DoubtfulRecord => (false, Some(Concern::DoubtfulRecord(top.line))),
        FirstRow::Record => (false, None),
    };
    notes.warnings.extend(concern.map(Warning));
    let mut row = Record::default();
    Ok((is_header && rows.read(&mut row)?).then_some(row))
}

pub(crate) fn skip_title(rows: &mut Rows<'_>, len: usize, notes: &mut Notes) {
    let title = &rows.ahead()[..len];
    let mut lines = Lines::default();
    title.iter().for_each(|row| lines.add(row.line));
    notes.reading.title = title.first().map(|row| row.cell(0).trim().to_owned());
    notes.warnings.extend(lines.warn(Concern::Title));
    rows.skip(len);
}

/// How many rows stand above the header. A header can be narrower than its table too, so being
/// narrow is never enough to make a row a title.
fn title_len(rows: &[Record]) -> usize {
    let width = mode(rows.iter().map(Record::extent).filter(|&extent| extent > 1)).0;
    let is_heading = |row: &Record| {
        row.extent() == 1 || (row.cell(0).starts_with("# ") && row.extent() != width)
    };
    let headings = rows.iter().take_while(|row| is_heading(row)).count();
    let notes = rows[headings..].iter().take_while(|row| row.extent() < width).count();
    let wordy = |row: &Record| !row.cells().iter().any(is_number);

    // Notes such as `Exported,2024-05-01` need a gap or a change of type to set them apart.
    if let [header, first, ..] = &rows[headings + notes..]
        && notes > 0
        && wordy(header)
        && header.cells().iter().take(width).all(|cell| !is_blank(cell))
        && ((header.after_blank && !first.after_blank && notes < rows.len() / 2 + 2)
            || (!wordy(first)
                && rows[headings..][..notes].iter().all(|row| row.extent() * 2 <= width)))
    {
        return headings + notes;
    }
    match &rows[headings..] {
        // A column of single cells with a stray delimiter here and there has no title.
        table @ [header, _, ..]
            if table.iter().filter(|row| row.extent() > 1).count() * 2 > table.len() =>
        {
            let unpadded = rows[..headings].iter().all(|row| row.len() < header.len());
            let titled =
                wordy(header) || (!is_number(header.cell(0)) && (unpadded || header.after_blank));
            // `name,` above two columns of words is a header that lacks a name.
            let half_header = headings == 1
                && width == 2
                && !unpadded
                && !header.after_blank
                && !rows[0].cell(0).trim().contains(' ')
                && table.iter().all(wordy);
            if titled && !half_header { headings } else { 0 }
        }
        _ => 0,
    }
}

/// Column names, none empty and no two alike.
#[derive(Default)]
pub(crate) struct Names {
    list: Vec<String>,
    taken: HashSet<String>,
    /// The last suffix given to each name, so that many equal names take linear time.
    suffixes: HashMap<String, usize>,
}

impl Names {
    pub(crate) fn as_slice(&self) -> &[String] {
        &self.list
    }

    pub(crate) fn into_vec(self) -> Vec<String> {
        self.list
    }

    /// Names columns by number until there are `width`.
    pub(crate) fn cover(&mut self, width: usize, file: &str, line: u64) -> Result<(), Error> {
        check_width(width, file, line)?;
        while self.list.len() < width {
            self.push("");
        }
        Ok(())
    }

    /// Adds a header's names, and returns the new names of those that it repeats.
    fn extend<'a>(&mut self, names: impl Iterator<Item = &'a str> + Clone) -> Vec<String> {
        // A made-up name must not take one that a later column has of its own.
        let mut unplaced: HashSet<_> = names.clone().filter(|name| !name.is_empty()).collect();
        self.taken.extend(unplaced.iter().map(|&name| name.to_owned()));
        let mut renamed = Vec::new();
        for name in names {
            if unplaced.remove(name) {
                self.list.push(name.to_owned());
                continue;
            }
            self.push(name);
            if !name.is_empty() {
                renamed.extend(self.list.last().cloned());
            }
        }
        renamed
    }

    fn push(&mut self, name: &str) {
        let base =
            if name.is_empty() { (self.list.len() + 1).to_string() } else { name.to_owned() };
        let mut unique = base.clone();
        while !self.taken.insert(unique.clone()) {
            let suffix = self.suffixes.entry(base.clone()).or_insert(1);
            *suffix += 1;
            unique = format!("{base}_{suffix}");
        }
        self.list.push(unique);
    }
}

fn check_width(width: usize, file: &str, line: u64) -> Result<(), Error> {
    if width > MAX_COLUMNS {
        return Err(
            ErrorKind::OverLimit { what: "columns", limit: MAX_COLUMNS }.on_line(file, line)
        );
    }
    Ok(())
}
