//! The whole product, as its users meet it: the real binaries, over real QUIC on loopback.
//!
//! Run it with `cargo test --workspace`, which also builds `pir-server`.

mod access;
mod architecture;
mod audiences;
mod bad_input;
mod blame;
mod clocks;
mod cluster;
mod command_line;
mod compatibility;
mod crowd;
mod disks;
mod encryption;
mod faults;
mod feeds;
mod guests;
mod hints;
mod homes;
mod kinds;
mod liars;
mod links;
mod lookups;
mod manual;
mod matching;
mod matrices;
mod model;
mod polynomials;
mod pooling;
mod privacy;
mod quotas;
mod readers;
mod recovery;
mod reloads;
mod remedies;
mod reruns;
mod restores;
mod rig;
mod segments;
mod serve;
mod spellings;
mod spending;
mod sync;
mod tunnel;
mod updates;
mod versions;
