//! Hints: sums of columns, with which a reader needs one column of each group in place of a scan.
//!
//! This is the two-server scheme of Ren, Mughees and Sun, "Simple and practical amortized sublinear
//! private information retrieval using dummy subsets" (2024), with a fair coin for each group in
//! place of their median. Every hint and every answer is F_u·x for bits x that the reader knows, so
//! the paper's check applies to each by itself.
//!
//! | Step | The seats that supply get | The seats that are asked get |
//! |---|---|---|
//! | Set-up | the seed, and the numbers of the first hints | nothing |
//! | A lookup | the seed, and the next unused number | a uniform column and label for each group |

mod choices;
mod groups;
mod store;
mod sums;

pub use groups::Groups;
pub use store::{Hints, Setup};
pub use sums::{Kind, Sums};

use crate::Covering;

/// Whether each seat has one share of F and one of two shares of x, as in `four` and `two`.
pub fn suits(covering: &Covering) -> bool {
    covering.input_shares() == 2
        && (0..covering.seats()).all(|seat| covering.seat(seat).matrix_shares().len() == 1)
}

/// Whether a seat supplies hints, and so may know the seed. The others are asked.
pub fn supplies(covering: &Covering, seat: usize) -> bool {
    covering.seat(seat).input_shares() == [1]
}
