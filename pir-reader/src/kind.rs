//! The three things that can be stored.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What a name stands for. Servers are not told.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kind {
    /// Records, by key.
    Table,
    /// Numbers, to multiply by a vector.
    Matrix,
    /// Coefficients, to evaluate at a point.
    Polynomial,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["table", "matrix", "polynomial"][*self as usize])
    }
}
