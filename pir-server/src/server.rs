//! A server's life: open the folder, listen, serve, stop.

use std::fs::File;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use pir_protocol::quic::{self, Carrier, Close};
use pir_protocol::stored::Stored;
use pir_protocol::{Id, Identity, Secret, ServerAddress, disk, udp};
use quinn::Endpoint;
use serde::{Deserialize, Serialize};
use tokio::net::TcpListener;

use crate::connection::Front;
use crate::tunnels::Tunnels;
use crate::{Config, Error, Honest, Service, scrape};

const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
/// How long work in progress, and then the goodbyes, may hold up a stop.
const STOP_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
pub(crate) struct IdentityFile {
    secret: Secret,
    owner: Id,
}

impl Stored for IdentityFile {
    const KIND: &str = "server";
    const FORMAT: u32 = 1;
}

/// A server that holds its folder and its sockets.
#[derive(Debug)]
pub struct Server {
    config: Config,
    honest: Honest,
    endpoint: Endpoint,
    tunnels: Option<Tunnels>,
    address: ServerAddress,
    metrics: Option<TcpListener>,
    _lock: File,
}

impl Server {
    /// Opens the folder, making it and an identity on first use, and binds the sockets.
    ///
    /// # Errors
    /// If the folder is in use, unreadable or someone else's, or an address is not free.
    pub async fn bind(config: Config) -> Result<Self, Error> {
        disk::create_folder(&config.dir)?;
        let lock = disk::try_lock(&config.dir)?.ok_or_else(|| Error::Locked(config.dir.clone()))?;
        let identity = identity(&config)?;
        let honest = Honest::open(&config)?;

        let (endpoint, tunnels, local) = listen(&config, &identity, &honest).await?;
        let address =
            ServerAddress { id: identity.id(), at: config.listen.with_port(local.port()) };
        let metrics = match config.metrics {
            Some(at) => {
                Some(TcpListener::bind(at).await.map_err(|error| Error::Metrics(at, error))?)
            }
            None => None,
        };
        Ok(Self { config, honest, endpoint, tunnels, address, metrics, _lock: lock })
    }

    /// Its ID, with the host that it was told to listen on and the port that it got.
    pub fn address(&self) -> &ServerAddress {
        &self.address
    }

    /// Where it serves metrics, if it does.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.metrics.as_ref()?.local_addr().ok()
    }

    /// Serves until `stop` completes.
    pub async fn run(self, stop: impl Future<Output = ()>) {
        self.run_wrapped(|honest| honest, stop).await;
    }

    /// As [`run`](Self::run), with a service of your own around the honest one.
    #[doc(hidden)]
    pub async fn run_wrapped<S: Service>(
        self,
        wrap: impl FnOnce(Honest) -> S,
        stop: impl Future<Output = ()>,
    ) {
        let Self { config, honest, endpoint, .. } = &self;
        tracing::info!(
            address = %self.address,
            tunnels = self.tunnels.as_ref().map(Tunnels::room),
            backend = config.backend.name(),
            metrics = self.metrics_address().map(tracing::field::display),
            "ready"
        );
        let front = Front::new(wrap(honest.clone()), honest.clone(), config.limits);
        let accept = async {
            while let Some(incoming) = endpoint.accept().await {
                front.accept(incoming);
            }
        };
        let accept_tunnels = async {
            while let Some(tunnels) = &self.tunnels {
                front.accept_tunnel(tunnels.accept().await);
            }
            std::future::pending().await
        };
        let scrapes = async {
            match &self.metrics {
                Some(at) => {
                    scrape::serve(at, || scrape::page(honest, front.open_connections())).await
                }
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            () = accept => {}
            () = accept_tunnels => {}
            () = scrapes => {}
            () = self.sweep() => {}
            () = stop => {}
        }

        let drained = async {
            while honest.queued_bytes() > 0 {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        };
        let _ = tokio::time::timeout(STOP_PATIENCE, drained).await;
        endpoint.close((Close::ShuttingDown as u32).into(), b"");
        let goodbyes = async { tokio::join!(endpoint.wait_idle(), front.stop()) };
        let _ = tokio::time::timeout(STOP_PATIENCE, goodbyes).await;
        tracing::info!("stopped");
    }

    async fn sweep(&self) {
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            let (store, keep) = (self.honest.store.clone(), self.config.keep_old);
            let _ = tokio::task::spawn_blocking(move || store.sweep(keep)).await;
        }
    }
}

fn identity(config: &Config) -> Result<Identity, Error> {
    let path = config.dir.join("identity");
    let file = match disk::load::<IdentityFile>(&path)? {
        Some(file) => file,
        None => {
            // A new server would clear these as its own, or take over another's shares.
            let paths = ["incoming", "tables", "access"].map(|name| config.dir.join(name));
            if let Some(path) = paths.into_iter().find(|path| path.symlink_metadata().is_ok()) {
                return Err(Error::Occupied(path));
            }
            let file = IdentityFile { secret: Secret::generate(), owner: config.owner };
            disk::save(&path, &file)?;
            file
        }
    };
    if file.owner != config.owner {
        return Err(Error::OtherOwner { dir: config.dir.clone(), owner: file.owner });
    }
    Ok(Identity::new(file.secret))
}

/// Binds UDP, and any TCP at the same port.
async fn listen(
    config: &Config,
    identity: &Identity,
    honest: &Honest,
) -> Result<(Endpoint, Option<Tunnels>, SocketAddr), Error> {
    // A free UDP port may be a busy TCP one.
    let mut tries_left = if config.listen.port() == 0 { 20 } else { 0 };
    loop {
        let listening = listen_on_udp(config, identity, honest).await;
        let (endpoint, local) =
            listening.map_err(|error| Error::Listen(config.listen.clone(), error))?;
        let tunnels = config.tcp.then(|| {
            let honest = honest.clone();
            let quic =
                quic::server(identity, move |peer| honest.may_connect(peer), Carrier::Tunnel);
            Tunnels::bind(local, quic, &config.trusted_proxies)
        });
        match tunnels.transpose() {
            Ok(tunnels) => return Ok((endpoint, tunnels, local)),
            Err(_) if tries_left > 0 => tries_left -= 1,
            Err(error) => return Err(Error::Tcp(config.listen.clone(), error)),
        }
    }
}

/// Takes the first of the host's addresses that can be bound: IPv6 may come first and be off.
async fn listen_on_udp(
    config: &Config,
    identity: &Identity,
    honest: &Honest,
) -> io::Result<(Endpoint, SocketAddr)> {
    let mut failure = io::ErrorKind::AddrNotAvailable.into();
    for address in tokio::net::lookup_host((config.listen.host(), config.listen.port())).await? {
        let honest = honest.clone();
        match udp::listen(address, identity, move |peer| honest.may_connect(peer)) {
            Ok(endpoint) => return endpoint.local_addr().map(|local| (endpoint, local)),
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => return Err(error),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}
