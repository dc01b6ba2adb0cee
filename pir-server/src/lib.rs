#![doc = include_str!("../README.md")]

mod access;
mod admission;
mod caller;
#[cfg(feature = "cluster")]
mod cluster;
mod config;
mod connection;
mod error;
mod exposition;
mod folder;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod handler;
mod handshake;
mod handshake_room;
mod key_file;
mod metrics;
mod quotas;
mod report;
mod scan;
mod scheduler;
mod scrape;
mod scrub;
mod server;
mod service;
mod sockets;
mod store;
mod tunnels;

#[cfg(feature = "cluster")]
pub use config::Cluster;
pub use config::{Config, Limits};
pub use error::{Error, StoreProblem};
pub use server::Server;

/// What the binary, the demo and the tests need. It may change in any release.
#[doc(hidden)]
pub mod internal {
    #[cfg(feature = "cluster")]
    pub use crate::cluster::{Worker, WorkerConfig};
    pub use crate::exposition::{Exposition, Histogram};
    pub use crate::handler::Handler;
    pub use crate::service::{Call, Reply, Service};
}
