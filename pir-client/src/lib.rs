#![doc = include_str!("../README.md")]

mod cache;
mod credential;
mod dataset;
mod error;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod manifest;
mod matrix;
mod net;
mod options;
mod owner;
mod polynomial;
mod reader;
mod table;

pub use credential::Credential;
pub use dataset::{Dataset, Kind, Summary};
pub use error::{Error, Fault, ServerFault, Usage};
pub use matrix::{MatrixOptions, MatrixSummary, Product, Vector};
pub use msvc_core::Shape;
pub use msvc_core::polynomial::Decomposition;
pub use options::{Event, Options};
pub use owner::{
    Disagreement, Loaded, Owner, ReaderStatus, RemovedServer, Revocation, ServerStatus, Status,
    TableStatus,
};
pub use pir_datasets::{
    Description, Error as InputError, ErrorKind as InputErrorKind, Format, Input, KeyOptions,
    MatrixDescription, Place, ReadOptions, Reading, Warning,
};
pub use pir_protocol::{
    FieldKind, FileError, Geometry, HostPort, Id, InvalidValue, LinkError, Problem, Refusal,
    Scheme, ServerAddress, TableName, Version,
};
pub use polynomial::{PolynomialOptions, PolynomialSummary};
pub use reader::Reader;
pub use table::{HeavyKey, Record, Records, TableOptions, TableSummary};

/// ChaCha20, seeded by the operating system for one load or one attempt, and wiped on drop.
fn fresh_rng() -> chacha20::ChaCha20Rng {
    rand::SeedableRng::from_seed(*pir_protocol::Secret::generate().derive("pir 1 generator"))
}
