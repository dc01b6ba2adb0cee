#![doc = include_str!("../README.md")]

mod access;
mod admission;
mod caller;
#[cfg(feature = "cluster")]
mod cluster;
mod config;
mod connection;
mod door;
mod error;
mod folder;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod honest;
mod key_file;
mod lobby;
mod metrics;
mod scan;
mod scheduler;
mod scrape;
mod server;
mod service;
mod sockets;
mod store;
mod tunnels;

#[cfg(feature = "cluster")]
#[doc(hidden)]
pub use cluster::{Worker, WorkerConfig};
#[cfg(feature = "cluster")]
pub use config::Cluster;
pub use config::{Config, Limits};
pub use error::{Error, StoreProblem};
#[doc(hidden)]
pub use honest::Honest;
pub use server::Server;
#[doc(hidden)]
pub use service::{Call, Reply, Service};
