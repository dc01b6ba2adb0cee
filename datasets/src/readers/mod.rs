//! A reader for each format, and the choice between them.

pub(crate) mod adblock;
pub(crate) mod delimited;
pub(crate) mod detect;
pub(crate) mod hosts;
pub(crate) mod json;
pub(crate) mod list;
pub(crate) mod npy;
pub(crate) mod resolver;
pub(crate) mod source;
pub(crate) mod xlsx;
pub(crate) mod xml;
