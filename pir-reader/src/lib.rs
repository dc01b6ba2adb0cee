#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod errors;
#[allow(missing_docs, reason = "most of it is internal")]
mod formats;
mod kind;
#[allow(missing_docs, reason = "most of it is internal")]
mod layout;
mod limits;
#[allow(missing_docs, reason = "most of it is internal")]
mod lookup;
mod products;
mod random;
mod reader;
#[allow(missing_docs, reason = "most of it is internal")]
mod session;
mod transport;

pub use errors::Error;
pub use errors::fault::{Fault, ServerFault, Tried};
pub use errors::usage::{Unlike, Usage};
pub use formats::credential::Credential;
pub use kind::Kind;
pub use layout::matrix::{Product, Products};
pub use layout::record::Record;
pub use lookup::snapshot::Snapshot;
pub use products::Operand;
pub use reader::Reader;
pub use transport::host::{Body, Cache, Host, Kept, Notice, Reply, Runtime, Transport};
#[cfg(feature = "quic")]
pub use transport::quic;

/// What the owner in `pir-client` needs. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::errors::usage::parse_name;
    pub use crate::formats::credential::{
        Contents, CredentialFile, GrantedContents, Role, members_secret,
    };
    pub use crate::formats::envelope::Envelope;
    pub use crate::formats::manifest::Manifest;
    pub use crate::formats::outline::{History, Layer, Outline, is_quorum};
    pub use crate::layout::*;
    pub use crate::limits::*;
    pub use crate::lookup::answers::{About, Answer, Answers, Fetched};
    pub use crate::lookup::call::Call;
    pub use crate::lookup::upkeep::Upkeep;
    pub use crate::products::{Points, Wanted};
    pub use crate::random::fresh_rng;
    pub use crate::session::memory::Seen;
    pub use crate::session::stock::Stock;
    pub use crate::session::{Floor, Session};
    pub use crate::transport::host::aside;
    pub use crate::transport::link::Link;
}
