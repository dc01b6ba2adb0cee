//! The size of a matrix.

use std::fmt;

/// The paper's m × d.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// m: the length of an answer.
    pub rows: usize,
    /// d: the length of an input.
    pub columns: usize,
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} × {}", self.rows, self.columns)
    }
}
