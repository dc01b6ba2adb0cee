//! Tells the user how a file was read, and what in it deserves a look.

use std::fmt;

use crate::Format;
use crate::phrase::{counted, listed, quoted};

/// What a reader gathers to tell the user.
pub(crate) struct Notes {
    pub(crate) file: String,
    pub(crate) reading: Reading,
    pub(crate) warnings: Vec<Warning>,
}

/// How a file was read. It displays as one line that is safe for a terminal, such as
/// `delimited text, gzip, UTF-8, semicolons, header on line 1`.
#[derive(Clone, Debug)]
pub struct Reading {
    pub(crate) format: Format,
    pub(crate) gzip: bool,
    /// The file of a zip archive.
    pub(crate) member: Option<String>,
    pub(crate) encoding: Option<&'static str>,
    pub(crate) fell_back: bool,
    pub(crate) delimiter: Option<u8>,
    /// Each row starts with a hash, an address or a code.
    pub(crate) keyed: bool,
    pub(crate) part: Option<Part>,
    pub(crate) title: Option<String>,
    pub(crate) header_line: Option<u64>,
    pub(crate) row_labels: bool,
    pub(crate) decimal_commas: bool,
    pub(crate) comments: u64,
    pub(crate) passed_over: u64,
}

/// The part of a file that holds the records.
#[derive(Clone, Debug)]
pub(crate) enum Part {
    Sheet(String),
    Array,
    ArrayUnder(String),
    Members,
}

impl Reading {
    pub(crate) fn new(format: Format, gzip: bool, member: Option<String>) -> Self {
        Self {
            format,
            gzip,
            member,
            encoding: None,
            fell_back: false,
            delimiter: None,
            keyed: false,
            part: None,
            title: None,
            header_line: None,
            row_labels: false,
            decimal_commas: false,
            comments: 0,
            passed_over: 0,
        }
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.format.description())?;
        if self.gzip {
            f.write_str(", gzip")?;
        }
        if let Some(member) = &self.member {
            write!(f, ", {} in a zip archive", quoted(member))?;
        }
        match self.encoding {
            _ if self.fell_back => f.write_str(", Windows-1252 (assumed)")?,
            Some(encoding) => write!(f, ", {encoding}")?,
            None => {}
        }
        if let Some(delimiter) = self.delimiter {
            write!(f, ", {}", delimiter_name(delimiter))?;
        }
        match &self.part {
            Some(Part::Sheet(name)) => write!(f, ", sheet {}", quoted(name))?,
            Some(Part::Array) => f.write_str(", an array")?,
            Some(Part::ArrayUnder(name)) => write!(f, ", the array under {}", quoted(name))?,
            Some(Part::Members) => f.write_str(", an object of key to value")?,
            None => {}
        }
        if let Some(title) = &self.title {
            write!(f, ", title {} skipped", quoted(title))?;
        }
        match (self.header_line, self.format) {
            (Some(line), _) => write!(f, ", header on line {line}")?,
            (None, Format::Delimited | Format::Xlsx) => f.write_str(", no header")?,
            (None, _) => {}
        }
        if self.row_labels {
            f.write_str(", row labels in column 1")?;
        }
        if self.decimal_commas {
            f.write_str(", decimal commas")?;
        }
        if self.comments > 0 {
            write!(f, ", {} skipped", counted(self.comments, "comment"))?;
        }
        match (self.passed_over, self.format) {
            (0, _) => {}
            (count, Format::Hosts) => write!(f, ", {} passed over", counted(count, "local name"))?,
            (count, _) => write!(f, ", {} passed over", counted(count, "other rule"))?,
        }
        Ok(())
    }
}

fn delimiter_name(delimiter: u8) -> String {
    match delimiter {
        b',' => "comma-separated".to_owned(),
        b';' => "semicolon-separated".to_owned(),
        b'\t' => "tab-separated".to_owned(),
        b'|' => "bar-separated".to_owned(),
        b':' => "colon-separated".to_owned(),
        b' ' => "space-separated".to_owned(),
        other => format!("separated by {}", quoted(&char::from(other).to_string())),
    }
}

/// Something odd that did not stop the reading. It displays as one line that is safe for a
/// terminal. A file gives at most one warning of each kind.
#[derive(Clone, Debug)]
pub struct Warning(pub(crate) Concern);

#[derive(Clone, Debug)]
pub(crate) enum Concern {
    /// With the encoding that the text looks most like, if that is another.
    AssumedEncoding(Option<&'static str>),
    RivalDelimiter {
        chosen: u8,
        rival: u8,
    },
    OtherSheets(Vec<String>),
    OtherMembers(Vec<String>),
    Title(Lines),
    DoubtfulHeader(u64),
    DoubtfulRecord(u64),
    UnnamedColumns(Vec<String>),
    RepeatedNames(Vec<String>),
    RepeatedHeader(Lines),
    Ragged {
        expected: usize,
        lines: Lines,
    },
    StrayQuotes(Lines),
    EmptyKeys(Lines),
    NestedRecords(String),
    NumericLabels(u64),
    CommentedKeys(Lines),
    HeaderAsKey(String),
    DoubtfulComments(Lines),
    DoubtfulRows(Lines),
    BadRows(Lines),
    DamagedRows(Lines),
    MismatchedKeys(Lines),
    TextAfterEnd(u64),
    UnsplitKeys {
        lines: Lines,
        example: String,
    },
    UnappliedFormats {
        lines: Lines,
        format: String,
    },
    ZeroFormulas(Lines),
    CountingRow(u64),
    SizeLine(u64),
    Variants {
        matched: usize,
        all: usize,
        by_position: usize,
    },
    MissingAsZero {
        missing: usize,
        all: usize,
    },
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Concern::AssumedEncoding(Some(likely)) => write!(
                f,
                "the file is not UTF-8, so it is read as Windows-1252, but it may be {likely}; if letters look wrong, add --encoding {likely}"
            ),
            Concern::AssumedEncoding(None) => f.write_str(
                "the file is not UTF-8, so it is read as Windows-1252; if letters look wrong, name its encoding with --encoding",
            ),
            Concern::RivalDelimiter { chosen, rival } => write!(
                f,
                "the file is read as {}, but could be {}; --delimiter settles it",
                delimiter_name(*chosen),
                delimiter_name(*rival)
            ),
            Concern::OtherSheets(names) => {
                write!(f, "only one sheet is read; --sheet chooses another: {}", listed(names))
            }
            Concern::OtherMembers(names) => {
                write!(f, "members beside the array of records are left out: {}", listed(names))
            }
            Concern::Title(lines) => write!(
                f,
                "skipped {lines} as a title above the header; --no-header keeps every row"
            ),
            Concern::DoubtfulHeader(line) => write!(
                f,
                "line {line} is read as the header but has values like those below it; if it is a record, add --no-header"
            ),
            Concern::DoubtfulRecord(line) => write!(
                f,
                "line {line} is read as a record, since it has values like those below it; if it is the header, add --header"
            ),
            Concern::UnnamedColumns(names) => write!(
                f,
                "the header has gaps, so columns are called by number: {}; if it takes two rows, join them",
                listed(names)
            ),
            Concern::RepeatedNames(names) => {
                write!(f, "the header repeats names, so later columns are called {}", listed(names))
            }
            Concern::RepeatedHeader(lines) => {
                write!(f, "the header comes again in {lines}, kept with the records")
            }
            Concern::Ragged { expected, lines } => write!(
                f,
                "kept whole {lines} with more or fewer than {}",
                counted(*expected as u64, "cell")
            ),
            Concern::StrayQuotes(lines) => {
                write!(f, "text follows a closing quote in {lines}, so those quotes are kept as text")
            }
            Concern::EmptyKeys(lines) => {
                write!(f, "the key is empty in {lines}; export has such rows, but no lookup finds them")
            }
            Concern::NestedRecords(name) => write!(
                f,
                "each member is read as one record, though {} has an array of objects inside; to load that array, first extract it, with jq for example",
                quoted(name)
            ),
            Concern::NumericLabels(line) => write!(
                f,
                "line {line} is read as a row of numbers; if it is the header, add --header, and if not, add --no-header"
            ),
            Concern::CommentedKeys(lines) => write!(
                f,
                "a # starts a comment in {lines}; if it is part of a key, put the line in double quotes"
            ),
            Concern::HeaderAsKey(key) => write!(
                f,
                "the first key, {}, is the name of the table's key; if that line is a header, remove it",
                quoted(key)
            ),
            Concern::DoubtfulComments(lines) => write!(
                f,
                "skipped a comment that may be data in {lines}; --comment '' keeps every line, and --comment PREFIX names the marks"
            ),
            Concern::DoubtfulRows(lines) => write!(
                f,
                "kept {lines} with a comment's mark but the shape of a record; --comment PREFIX skips such lines"
            ),
            Concern::BadRows(lines) => {
                write!(f, "skipped {lines} that could not be read; no lookup finds them")
            }
            Concern::DamagedRows(lines) => {
                write!(f, "skipped {lines} with bytes of another encoding; no lookup finds them")
            }
            Concern::MismatchedKeys(lines) => {
                write!(f, "skipped {lines} whose key does not suit --match; no lookup finds them")
            }
            Concern::TextAfterEnd(line) => write!(
                f,
                "a Ctrl-Z on line {line} ends the file, and the text after it is left out; if that is data, remove the Ctrl-Z"
            ),
            Concern::UnsplitKeys { lines, example } => write!(
                f,
                "the key looks like an unsplit line in {lines}, so a reader must type all of {}; --delimiter, --columns or --format may split it",
                quoted(example)
            ),
            Concern::UnappliedFormats { lines, format } => write!(
                f,
                "the plain value stands for a format such as {} in {lines}; to load what the sheet shows, save it as CSV",
                quoted(format)
            ),
            Concern::ZeroFormulas(lines) => write!(
                f,
                "formulas give 0 in {lines}, and may never have been calculated; open the workbook in a spreadsheet program, recalculate and save it"
            ),
            Concern::CountingRow(line) => write!(
                f,
                "line {line} is read as a row of numbers, but counts the columns; if it is the header, add --header, and if not, --no-header"
            ),
            Concern::SizeLine(line) => write!(
                f,
                "line {line} is read as a row of numbers, but could be a Matrix Market size line; if it is, add --format mtx, and if not, --format csv"
            ),
            Concern::Variants { matched, all, by_position } => {
                write!(f, "matched {matched} of {}", counted(*all as u64, "variant"))?;
                if matched < all {
                    f.write_str(", and counted the others as 0")?;
                }
                f.write_str("; strands are not flipped, so both files must use the same one")?;
                if *by_position > 0 {
                    write!(f, "; {by_position} matched by position, which needs the same genome build")?;
                }
                Ok(())
            }
            Concern::MissingAsZero { missing, all } => write!(
                f,
                "matched {} of {}, and counted the others as 0",
                all - missing,
                counted(*all as u64, "column")
            ),
        }
    }
}

/// A count of rows, with the lines of the first few.
#[derive(Clone, Debug, Default)]
pub(crate) struct Lines {
    first: Vec<u64>,
    count: u64,
}

impl Lines {
    pub(crate) fn count(&self) -> u64 {
        self.count
    }

    pub(crate) fn add(&mut self, line: u64) {
        self.count += 1;
        if self.first.len() < 10 {
            self.first.push(line);
        }
    }

    /// The warning about these rows, if there are any.
    pub(crate) fn warn(self, concern: impl FnOnce(Self) -> Concern) -> Option<Warning> {
        (self.count > 0).then(|| Warning(concern(self)))
    }
}

impl fmt::Display for Lines {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<_> = self.first.iter().map(|line| format!("line {line}")).collect();
        let more = if self.count > lines.len() as u64 { ", …" } else { "" };
        write!(f, "{} ({}{more})", counted(self.count, "row"), lines.join(", "))
    }
}
