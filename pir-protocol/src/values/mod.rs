//! The values that both ends name, with their limits and their encoding.

pub(crate) mod address;
pub(crate) mod audience;
pub mod codec;
pub(crate) mod error;
pub(crate) mod geometry;
pub(crate) mod identity;
pub mod limits;
pub(crate) mod name;
pub mod oprf;
pub mod signature;
pub(crate) mod size;
pub(crate) mod web_url;

#[cfg(not(target_family = "wasm"))]
pub use aws_lc_rs as crypto;
#[cfg(target_family = "wasm")]
pub use ring as crypto;
