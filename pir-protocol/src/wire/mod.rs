//! What the two ends say to each other.

pub(crate) mod ability;
pub(crate) mod access;
pub mod batch;
pub mod buckets;
pub(crate) mod message;
