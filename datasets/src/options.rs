//! What a user can say about a file in place of letting it be detected.

use std::fmt;
use std::str::FromStr;

use crate::{Error, ErrorKind};

/// How a file lays out its records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Cells between commas, semicolons, tabs or bars.
    Delimited,
    /// An array, an array under one member, or an object of key to value.
    Json,
    /// One JSON value after another.
    JsonLines,
    /// An Excel workbook.
    Xlsx,
    /// One item a line.
    List,
    /// A hosts file, whose records are its names.
    Hosts,
    /// An adblock list, whose records are the domains that it blocks.
    Adblock,
    /// A scoring file of the PGS Catalog, as a matrix of one row.
    Pgs,
    /// A matrix in the Matrix Market format.
    MatrixMarket,
    /// XML, whose records are repeated elements. Each is given as a JSON object.
    Xml,
    /// The settings of dnsmasq, whose records are the domains that they name.
    Dnsmasq,
    /// The same for Unbound.
    Unbound,
    /// A response policy zone.
    Rpz,
    /// An array that NumPy has saved.
    Npy,
}

impl Format {
    pub(crate) fn description(self) -> &'static str {
        match self {
            Self::Delimited => "delimited text",
            Self::Json => "JSON",
            Self::JsonLines => "JSON Lines",
            Self::Xlsx => "xlsx",
            Self::List => "a list",
            Self::Hosts => "a hosts file",
            Self::Adblock => "an adblock list",
            Self::Pgs => "a PGS Catalog scoring file",
            Self::MatrixMarket => "a Matrix Market file",
            Self::Xml => "XML",
            Self::Dnsmasq => "a dnsmasq list",
            Self::Unbound => "an Unbound list",
            Self::Rpz => "a response policy zone",
            Self::Npy => "a NumPy array",
        }
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name.trim().to_ascii_lowercase().as_str() {
            "csv" | "tsv" | "psv" | "tab" | "delimited" => Ok(Self::Delimited),
            "json" => Ok(Self::Json),
            "jsonl" | "ndjson" | "jsonlines" | "json-lines" => Ok(Self::JsonLines),
            "xlsx" | "xlsm" | "excel" => Ok(Self::Xlsx),
            "list" | "lst" | "lines" => Ok(Self::List),
            "hosts" => Ok(Self::Hosts),
            "adblock" => Ok(Self::Adblock),
            "pgs" => Ok(Self::Pgs),
            "mtx" => Ok(Self::MatrixMarket),
            "npy" | "npz" => Ok(Self::Npy),
            "xml" => Ok(Self::Xml),
            "dnsmasq" => Ok(Self::Dnsmasq),
            "unbound" => Ok(Self::Unbound),
            "rpz" => Ok(Self::Rpz),
            _ => Err(ErrorKind::UnknownFormat(name.to_owned()).alone()),
        }
    }
}

/// The name that [`FromStr`] takes back.
impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Delimited => "csv",
            Self::Json => "json",
            Self::JsonLines => "jsonl",
            Self::Xlsx => "xlsx",
            Self::List => "list",
            Self::Hosts => "hosts",
            Self::Adblock => "adblock",
            Self::Pgs => "pgs",
            Self::MatrixMarket => "mtx",
            Self::Xml => "xml",
            Self::Dnsmasq => "dnsmasq",
            Self::Unbound => "unbound",
            Self::Rpz => "rpz",
            Self::Npy => "npy",
        })
    }
}

/// Overrides for detection. The default detects everything.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The format, in place of what the content and the name suggest.
    pub format: Option<Format>,
    /// A WHATWG encoding label, such as `windows-1251`. A byte-order mark outranks it.
    pub encoding: Option<String>,
    /// The ASCII character between cells. It implies [`Format::Delimited`].
    pub delimiter: Option<u8>,
    /// A workbook's sheet, by name or number from 1, a file of a zip archive, the JSON member
    /// that holds the records, or the XML element that each is.
    pub sheet: Option<String>,
    /// Further ones, whose records follow in the same table.
    pub more_sheets: Vec<String>,
    /// Names for the columns. The first row is then a record, unless `header` is set.
    pub column_names: Vec<String>,
    /// Every row is a record: there is no header and no title.
    pub no_header: bool,
    /// The first row names the columns, even if it looks like the rows below it.
    pub header: bool,
    /// Every line that starts with one of these is a comment, and no other line is. Without them,
    /// `#`, `;`, `!` and `//` start one unless the line looks like a row.
    pub comments: Option<Vec<String>>,
    /// Splits a row into at most this many cells, of which the last takes the rest of the line. It
    /// implies [`Format::Delimited`].
    pub columns: Option<usize>,
    /// Takes tabs for the delimiter if they split the rows, however well another does.
    pub prefer_tabs: bool,
    /// Leaves out the rows of a table that cannot be read, and lists them in a warning.
    pub skip_bad_rows: bool,
    /// Whether the first column of a matrix or of a batch has labels, whatever it looks like.
    pub row_labels: Option<bool>,
}

impl ReadOptions {
    /// Sets [`sheet`](Self::sheet) to the first of these, and [`more_sheets`](Self::more_sheets) to the rest.
    pub fn set_sheets(&mut self, sheets: impl IntoIterator<Item = String>) {
        let mut sheets = sheets.into_iter();
        self.sheet = sheets.next();
        self.more_sheets = sheets.collect();
    }

    pub(crate) fn sheets(&self) -> impl Iterator<Item = &String> {
        self.sheet.iter().chain(&self.more_sheets)
    }
}
