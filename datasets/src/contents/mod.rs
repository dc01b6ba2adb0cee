//! What a file is read as: a table, a list of keys, a matrix, a vector or a polynomial.

pub(crate) mod batch;
pub(crate) mod keys;
pub(crate) mod matrix;
pub(crate) mod polynomial;
pub(crate) mod table;
pub(crate) mod vector;
