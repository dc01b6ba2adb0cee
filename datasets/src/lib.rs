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
pub use key::{KeyOptions, KeyRule};
pub use limits::MAX_RECORD_BYTES;
pub use list::{KeyList, read_keys};
pub use matrix::{MatrixDescription, read_matrix};
pub use number::{Number, OwnedNumber};
pub use options::{Format, ReadOptions};
pub use polynomial::{Term, read_polynomial};
pub use printable::{printable, printable_json};
pub use reading::{Reading, Warning};
pub use table::{Description, Row, Value, read_table};
pub use vector::read_vector;
