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
    /// One item a line, with `#` comments.
    List,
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
    /// A workbook's sheet, by name or number from 1, or the JSON member that holds the records.
    pub sheet: Option<String>,
    /// Every row is a record: there is no header and no title.
    pub no_header: bool,
}
