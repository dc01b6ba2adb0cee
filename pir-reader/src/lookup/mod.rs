//! From keys to verified records, in rounds of requests.

pub(crate) mod call;
mod columns;
mod query;
mod question;
pub(crate) mod snapshot;
mod verify;
mod witness;
