#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod delimited;
mod error;
mod generate;
mod grid;
mod header;
mod input;
mod json;
mod key;
mod limits;
mod list;
mod matrix;
mod number;
mod options;
mod polynomial;
mod printable;
mod reading;
mod sniff;
mod source;
mod table;
mod text;
mod vector;
mod xlsx;

pub use error::{Error, ErrorKind, Place};
pub use generate::{generated, generated_record};
pub use grid::Cells;
pub use input::{Input, sample};
pub use key::KeyOptions;
pub use matrix::MatrixDescription;
pub use options::{Format, ReadOptions};
pub use printable::printable;
pub use reading::{Reading, Warning};
pub use table::{Description, Row, Value, read_table};
#[doc(hidden)]
pub use {
    key::KeyRule,
    limits::MAX_RECORD_BYTES,
    list::{KeyList, read_keys},
    matrix::read_matrix,
    number::{Number, OwnedNumber},
    polynomial::{Term, read_polynomial},
    printable::printable_json,
    vector::read_vector,
};
