#![doc = include_str!("../README.md")]

mod files;
#[cfg(feature = "quic")]
mod transport;
mod values;
mod wire;

pub use files::stored::{FileError, Problem};
pub use values::address::{HostPort, ServerAddress};
pub use values::audience::Audience;
pub use values::error::{InvalidValue, LinkError};
pub use values::geometry::{FieldKind, Geometry, Scheme};
pub use values::identity::Id;
pub use values::name::TableName;
pub use values::web_url::WebUrl;
pub use wire::message::{Refusal, Version};

/// What the sibling crates need. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::files::*;
    #[cfg(feature = "quic")]
    pub use crate::transport::*;
    pub use crate::values::address::WebUrls;
    pub use crate::values::audience::Invitation;
    pub use crate::values::identity::{Identity, Secret};
    pub use crate::values::size::ByteSize;
    pub use crate::values::{codec, crypto, limits, oprf, signature};
    pub use crate::wire::ability::Ability;
    pub use crate::wire::access::{AccessList, Grant, Scope, Tag};
    pub use crate::wire::message::{RegisterReport, Report, Request, Response, TableReport, Use};
    pub use crate::wire::{batch, buckets};
}
