#![doc = include_str!("../README.md")]

mod access;
mod admission;
mod caller;
mod config;
mod connection;
mod door;
mod error;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod honest;
mod lobby;
mod metrics;
mod scheduler;
mod scrape;
mod server;
mod service;
mod store;
mod tunnels;

pub use config::{Config, Limits};
pub use error::Error;
#[doc(hidden)]
pub use honest::Honest;
pub use server::Server;
#[doc(hidden)]
pub use service::{Call, Reply, Service};
