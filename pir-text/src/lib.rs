#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod key;
mod kinds;
mod number;
mod printable;

pub use key::KeyRule;
pub use kinds::{Cover, KeyKind, Match, Mismatch, Sample};
pub use number::{Number, Place};
pub use printable::{printable, printable_json};
