#![doc = include_str!("../README.md")]

mod address;
mod audience;
#[doc(hidden)]
pub mod batch;
#[doc(hidden)]
pub mod buckets;
#[doc(hidden)]
pub mod codec;
#[cfg(feature = "native")]
mod congestion;
#[cfg(feature = "native")]
#[doc(hidden)]
pub mod disk;
mod error;
#[cfg(feature = "native")]
#[doc(hidden)]
pub mod frame;
mod geometry;
mod identity;
#[doc(hidden)]
pub mod limits;
mod message;
mod name;
#[cfg(feature = "native")]
#[doc(hidden)]
pub mod pace;
#[cfg(feature = "native")]
#[doc(hidden)]
pub mod quic;
#[doc(hidden)]
pub mod signature;
mod size;
#[doc(hidden)]
pub mod stored;
#[cfg(feature = "native")]
mod tls;

pub use address::{HostPort, ServerAddress};
pub use audience::Audience;
#[doc(hidden)]
pub use audience::Invitation;
pub use error::{InvalidValue, LinkError};
pub use geometry::{FieldKind, Geometry, Scheme};
pub use identity::Id;
#[doc(hidden)]
pub use identity::{Identity, Secret};
#[doc(hidden)]
pub use message::{AccessList, Grant, Report, Request, Response, Scope, TableReport};
pub use message::{Refusal, Version};
pub use name::TableName;
#[doc(hidden)]
pub use size::ByteSize;
pub use stored::{FileError, Problem};
