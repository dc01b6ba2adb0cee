//! A server's settings.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use msvc_core::Backend;
use pir_protocol::{HostPort, Id};

/// How to run a [`Server`](crate::Server).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The folder for its identity, its access list and its shares.
    pub dir: PathBuf,
    /// The UDP address to listen on. Port 0 takes a free one.
    pub listen: HostPort,
    /// Whether to take the tunnel on TCP too, at the same port.
    pub tcp: bool,
    /// The TLS proxies whose `X-Forwarded-For` says where a tunnel comes from.
    pub trusted_proxies: Vec<IpAddr>,
    /// The only key that may load tables and admit readers.
    pub owner: Id,
    /// A file of random bytes to derive its identity from, in place of keeping one in the folder.
    pub identity_key: Option<PathBuf>,
    /// With this it is a gateway, and keeps nothing but its identity in the folder.
    #[cfg(feature = "cluster")]
    pub cluster: Option<Cluster>,
    /// A TCP address on which to serve Prometheus metrics.
    pub metrics: Option<SocketAddr>,
    /// Threads that scan shares. `None` is one for each core.
    pub threads: Option<NonZeroUsize>,
    /// The instruction set for scans.
    pub backend: Backend,
    /// How long a replaced version stays, for lookups that began on it.
    pub keep_old: Duration,
    /// Bytes a second at which it reads its shares back, to find damage. The default is 8 MiB, or
    /// 256 KiB for a gateway, whose provider may charge for each byte.
    pub scrub_rate: Option<u64>,
    /// What it refuses to go past.
    pub limits: Limits,
}

impl Config {
    /// These three settings, and defaults for the rest.
    pub fn new(dir: impl Into<PathBuf>, listen: HostPort, owner: Id) -> Self {
        Self {
            dir: dir.into(),
            listen,
            tcp: false,
            trusted_proxies: Vec::new(),
            owner,
            identity_key: None,
            #[cfg(feature = "cluster")]
            cluster: None,
            metrics: None,
            threads: None,
            backend: Backend::best(),
            keep_old: Duration::from_secs(300),
            scrub_rate: None,
            limits: Limits::default(),
        }
    }
}

/// The rest of a seat that runs on many machines.
#[cfg(feature = "cluster")]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Cluster {
    /// An `s3://`, `gs://`, `az://` or `file://` URL. Its credentials come from the environment.
    pub store: String,
    /// A file of random bytes that the gateway and its workers share.
    pub key: PathBuf,
    /// Each may be a name with an address for each worker.
    pub workers: Vec<HostPort>,
}

#[cfg(feature = "cluster")]
impl Cluster {
    /// With the settings that have no default.
    pub fn new(store: String, key: PathBuf, workers: Vec<HostPort>) -> Self {
        Self { store, key, workers }
    }
}

/// Past one of these, a server refuses at once.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Granted readers' connections, and as many again for members. One reader may have a quarter.
    pub connections: usize,
    /// Bytes of queries and answers in progress, for each kind of caller. One reader may have a
    /// quarter of them, and one address of strangers an eighth.
    pub queued_bytes: usize,
    /// Queries a second for each reader.
    pub rate: u32,
    /// Bytes of shares and manifests on disk.
    pub stored_bytes: u64,
    /// Connections of those who read public tables. One address may have an eighth of them.
    pub strangers: usize,
    /// Queries a second for each address of theirs.
    pub stranger_rate: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 1024,
            queued_bytes: 64 << 20,
            rate: 100_000,
            stored_bytes: 1 << 40,
            strangers: 1024,
            stranger_rate: 1000,
        }
    }
}
