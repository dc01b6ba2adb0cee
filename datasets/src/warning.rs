//! What in a file deserves a look.

use std::fmt;

use pir_text::printable;

use crate::phrase::{counted, delimiter_name, listed, quoted};

/// Something odd that did not stop the reading. It displays as one line that is safe for a
/// terminal. A file gives at most one warning of each kind.
#[derive(Clone, Debug)]
pub struct Warning(pub(crate) Concern);

#[derive(Clone, Debug)]
pub(crate) enum Concern {
    /// With the encoding that the text looks most like, if that is another.
    AssumedEncoding(Option<&'static str>),
    CutUrls(u8),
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
    /// Of one among several files or sheets, by its name.
    InPart(String, Box<Warning>),
    EmptyPart,
    MoreWarnings(u64),
    OtherFiles(Vec<String>),
    MissingRanges(usize),
    OtherArrays(Vec<String>),
    ArraysAsValues(Vec<String>),
    OtherElements(Vec<String>),
    Footer(u64),
    MismatchedAliases(Lines),
    AssumedRange([String; 2]),
    DoubtfulRange(String),
    NeedsIndicator(Lines),
    UnheldRules(Lines),
    KeysInColumns,
    RowAsHeader(u64),
    NameAsHeader(u64),
    ZeroAsValue(u64),
    IndexAsNumbers,
    EmptyRow(u64),
    OtherColumns(Vec<String>),
    ListOfConstants(u64),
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
            Concern::CutUrls(delimiter) => write!(
                f,
                "the file is read as {}, but each line could be one URL; --format list keeps lines whole, and --delimiter settles that they are split",
                delimiter_name(*delimiter)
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
                write!(f, "the key is empty in {lines}; only export finds them, but see --also-key")
            }
            Concern::NestedRecords(name) => write!(
                f,
                "each member is read as one record, though {} has an array of objects inside; --sheet {}.NAME loads that array",
                quoted(name),
                printable(name)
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
            Concern::ZeroAsValue(line) => write!(
                f,
                "the 0 in line {line} is read as a value only because the length is then right; if it is a header, as pandas writes one, a value is missing, and if not, add --no-header"
            ),
            Concern::IndexAsNumbers => f.write_str(
                "column 1 is read as numbers, but looks like an index; if it is one, add --row-labels, and if not, --no-row-labels",
            ),
            Concern::EmptyRow(line) => write!(
                f,
                "line {line} has only empty cells, and is left out; if it is a row whose numbers are missing, fill it in"
            ),
            Concern::OtherColumns(names) => {
                write!(f, "these columns are not used: {}", listed(names))
            }
            Concern::ListOfConstants(count) => write!(
                f,
                "the file has {count} numbers and no variable, so it is read as their sum; if they are coefficients, write each with its power, as in 1 - 2*x - 3*x^2"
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
            Concern::InPart(name, warning) => write!(f, "{}: {warning}", printable(name)),
            Concern::EmptyPart => f.write_str("there are no records in it"),
            Concern::MoreWarnings(count) => write!(f, "other files have {}", counted(*count, "more warning")),
            Concern::OtherFiles(names) => write!(f, "files of the folder are left out: {}", listed(names)),
            Concern::MissingRanges(count) => write!(
                f,
                "the folder has {count} of the 1048576 ranges of five digits; if a download stopped early, the hashes of the others will be reported as absent"
            ),
            Concern::OtherArrays(names) => {
                write!(f, "other arrays are left out; repeat --sheet to load them too: {}", listed(names))
            }
            Concern::ArraysAsValues(names) => write!(
                f,
                "each member is read as one record, so no lookup finds what is in its array; --sheet loads one of {}",
                listed(names)
            ),
            Concern::OtherElements(names) => write!(
                f,
                "elements outside the records are left out; --sheet, repeated, names the records: {}",
                listed(names)
            ),
            Concern::Footer(line) => write!(f, "skipped line {line} as a footer, since it has no key"),
            Concern::MismatchedAliases(lines) => {
                write!(f, "kept {lines} with a key that does not suit --match, under their other keys")
            }
            Concern::AssumedRange([first, last]) => write!(
                f,
                "each row is read as the range from column {} to column {}; if it is one address, add --range-end {0}",
                quoted(first),
                quoted(last)
            ),
            Concern::DoubtfulRange(last) => write!(
                f,
                "each key is read as one address; if it starts a range, add --range-end {}",
                quoted(last)
            ),
            Concern::NeedsIndicator(lines) => write!(
                f,
                "passed over {lines} with an address, a path, an anchor or an exception, so lookups do not follow those rules; --match indicator keeps them"
            ),
            Concern::UnheldRules(lines) => {
                write!(f, "passed over {lines} whose rule names no one host, or has an unknown option; no lookup finds what they block")
            }
            Concern::NameAsHeader(line) => write!(
                f,
                "line {line} is read as the header, and only the first column as the name; --format list takes each whole line for a name, and --key names the columns"
            ),
            Concern::RowAsHeader(line) => {
                write!(f, "line {line} is read as the header, and is not looked up; if it is a row, add --no-header")
            }
            Concern::KeysInColumns => f.write_str(
                "the file looks like a table, but each whole line is looked up as one key; --key-column COLUMN looks up one of its columns",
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
