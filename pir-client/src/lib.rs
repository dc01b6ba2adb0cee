#![doc = include_str!("../README.md")]

mod batch;
mod caution;
mod credential;
mod dataset;
mod encrypted;
mod error;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod hints;
mod host;
mod numbers;
mod options;
mod owner;
mod pool;
mod reader;
mod records;
mod sort;
mod update;
mod vector;

pub use batch::Vectors;
pub use caution::Caution;
pub use credential::Credential;
pub use dataset::{
    Dataset, HeavyKey, MatrixOptions, MatrixSummary, PolynomialOptions, PolynomialSummary,
    Respelled, Summary, TableOptions, TableSummary,
};
pub use error::Error;
pub use hints::Hints;
#[doc(hidden)]
pub use host::{Proxy, ProxyError, web_tls};
pub use msvc_core::Shape;
pub use msvc_core::polynomial::Decomposition;
#[doc(hidden)]
pub use numbers::Numbers;
pub use options::{Event, Options, Transport};
#[doc(hidden)]
pub use owner::{Checked, CredentialStatus, Finding, Flaw, Receipt, SyncOptions, Syncing};
pub use owner::{
    Disagreement, Loaded, Owner, ReaderStatus, RemovedServer, Revocation, ServerStatus, Status,
    TableStatus,
};
pub use pir_datasets::{
    Description, Error as InputError, ErrorKind as InputErrorKind, Format, Input, KeyOptions,
    Match, MatrixDescription, Mismatch, Place, ReadOptions, Reading, Warning,
};
pub use pir_protocol::{
    Audience, FieldKind, FileError, Geometry, HostPort, Id, InvalidValue, LinkError, Problem,
    Refusal, Scheme, ServerAddress, TableName, Version, WebUrl,
};
pub use pir_reader::{Fault, Kind, Product, Products, Record, ServerFault, Tried, Unlike, Usage};
pub use reader::{Reader, Snapshot};
pub use records::{Export, Records};
pub use update::{Update, Updated};
pub use vector::Vector;
