//! The whole product, as its users meet it: the real binaries, over real QUIC on loopback.
//!
//! Run it with `cargo test --workspace`, which also builds `pir-server`.

mod bad_input;
mod command_line;
mod compatibility;
mod crowd;
mod faults;
mod liars;
mod lookups;
mod manual;
mod matrices;
mod polynomials;
mod readers;
mod recovery;
mod rig;
mod versions;
