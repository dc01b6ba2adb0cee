//! From bytes to text and numbers.

pub(crate) mod input;
pub(crate) mod number;
pub(crate) mod text;
