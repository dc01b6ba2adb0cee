#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod contents;
mod decoding;
mod error;
mod generate;
mod key;
mod limits;
mod options;
mod phrase;
mod readers;
mod reading;
mod recognising;
mod warning;

pub use contents::matrix::MatrixDescription;
pub use contents::table::{Description, Row, Value, read_table};
pub use decoding::input::{Input, sample};
pub use error::{Error, ErrorKind};
pub use generate::{generated, generated_record};
pub use key::KeyOptions;
pub use options::{Format, ReadOptions};
pub use pir_text::{Match, Mismatch, Place, printable};
pub use reading::Reading;
pub use recognising::grid::Cells;
pub use warning::Warning;

/// What `pir-client` needs. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use pir_text::{Depths, KeyKind, KeyRule, Look, Number, Sample, printable_json};

    pub use crate::contents::batch::{Batch, Columns, Entry, read_batch};
    pub use crate::contents::keys::{
        KeyList, KeyedRows, read_keyed_rows, read_keys, read_passwords,
    };
    pub use crate::contents::matrix::read_matrix;
    pub use crate::contents::polynomial::{Term, list_of_constants, read_polynomial};
    pub use crate::contents::vector::{Vector, read_vector, read_vector_with};
    pub use crate::decoding::number::OwnedNumber;
    pub use crate::key::find_column;
    pub use crate::limits::MAX_RECORD_BYTES;
    pub use crate::readers::npy::write_npy;
}
