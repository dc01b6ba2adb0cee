//! What lines, rows and cells look like, whatever the format.

pub(crate) mod comment;
pub(crate) mod feed;
pub(crate) mod first_row;
mod gaps;
pub(crate) mod grid;
pub(crate) mod header;
pub(crate) mod kind;
pub(crate) mod opening;
pub(crate) mod range;
pub(crate) mod rows;
pub(crate) mod unsplit;
