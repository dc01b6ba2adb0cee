#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod key;
mod matching;
mod number;
mod printable;

pub use key::KeyRule;
pub use matching::{Match, Mismatch};
pub use number::{Number, Place};
pub use printable::{printable, printable_json};
