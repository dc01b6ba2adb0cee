//! A file or bytes from Python, and how to read them.

use std::path::PathBuf;

use pir_client::{Input, ReadOptions};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::error::parse;

#[derive(FromPyObject)]
pub(crate) enum Source {
    /// With the name that messages give them.
    Bytes(String, PyBackedBytes),
    Path(PathBuf),
}

/// `pir_client.Reading`.
#[derive(FromPyObject)]
pub(crate) struct Reading {
    format: Option<String>,
    encoding: Option<String>,
    delimiter: Option<char>,
    columns: Option<usize>,
    comments: Option<Vec<String>>,
    sheet: Option<Sheets>,
    column_names: Option<Vec<String>>,
    header: Option<bool>,
    skip_bad_rows: bool,
    row_labels: Option<bool>,
}

#[derive(FromPyObject)]
enum Sheets {
    One(String),
    Several(Vec<String>),
}

impl From<Source> for Input {
    fn from(source: Source) -> Self {
        match source {
            Source::Bytes(name, bytes) => Self::reader(name, std::io::Cursor::new(bytes)),
            Source::Path(path) => Self::path(path),
        }
    }
}

impl Reading {
    pub(crate) fn options(self) -> PyResult<ReadOptions> {
        if self.delimiter.is_some_and(|mark| !mark.is_ascii() || "\"\r\n".contains(mark)) {
            return Err(crate::error::usage(
                "a delimiter is one ASCII character other than a quote",
            ));
        }
        let mut options = ReadOptions::default();
        options.format = self.format.as_deref().map(parse).transpose()?;
        options.prefer_tabs = self.format.is_some_and(|name| name.eq_ignore_ascii_case("tsv"));
        options.delimiter = self.delimiter.map(|mark| mark as u8);
        options.encoding = self.encoding;
        options.column_names = self.column_names.unwrap_or_default();
        match self.sheet {
            Some(Sheets::One(sheet)) => options.set_sheets([sheet]),
            Some(Sheets::Several(sheets)) => options.set_sheets(sheets),
            None => {}
        }
        (options.columns, options.comments) = (self.columns, self.comments);
        (options.header, options.no_header) =
            (self.header == Some(true), self.header == Some(false));
        options.skip_bad_rows = self.skip_bad_rows;
        options.row_labels = self.row_labels;
        Ok(options)
    }
}
