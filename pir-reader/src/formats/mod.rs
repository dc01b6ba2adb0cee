//! What is handed to a reader: its credential, and manifests in each released format.

pub(crate) mod credential;
mod encodings;
pub(crate) mod envelope;
pub(crate) mod manifest;
pub(crate) mod outline;
