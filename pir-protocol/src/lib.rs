#![doc = include_str!("../README.md")]

mod address;
#[doc(hidden)]
pub mod codec;
mod error;
#[doc(hidden)]
pub mod frame;
mod geometry;
mod identity;
pub mod limits;
mod message;
mod name;
#[doc(hidden)]
pub mod quic;
mod size;
#[doc(hidden)]
pub mod stored;
mod tls;

pub use address::{HostPort, ServerAddress};
pub use error::{InvalidValue, LinkError};
pub use frame::Body;
pub use geometry::{FieldKind, Geometry, Scheme};
pub use identity::{Id, Identity, Secret};
pub use message::{
    AccessList, Grant, Refusal, Report, Request, Response, Scope, TableReport, Version,
};
pub use name::TableName;
pub use size::ByteSize;
pub use stored::{FileError, Problem};
