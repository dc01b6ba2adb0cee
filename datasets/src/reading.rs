//! Tells the user how a file was read.

use std::fmt;

use crate::phrase::{counted, delimiter_name, listed, quoted};
use crate::{Format, Warning};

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
    pub(crate) compression: Option<&'static str>,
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
    /// How many more files or sheets were read, of which only the counts are told.
    pub(crate) more_parts: u64,
}

/// The part of a file that holds the records.
#[derive(Clone, Debug)]
pub(crate) enum Part {
    Sheet(String),
    Array,
    ArrayUnder(String),
    Members,
    Elements(Vec<String>),
    /// The bits of a NumPy array's floats.
    Floats(u64),
    /// A column of weights, which is read as one row.
    Coefficients,
}

impl Reading {
    pub(crate) fn new(
        format: Format,
        compression: Option<&'static str>,
        member: Option<String>,
    ) -> Self {
        Self {
            format,
            compression,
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
            more_parts: 0,
        }
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.format.description())?;
        if let Some(compression) = self.compression {
            write!(f, ", {compression}")?;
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
            Some(Part::Elements(names)) => write!(f, ", the elements {}", listed(names))?,
            Some(Part::Floats(bits)) => {
                write!(f, ", each float{bits} as the shortest decimal that gives it back")?
            }
            Some(Part::Coefficients) => f.write_str(", a weight in each row, taken as one row")?,
            None => {}
        }
        if self.more_parts > 0 {
            write!(f, ", and {}", counted(self.more_parts, "more part"))?;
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
            (count, Format::Delimited) => {
                write!(f, ", {} of padding passed over", counted(count, "row"))?
            }
            (count, _) => write!(f, ", {} passed over", counted(count, "other rule"))?,
        }
        Ok(())
    }
}
