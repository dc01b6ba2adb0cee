//! Why a server did not start.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use pir_protocol::stored::FileError;
use pir_protocol::{HostPort, Id};

/// Why a server did not start. Once it runs, failures are refusals and log lines.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file of the server's folder cannot be used.
    #[error(transparent)]
    File(#[from] FileError),
    /// Another process serves from the folder.
    #[error("another pir-server is using {0:?}; stop it, or give this one its own --dir")]
    Locked(PathBuf),
    /// The folder has no identity, yet has this entry, whose name a server uses.
    #[error("{0:?} exists, with no server's identity beside it; give this server an empty --dir")]
    Occupied(PathBuf),
    /// The folder was first started for another owner.
    #[error("{dir:?} belongs to owner {owner}; pass that --owner, or use a new --dir")]
    OtherOwner {
        /// The folder.
        dir: PathBuf,
        /// Its owner.
        owner: Id,
    },
    /// The QUIC socket cannot be bound.
    #[error("cannot listen on UDP {0}: {1}; choose another --listen")]
    Listen(HostPort, io::Error),
    /// The metrics socket cannot be bound.
    #[error("cannot listen on TCP {0}: {1}; choose another --metrics")]
    Metrics(SocketAddr, io::Error),
    /// The scanning threads cannot be made.
    #[error("cannot start threads: {0}; lower --threads")]
    Threads(io::Error),
    /// The tunnel's socket cannot be bound.
    #[error("cannot listen on TCP {0}: {1}; choose another --listen, or leave out --tcp")]
    Tcp(HostPort, io::Error),
}
