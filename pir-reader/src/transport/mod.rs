//! The way to the servers, and all else that a reader takes from the program around it.

pub(crate) mod host;
#[allow(missing_docs, reason = "it is internal")]
pub(crate) mod link;
#[cfg(feature = "quic")]
pub mod quic;
pub(crate) mod retry;
