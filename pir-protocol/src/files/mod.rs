//! Stored files: their bytes, and writing them so that they survive a crash.

#[cfg(feature = "native")]
pub mod disk;
pub mod stored;
