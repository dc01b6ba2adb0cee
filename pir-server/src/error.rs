//! Why a server did not start.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use pir_protocol::internal::stored::FileError;
use pir_protocol::{HostPort, Id};

/// Why a server did not start, or lost its store. Other failures are refusals and log lines.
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
    /// A file that is to hold a key is too short for one.
    #[error("{0:?} is too short for a key; make one with `openssl rand -hex 32`")]
    ShortKey(PathBuf),
    /// A gateway was given the folder of a server that keeps its own tables.
    #[error(
        "{0:?} is of a server with no --store; give the gateway an empty --dir, add it as a new server and reshare"
    )]
    NotAGateway(PathBuf),
    /// The object store cannot be used.
    #[error("cannot use the store: {0}")]
    Store(#[from] StoreProblem),
    /// This file in a gateway's folder says that another gateway has taken its store over.
    #[error("another gateway has taken the store over; to take it back, delete {0:?}")]
    Replaced(PathBuf),
}

/// What is wrong with an object store.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreProblem {
    /// Its URL is of no known kind.
    #[error(
        "expected s3://BUCKET/PREFIX, gs://BUCKET/PREFIX, az://CONTAINER/PREFIX or file:///PATH"
    )]
    Url,
    /// It is out of reach, or failed. The text is the storage library's.
    #[error("{}", .0.escape_debug())]
    Failed(String),
    /// It turned the credentials down.
    #[error("{}", .0.escape_debug())]
    Denied(String),
    /// An object is not there.
    #[error("{0} is missing")]
    Missing(String),
    /// An object does not open.
    #[error("{0} is damaged, or was written under another --cluster-key")]
    Damaged(String),
    /// A later release wrote an object.
    #[error("{0} is of a later release; upgrade this program")]
    Newer(String),
    /// It belongs to another identity or another owner.
    #[error(
        "it belongs to server {server} of owner {owner}; restore that identity, or use an empty prefix"
    )]
    OtherSeat {
        /// The identity that it was first used with.
        server: Id,
        /// That server's owner.
        owner: Id,
    },
    /// It has shares, and nothing that says what they are.
    #[error("it has shares or grants but no catalog; restore its state/, or use an empty prefix")]
    NoCatalog,
    /// It let one name be created twice.
    #[error("it ignores conditional writes, without which two gateways could serve it at once")]
    Unconditional,
    /// A later gateway has it.
    #[error("another gateway has taken it over")]
    TakenOver,
    /// An environment variable, and what is wrong with it.
    #[error("the variable {} {}", .0.escape_debug(), .1)]
    Setting(String, &'static str),
}
