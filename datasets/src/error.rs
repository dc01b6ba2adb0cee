//! What can be wrong with an input, where, and what to do about it.

use std::{fmt, io};

use pir_text::{Mismatch, Place, printable};

use crate::limits::{
    FREELY_UNPACKED_BYTES, MAX_COLUMNS, MAX_COPIES_BYTES, MAX_DIGITS, MAX_RECORD_BYTES,
    MAX_UNPACK_RATIO,
};
use crate::phrase::{counted, listed, quoted};

/// An input that cannot be read. It displays as one line, safe for a terminal, with the file,
/// the place, the cause and the remedy.
#[derive(Debug)]
pub struct Error(Box<Located>);

#[derive(Debug)]
struct Located {
    file: Option<String>,
    line: Option<u64>,
    column: Option<usize>,
    kind: ErrorKind,
    /// What else the reader of this format has to say.
    hints: Vec<String>,
}

impl Error {
    /// The cause.
    pub fn kind(&self) -> &ErrorKind {
        &self.0.kind
    }

    /// The line at fault, where there is one.
    pub fn line(&self) -> Option<u64> {
        self.0.line
    }

    pub(crate) fn hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hints.push(hint.into());
        self
    }

    /// For a fault that is confined to one row of a table.
    pub(crate) fn or_skip(self) -> Self {
        self.hint("--skip-bad-rows loads the other rows")
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = &self.0.file {
            f.write_str(&printable(file))?;
            if let Some(line) = self.0.line {
                write!(f, ", line {line}")?;
            }
            if let Some(column) = self.0.column {
                write!(f, ", column {column}")?;
            }
            f.write_str(": ")?;
        }
        f.write_str(&printable(&self.0.kind.to_string()))?;
        self.0.hints.iter().try_for_each(|hint| write!(f, "; {}", printable(hint)))
    }
}

impl std::error::Error for Error {}

/// The cause of an [`Error`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's message says what it and its fields mean")]
pub enum ErrorKind {
    #[error("cannot read it: {0}")]
    Io(io::Error),
    #[error("there are no records in it")]
    Empty,
    #[error(
        "it has a header and no records; if that row is a record, add --no-header or --format list"
    )]
    OnlyHeader,
    #[error("{} is not a format; use csv, tsv, json, jsonl, xml, xlsx, list, hosts, adblock, dnsmasq, unbound, rpz, pgs, mtx or npy", quoted(.0))]
    UnknownFormat(String),
    #[error("{} is not an encoding; use a name such as utf-8, utf-16le, windows-1251 or shift_jis", quoted(.0))]
    UnknownEncoding(String),
    #[error("the delimiter must be one ASCII character other than a quote or a line end")]
    BadDelimiter,
    #[error("{option} does not apply to {what}; leave it out, or name another --format")]
    UselessOption { option: &'static str, what: &'static str },
    #[error("--by-row and --key exclude each other; give one of them")]
    KeyAndByRow,
    #[error("it is {what}, which cannot be read here; {remedy}")]
    Unsupported { what: &'static str, remedy: &'static str },
    #[error("it is not valid {0}; mend that line, or name the real encoding with --encoding")]
    Undecodable(&'static str),
    #[error(
        "it is not UTF-8, and does not look like Windows-1252; name its encoding with --encoding"
    )]
    UnclearEncoding,
    #[error("the {container} is damaged or cut short ({}); get a fresh copy", printable(.cause))]
    Damaged { container: &'static str, cause: String },
    #[error(
        "it unpacks to more than {} MiB and more than {MAX_UNPACK_RATIO} times its size; if that is right, unpack it or save it as CSV first",
        FREELY_UNPACKED_BYTES >> 20
    )]
    UnpacksTooFar,
    #[error(
        "the record is longer than the limit of {} MiB; shorten it, or check --format",
        MAX_RECORD_BYTES >> 20
    )]
    RecordTooLong,
    #[error("it passes the limit of {limit} {what}")]
    OverLimit { what: &'static str, limit: usize },
    #[error(
        "a quote opens on this line and is not closed at the end of a cell; close it, and double any quote inside the cell"
    )]
    UnclosedQuote,
    #[error("invalid JSON: {}; mend it, or name another --format", printable(.0))]
    Json(String),
    #[error("it has several arrays of records ({}); choose with --sheet NAME, repeated for more than one, or add --key key to read each member as one record", listed(.0))]
    SeveralArrays(Vec<String>),
    #[error("it has no {what} {}; --sheet takes one of {}", quoted(.name), listed(.available))]
    UnknownSheet { what: &'static str, name: String, available: Vec<String> },
    #[error("it has no column {}; --key takes a number from 1 or one of {}, and is repeated for a key of several", quoted(.name), listed(.columns))]
    UnknownColumn { name: String, columns: Vec<String> },
    #[error("{} fits several columns ({}); give --key the exact name or a number", quoted(.name), listed(.columns))]
    AmbiguousColumn { name: String, columns: Vec<String> },
    #[error("the key {} is an array or an object; choose another member with --key, such as a.b for one inside it, or use --by-row", quoted(.0))]
    NestedKey(String),
    #[error("the key {} occurs twice in this record; remove one", quoted(.0))]
    RepeatedMember(String),
    #[error(
        "the formula has no stored result; open the workbook in a spreadsheet program, recalculate and save it"
    )]
    UncalculatedFormula,
    #[error("{} is not a number, and one cell alone is not taken for a label; mend or remove it, or give the matrix both row labels and a header that starts with an empty cell", quoted(.0))]
    LoneLabel(String),
    #[error("a number is missing; write 0 for zero")]
    MissingNumber,
    #[error("{} is not a number; write it like 12, -0.5 or 1.5e-3, with no thousands separator or unit", quoted(.0))]
    NotANumber(String),
    #[error("the mark in {} may separate thousands or decimals; use one decimal mark throughout and no thousands separator", quoted(.0))]
    AmbiguousNumber(String),
    #[error("{} passes the limit of {MAX_DIGITS} digits or a power of ten of ±{MAX_DIGITS}", quoted(.0))]
    HugeNumber(String),
    #[error("the row has {}, not {expected}; make all rows equally long", counted(*.found as u64, "cell"))]
    Ragged { expected: usize, found: usize },
    #[error("{} stands where the other rows have a label; give every row a label, or none", quoted(.0))]
    NotALabel(String),
    #[error("the label {} occurs twice; give each column one", quoted(.0))]
    RepeatedLabel(String),
    #[error("the matrix has no column {}; its columns are {}", quoted(.label), listed(.labels))]
    UnknownLabel { label: String, labels: Vec<String> },
    #[error("there is no value for {}; every column of the matrix needs one", listed(.0))]
    MissingLabels(Vec<String>),
    #[error(
        "the matrix has no column labels to match; write one number a line, and add --delimiter ';' if these commas are decimal marks"
    )]
    NoLabels,
    #[error("the vector has {}, but the matrix has {}", counted(*.found as u64, "value"), counted(*.expected as u64, "column"))]
    WrongLength { expected: usize, found: usize },
    #[error("unexpected {}; {remedy}", printable(.found))]
    Polynomial { found: String, remedy: &'static str },
    #[error("--header and --no-header exclude each other; give one of them")]
    HeaderAndNoHeader,
    #[error("--columns takes a number from 1 to {MAX_COLUMNS}")]
    BadColumns,
    #[error("the archive has several files ({}); choose one with --sheet NAME", listed(.0))]
    SeveralFiles(Vec<String>),
    #[error("the key {} is empty in every record, so no lookup could find one; choose another with --key, or use --by-row", listed(.0))]
    NoKeys(Vec<String>),
    #[error(
        "the line is not an address and its names, as in a hosts file; mend it, or name another --format"
    )]
    NotAHost,
    #[error("it is not a Matrix Market file that can be read: {0}")]
    MatrixMarket(String),
    #[error("it is not a scoring file that can be read: {0}")]
    Scoring(String),
    #[error(
        "the index should be {expected} here; list the rows in order, or label them as the matrix's columns are"
    )]
    BrokenIndex { expected: usize },
    #[error(
        "it is a file of genotypes, but the matrix's columns name no effect alleles; load a PGS Catalog scoring file, or label the columns like rs123:A"
    )]
    NoAlleles,
    #[error("{} is not a genotype; write it like AG, or -- where there is none", quoted(.0))]
    NotAGenotype(String),
    #[error("it has no genotype for {missing} of the matrix's {}, such as {}; --missing-as-zero counts those as 0", counted(*.all as u64, "variant"), quoted(.example))]
    MissingVariants { missing: usize, all: usize, example: String },
    #[error("--match needs a key of one column; give one --key, and no --by-row")]
    MatchNeedsOneColumn,
    #[error("the key {} {problem}", quoted(.key))]
    MismatchedKey { key: String, problem: Mismatch },
    #[error("--by-row gives each record one key, so it excludes --also-key and --split")]
    SeveralAndByRow,
    #[error("a key of several columns has commas between its parts, so --split cannot be a comma")]
    SplitAtJoin,
    #[error("--range-end needs --match network or --match indicator")]
    RangeNeedsNetwork,
    #[error(
        "the record has {keys} keys and is stored under each, which passes the limit of {} MiB; in JSON or XML, --sheet a.b reads what is nested as records of its own",
        MAX_COPIES_BYTES >> 20
    )]
    TooManyKeys { keys: usize },
    #[error("invalid XML: {}; mend it, or get a fresh copy", printable(.0))]
    Xml(String),
    #[error("the line is not one that {0} has; mend it, or name another --format")]
    NotARule(&'static str),
    #[error("it has {}, and --column-names gives {given}", counted(*.found as u64, "column"))]
    WrongNames { given: usize, found: usize },
    #[error("its columns are {}, but what was read before it has {}; one table takes one kind of file", listed(.found), listed(.known))]
    UnlikeParts { found: Vec<String>, known: Vec<String> },
    #[error("it is not an array that can be read: {0}")]
    Array(String),
    #[error(
        "it has {rows} rows of {columns} numbers, and so is not one vector; --batch takes a vector in each row"
    )]
    NotAVector { rows: usize, columns: usize },
    #[error(
        "the row is empty, so the results below it would be out of step; fill it in or remove it"
    )]
    EmptyRow,
    #[error("it needs a header that names each column as one of the variables, which are {}", listed(.0))]
    UnnamedVariables(Vec<String>),
    #[error("{} divides by zero", quoted(.0))]
    ZeroDivisor(String),
}

impl ErrorKind {
    /// For text that came from an argument, not a file.
    pub(crate) fn alone(self) -> Error {
        Error(Box::new(Located {
            file: None,
            line: None,
            column: None,
            kind: self,
            hints: Vec::new(),
        }))
    }

    pub(crate) fn in_file(self, file: &str) -> Error {
        let mut error = self.alone();
        error.0.file = Some(file.to_owned());
        error
    }

    pub(crate) fn on_line(self, file: &str, line: u64) -> Error {
        let mut error = self.in_file(file);
        error.0.line = Some(line);
        error
    }

    pub(crate) fn at(self, file: &str, place: Place) -> Error {
        let mut error = self.on_line(file, place.line);
        error.0.column = Some(place.column);
        error
    }
}
