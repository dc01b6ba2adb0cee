#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod key;
mod kinds;
mod look;
mod number;
mod printable;

pub use key::KeyRule;
pub use kinds::{
    Cover, Cuts, Depths, Force, Grouping, KeyKind, Match, Mismatch, Sample, address, range_between,
};
pub use look::Look;
pub use number::{Number, Place};
pub use printable::{printable, printable_json};
