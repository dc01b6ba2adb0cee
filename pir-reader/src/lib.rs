#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

// What a stored table is. Each module imports only from those above it.
mod kind;
#[doc(hidden)]
pub mod limits;
mod random;

mod fault;
mod usage;

mod error;
#[doc(hidden)]
pub mod layout;

mod credential;
#[doc(hidden)]
pub mod outline;

#[doc(hidden)]
pub mod envelope;

#[doc(hidden)]
pub mod manifest;

// How one is read.
mod host;

#[cfg(feature = "quic")]
pub mod quic;

#[doc(hidden)]
pub mod link;
mod memory;

mod session;

mod proof;

mod discover;
mod witness;

mod call;

mod question;

mod judge;

mod query;

mod lookup;

mod snapshot;

mod reader;

pub use credential::Credential;
pub use error::Error;
pub use fault::{Fault, ServerFault, Tried};
pub use host::{Body, Cache, Host, Kept, Notice, Reply, Runtime, Transport};
pub use kind::Kind;
pub use layout::matrix::Product;
pub use layout::record::Record;
pub use reader::{Operand, Reader};
pub use snapshot::Snapshot;
pub use usage::Usage;
#[doc(hidden)]
pub use {
    call::Call,
    credential::{Contents, CredentialFile, GrantedContents, Role, members_secret},
    host::aside,
    memory::Seen,
    random::fresh_rng,
    session::{Floor, Session},
    snapshot::Fetched,
    usage::parse_name,
};
