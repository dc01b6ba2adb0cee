#![doc = include_str!("../README.md")]

mod covering;
mod error;
mod field;
pub mod index;
mod kernel;
mod key;
mod matrix;
#[doc(hidden)]
pub mod point;
pub mod polynomial;
mod scheme;
mod secret;
mod shape;
mod threads;
mod vector;

pub use covering::{Covering, Seat};
pub use error::{CoveringError, Error};
pub use field::{Binary, Field, Modulus, Prime, Q256, Residue};
pub use kernel::Backend;
pub use key::{KeyBuilder, VerificationKey};
pub use matrix::{Matrix, MatrixRef};
pub use scheme::{
    Query, Shares, compute, compute_batch, compute_on_columns, key_gen, prob_gen, split, verify,
    verify_sum,
};
pub use secret::SecretBytes;
pub use shape::Shape;
pub use vector::{Input, Verified};
