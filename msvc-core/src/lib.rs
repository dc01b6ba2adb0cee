#![doc = include_str!("../README.md")]

mod covering;
mod error;
mod field;
mod hints;
pub mod index;
mod kernel;
mod key;
mod matrix;
mod point;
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
pub use scheme::{Query, Shares, compute, compute_batch, key_gen, prob_gen, split, verify};
pub use secret::SecretBytes;
pub use shape::Shape;
pub use vector::{Input, Verified};

/// What the crates that pin this one's version need. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::scheme::{compute_on_columns, verify_sum};

    pub mod hints {
        pub use crate::hints::*;
    }

    pub mod point {
        pub use crate::point::*;
    }
}
