//! From keys to verified records, in rounds of requests.

pub(crate) mod answers;
pub(crate) mod call;
mod columns;
mod entries;
pub(crate) mod question;
mod rounds;
pub(crate) mod snapshot;
mod spending;
mod standing;
pub(crate) mod upkeep;
