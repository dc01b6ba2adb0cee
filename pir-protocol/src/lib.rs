#![doc = include_str!("../README.md")]

mod ability;
mod access;
mod address;
mod audience;
#[doc(hidden)]
pub mod batch;
#[doc(hidden)]
pub mod buckets;
#[doc(hidden)]
pub mod codec;
#[cfg(feature = "quic")]
mod congestion;
#[cfg(feature = "native")]
#[doc(hidden)]
pub mod disk;
mod error;
#[cfg(feature = "quic")]
#[doc(hidden)]
pub mod frame;
mod geometry;
#[cfg(all(feature = "quic", target_family = "wasm"))]
mod hybrid;
mod identity;
#[doc(hidden)]
pub mod limits;
mod message;
mod name;
#[cfg(feature = "quic")]
#[doc(hidden)]
pub mod pace;
#[cfg(feature = "quic")]
#[doc(hidden)]
pub mod quic;
#[cfg(feature = "quic")]
#[doc(hidden)]
pub mod runtime;
#[doc(hidden)]
pub mod signature;
mod size;
#[doc(hidden)]
pub mod stored;
#[cfg(feature = "quic")]
mod tls;
#[cfg(feature = "quic")]
#[doc(hidden)]
pub mod tunnel;
#[cfg(feature = "native")]
#[doc(hidden)]
pub mod udp;
mod web_url;
#[cfg(feature = "native")]
#[doc(hidden)]
pub mod websocket;

#[doc(hidden)]
pub use ability::Ability;
#[doc(hidden)]
pub use access::{AccessList, Grant, Scope, Tag};
#[doc(hidden)]
pub use address::WebUrls;
pub use address::{HostPort, ServerAddress};
pub use audience::Audience;
#[doc(hidden)]
pub use audience::Invitation;
pub use error::{InvalidValue, LinkError};
pub use geometry::{FieldKind, Geometry, Scheme};
pub use identity::Id;
#[doc(hidden)]
pub use identity::{Identity, Secret};
pub use message::{Refusal, Version};
#[doc(hidden)]
pub use message::{RegisterReport, Report, Request, Response, TableReport};
pub use name::TableName;
#[doc(hidden)]
pub use size::ByteSize;
pub use stored::{FileError, Problem};
pub use web_url::WebUrl;

#[cfg(not(target_family = "wasm"))]
#[doc(hidden)]
pub use aws_lc_rs as crypto;
#[cfg(target_family = "wasm")]
#[doc(hidden)]
pub use ring as crypto;
