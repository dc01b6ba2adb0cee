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
//!
//! From a secret seed, AES-128 gives each pair of a hint's number and a group of W columns one of
//! those columns and a side, 0 or 1.
//!
//! 1. In the set-up, the suppliers give the sum of side 1 for each of 56·W numbers. Some hint then
//!    has any given column, except with probability 2⁻⁴⁰. If none has, the reader sends a uniform
//!    request and then fails.
//! 2. To read column c, the reader takes the first hint that has c. It lists the hint's other
//!    columns under a random label, and a fresh random column of every remaining group, c's own
//!    included, under the other label. The asked seats give the sum for each label. They see a
//!    uniform column and label for each group, which a test in `choices.rs` shows by enumeration.
//! 3. In the same round trip, the suppliers give both sides of the next unused number. The side
//!    that has no column in c's group, with c added, takes the spent hint's place. The suppliers
//!    see only a counter.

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
