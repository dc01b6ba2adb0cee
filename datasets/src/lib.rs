#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod adblock;
mod comment;
mod delimited;
mod detect;
mod error;
mod feed;
mod first_row;
mod generate;
mod grid;
mod header;
mod hosts;
mod input;
mod json;
mod key;
mod keys;
mod kind;
mod limits;
mod list;
mod matrix;
mod number;
mod opening;
mod options;
mod polynomial;
mod printable;
mod reading;
mod source;
mod table;
mod text;
mod unsplit;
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
    keys::{KeyList, read_keys},
    limits::MAX_RECORD_BYTES,
    matrix::read_matrix,
    number::{Number, OwnedNumber},
    polynomial::{Term, read_polynomial},
    printable::printable_json,
    vector::{Vector, read_vector, read_vector_with},
};
