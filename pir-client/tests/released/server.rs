//! What `pir-server` released, never to be edited to follow a change.

use std::fmt::Debug;
use std::io;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use msvc_core::Backend;
use pir_protocol::{FileError, HostPort, Id, ServerAddress};
use pir_server::{Config, Error, Limits, Server};

use crate::{Auto, Threadsafe};

fn configuration<P: Into<PathBuf>>() {
    fields! { Config {
        dir: PathBuf,
        listen: HostPort,
        owner: Id,
        metrics: Option<SocketAddr>,
        threads: Option<NonZeroUsize>,
        backend: Backend,
        keep_old: Duration,
        limits: Limits,
        ..
    } }
    methods! { Config: new(P, HostPort, Id) -> Config; }
    fields! { Limits { connections: usize, queued_bytes: usize, rate: u32, stored_bytes: u64, .. } }
    implements! {
        Config: Clone, Debug, Auto;
        Limits: Copy, Debug, Default, Auto;
    }
}

fn server() {
    methods! { Server:
        address(&Server) -> &ServerAddress;
        metrics_address(&Server) -> Option<SocketAddr>;
    }
    async_methods! { Server:
        bind(config: Config) -> Result<Server, Error>;
        run(server: Server, shutdown: impl Future<Output = ()> + Send) -> ();
    }
    implements! { Server: Debug, Threadsafe; }
}

/// The signal need not be `Send`.
async fn run_locally(server: Server, shutdown: impl Future<Output = ()>) {
    Server::run(server, shutdown).await
}

fn errors() {
    variants! { Error:
        File(FileError),
        Locked(PathBuf),
        Occupied(PathBuf),
        OtherOwner { dir: PathBuf, owner: Id },
        Listen(HostPort, io::Error),
        Metrics(SocketAddr, io::Error),
        Threads(io::Error),
    }
    implements! { Error: std::error::Error, From<FileError>, Threadsafe; }
}
