//! Exact decimal numbers, and the places that they come from.

use std::fmt;

/// The number ±`digits` × 10^`exponent`. Each value has one form, and zero is not negative.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Number<'a> {
    /// Whether it is below zero.
    pub negative: bool,
    /// At most 10,000 ASCII digits, with no zero at either end. Zero has none.
    pub digits: &'a str,
    /// The power of ten, within ±10,000. It is 0 for zero.
    pub exponent: i64,
}

/// A position in a file. Both numbers start at 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// The line, or a sheet's row.
    pub line: u64,
    /// The cell of a matrix or vector, or the character of a polynomial.
    pub column: usize,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}", self.line, self.column)
    }
}
