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
mod phrase;
mod polynomial;
mod reading;
mod source;
mod table;
mod text;
mod unsplit;
mod vector;
mod xlsx;

pub use error::{Error, ErrorKind};
pub use generate::{generated, generated_record};
pub use grid::Cells;
pub use input::{Input, sample};
pub use key::KeyOptions;
pub use matrix::MatrixDescription;
pub use options::{Format, ReadOptions};
pub use pir_text::{Match, Mismatch, Place, printable};
pub use reading::{Reading, Warning};
pub use table::{Description, Row, Value, read_table};
#[doc(hidden)]
pub use {
    keys::{KeyList, read_keys},
    limits::MAX_RECORD_BYTES,
    matrix::read_matrix,
    number::OwnedNumber,
    pir_text::{KeyRule, Number, printable_json},
    polynomial::{Term, read_polynomial},
    vector::{Vector, read_vector, read_vector_with},
};
