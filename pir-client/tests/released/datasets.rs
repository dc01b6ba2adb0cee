//! What `pir-datasets` released, never to be edited to follow a change.

use std::borrow::Cow;
use std::fmt::{Debug, Display};
use std::io::{self, Read};
use std::path::PathBuf;
use std::str::FromStr;

use pir_datasets::{
    Cells, Description, Error, ErrorKind, Format, Input, KeyOptions, MatrixDescription, Place,
    ReadOptions, Reading, Row, Value, Warning, generated, generated_record, printable, read_table,
    sample,
};

use crate::{Auto, Threadsafe};

fn inputs<P, S, B, R>()
where
    P: Into<PathBuf>,
    S: Into<String>,
    B: Into<Cow<'static, [u8]>>,
    R: Read + Send + 'static,
{
    methods! { Input:
        path(P) -> Input;
        stdin() -> Input;
        bytes(S, B) -> Input;
        reader(S, R) -> Input;
        name(&Input) -> &str;
    }
    functions! {
        sample() -> Input;
        generated(u64, usize, u64) -> Input;
        generated_record(u64, usize, u64) -> (String, String);
    }
    implements! { Input: Debug, Send, Unpin; }
}

fn options() {
    variants! { Format: Delimited, Json, JsonLines, Xlsx, List }
    fields! { ReadOptions {
        format: Option<Format>,
        encoding: Option<String>,
        delimiter: Option<u8>,
        sheet: Option<String>,
        no_header: bool,
        ..
    } }
    fields! { KeyOptions { columns: Vec<String>, by_row: bool, ignore_case: bool, .. } }
    // What this returns is plumbing.
    methods! { KeyOptions: rule(&KeyOptions) -> _; }
    implements! {
        Format: Copy, Debug, Display, Eq, FromStr<Err = Error>, Auto;
        KeyOptions, ReadOptions: Clone, Debug, Default, Auto;
    }
}

fn tables<'a, E: From<Error>, V: FnMut(Row<'_>) -> Result<(), E>>(row: Row<'a>) {
    functions! { read_table<E>(Input, &ReadOptions, &KeyOptions, V) -> Result<Description, E>; }
    fields! { Row { line: u64, key: &'a str, value: Value<'a>, .. } }
    variants! { Value: Cells(Cells<'a>), Json(&'a str) }
    // There are no other variants.
    let (Value::Cells(_) | Value::Json(_)) = row.value;
    methods! { Cells<'a>:
        len(&Cells<'a>) -> usize;
        is_empty(&Cells<'a>) -> bool;
    }
    implements! { Cells<'a>, Row<'a>, Value<'a>: Copy, Debug, Auto; }
}

fn cells<'a>(
    cells: &Cells<'a>,
) -> impl ExactSizeIterator<Item = &'a str> + DoubleEndedIterator + Clone + Auto + use<'a> {
    Cells::iter(cells)
}

fn covariance<'a>(row: Row<'static>) -> Row<'a> {
    row
}

fn descriptions() {
    fields! { Description {
        reading: Reading,
        columns: Vec<String>,
        key: Vec<String>,
        records: u64,
        warnings: Vec<Warning>,
        ..
    } }
    fields! { MatrixDescription {
        reading: Reading,
        rows: usize,
        columns: usize,
        row_labels: Option<Vec<String>>,
        column_labels: Option<Vec<String>>,
        warnings: Vec<Warning>,
        ..
    } }
    functions! { printable(&str) -> Cow<'_, str>; }
    implements! {
        Description, MatrixDescription: Clone, Debug, Auto;
        Reading, Warning: Clone, Debug, Display, Auto;
    }
}

fn errors() {
    methods! { Error:
        kind(&Error) -> &ErrorKind;
        line(&Error) -> Option<u64>;
    }
    variants! { ErrorKind:
        Io(io::Error),
        Empty,
        OnlyHeader,
        UnknownFormat(String),
        UnknownEncoding(String),
        BadDelimiter,
        UselessOption { option: &'static str, what: &'static str },
        KeyAndByRow,
        Unsupported { what: &'static str, remedy: &'static str },
        Undecodable(&'static str),
        UnclearEncoding,
        Damaged { container: &'static str, cause: String },
        UnpacksTooFar,
        RecordTooLong,
        OverLimit { what: &'static str, limit: usize },
        UnclosedQuote,
        Json(String),
        SeveralArrays(Vec<String>),
        UnknownSheet { what: &'static str, name: String, available: Vec<String> },
        UnknownColumn { name: String, columns: Vec<String> },
        AmbiguousColumn { name: String, columns: Vec<String> },
        NestedKey(String),
        RepeatedMember(String),
        UncalculatedFormula,
        LoneLabel(String),
        MissingNumber,
        NotANumber(String),
        AmbiguousNumber(String),
        HugeNumber(String),
        Ragged { expected: usize, found: usize },
        NotALabel(String),
        RepeatedLabel(String),
        UnknownLabel { label: String, labels: Vec<String> },
        MissingLabels(Vec<String>),
        NoLabels,
        WrongLength { expected: usize, found: usize },
        Polynomial { found: String, remedy: &'static str },
    }
    fields! { Place { line: u64, column: usize } }
    implements! {
        Error, ErrorKind: std::error::Error, Threadsafe;
        Place: Copy, Debug, Display, Eq, Auto;
    }
}
