//! What is handed to a reader: its credential, and manifests in each released format.

mod boundaries;
pub(crate) mod credential;
pub(crate) mod envelope;
mod list;
pub(crate) mod manifest;
pub(crate) mod outline;
mod v1;
mod v2;
