#![doc = include_str!("../README.md")]

mod access;
mod admission;
mod config;
mod connection;
mod error;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod honest;
mod metrics;
mod scheduler;
mod server;
mod service;
mod store;

pub use config::{Config, Limits};
pub use error::Error;
pub use honest::Honest;
pub use server::Server;
pub use service::{Call, Reply, Service};
