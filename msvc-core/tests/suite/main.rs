//! The crate through its public API. Every test is seeded; `--nocapture` shows the back ends.

mod algorithms;
mod coverings;
mod encodings;
mod hints;
mod index;
mod kernels;
mod liars;
mod points;
mod polynomials;
mod privacy;
mod reference;
mod residues;
mod security;
mod session;
