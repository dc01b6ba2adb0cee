//! A server's life: open the folder, listen, serve, stop.

use std::fs::File;
use std::net::SocketAddr;
use std::time::Duration;

use pir_protocol::internal::quic::{self, Carrier, Close};
use pir_protocol::internal::stored::Stored;
use pir_protocol::internal::{Identity, Secret, disk};
use pir_protocol::{Id, ServerAddress};
use quinn::Endpoint;
use serde::{Deserialize, Serialize};
use tokio::net::TcpListener;

#[cfg(feature = "cluster")]
use crate::cluster::Gateway;
use crate::connection::Front;
use crate::handler::Handler;
use crate::scrape::Page;
use crate::service::Service;
use crate::tunnels::Tunnels;
use crate::{Config, Error, folder, key_file, report, scrape, sockets};

/// An empty file in a gateway's folder. Without it, two gateways that are restarted whenever they
/// exit would take the store from each other for ever.
#[cfg(feature = "cluster")]
const REPLACED: &str = "replaced";
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
/// How often the true counts replace what quotas have reserved.
const SETTLE_INTERVAL: Duration = Duration::from_secs(10);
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
    handler: Handler,
    endpoint: Endpoint,
    tunnels: Option<Tunnels>,
    address: ServerAddress,
    metrics: Option<TcpListener>,
    #[cfg(feature = "cluster")]
    gateway: Option<Gateway>,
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
        let metrics = sockets::metrics(config.metrics).await?;
        #[cfg(feature = "cluster")]
        let (gateway, opened) = gateway(&config, identity.id()).await?.unzip();
        #[cfg(not(feature = "cluster"))]
        let opened = None;
        let handler = Handler::new(&config, opened.map_or_else(|| folder::open(&config.dir), Ok)?)?;

        let (endpoint, tunnels, local) = listen(&config, &identity, &handler).await?;
        let address =
            ServerAddress { id: identity.id(), at: config.listen.with_port(local.port()) };
        Ok(Self {
            config,
            handler,
            endpoint,
            tunnels,
            address,
            metrics,
            #[cfg(feature = "cluster")]
            gateway,
            _lock: lock,
        })
    }

    /// Its ID, with the host that it was told to listen on and the port that it got.
    pub fn address(&self) -> &ServerAddress {
        &self.address
    }

    /// Where it serves metrics, if it does.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.metrics.as_ref()?.local_addr().ok()
    }

    /// Serves until `stop` completes, or until another gateway has taken over its store.
    pub async fn run(self, stop: impl Future<Output = ()>) {
        self.run_wrapped(|handler| handler, stop).await;
    }

    /// As [`run`](Self::run), with a service of your own around the honest one.
    #[doc(hidden)]
    pub async fn run_wrapped<S: Service>(
        self,
        wrap: impl FnOnce(Handler) -> S,
        stop: impl Future<Output = ()>,
    ) {
        let Self { config, handler, endpoint, .. } = &self;
        tracing::info!(
            address = %self.address,
            tunnels = self.tunnels.as_ref().map(Tunnels::room),
            backend = config.backend.name(),
            metrics = self.metrics_address().map(tracing::field::display),
            "ready"
        );
        // As many as the room for handshakes and all the pools hold, or stalled clients could keep others out.
        let limits = config.limits;
        let places = [limits.connections, limits.connections, limits.strangers];
        let needed = places.iter().fold(2048usize, |sum, places| sum.saturating_add(*places));
        if self.tunnels.as_ref().is_some_and(|tunnels| tunnels.room() < needed) {
            tracing::warn!(needed, "TCP has too few descriptors; raise `ulimit -Hn`");
        }
        let front = Front::new(wrap(handler.clone()), handler.clone(), config.limits);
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
        let scrapes = scrape::serve(self.metrics.as_ref(), || self.page(front.open_connections()));
        let cluster = async {
            #[cfg(feature = "cluster")]
            if let Some(gateway) = &self.gateway {
                gateway.run().await;
                if let Err(error) = disk::write(&config.dir.join(REPLACED), &[]) {
                    tracing::error!("cannot write {error}");
                }
                return;
            }
            std::future::pending().await
        };
        tokio::select! {
            () = accept => {}
            () = accept_tunnels => {}
            () = scrapes => {}
            () = self.sweep() => {}
            () = handler.scrub.run(&handler.store, &handler.metrics) => {}
            () = self.keep_settling() => {}
            () = cluster => {}
            () = stop => {}
        }

        let drained = async {
            while handler.queued_bytes() > 0 {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        };
        let _ = tokio::time::timeout(STOP_PATIENCE, drained).await;
        endpoint.close((Close::ShuttingDown as u32).into(), b"");
        let goodbyes = async { tokio::join!(endpoint.wait_idle(), front.stop(), self.settle()) };
        let _ = tokio::time::timeout(STOP_PATIENCE, goodbyes).await;
        tracing::info!("stopped");
    }

    fn page(&self, connections: usize) -> Page {
        #[cfg(feature = "cluster")]
        let workers = self.gateway.as_ref().map(|gateway| gateway.fleet.census());
        #[cfg(not(feature = "cluster"))]
        let workers = None::<(usize, bool)>;
        let mut page = report::metrics(&self.handler, self.config.limits, connections);
        workers.inspect(|(count, _)| page.single("workers", "Workers that answer.", count));
        Page { metrics: page, is_ready: workers.is_none_or(|(_, is_warm)| is_warm) }
    }

    async fn sweep(&self) {
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            let (store, keep) = (self.handler.store.clone(), self.config.keep_old);
            let _ = tokio::task::spawn_blocking(move || store.sweep(keep)).await;
        }
    }

    async fn keep_settling(&self) {
        loop {
            tokio::time::sleep(SETTLE_INTERVAL).await;
            self.settle().await;
        }
    }

    async fn settle(&self) {
        let quotas = self.handler.quotas.clone();
        let _ = tokio::task::spawn_blocking(move || quotas.settle()).await;
    }
}

#[cfg(feature = "cluster")]
async fn gateway(
    config: &Config,
    id: Id,
) -> Result<Option<(Gateway, crate::store::Opened)>, Error> {
    let Some(cluster) = &config.cluster else { return Ok(None) };
    if ["tables", "access"].iter().any(|name| config.dir.join(name).exists()) {
        return Err(Error::NotAGateway(config.dir.clone()));
    }
    if config.dir.join(REPLACED).exists() {
        return Err(Error::Replaced(config.dir.join(REPLACED)));
    }
    // One that cannot start must not take the store from one that runs.
    let taken = |error| Error::Listen(config.listen.clone(), error);
    drop(tokio::net::UdpSocket::bind(config.listen.place()).await.map_err(taken)?);
    Gateway::open(cluster, id, config.owner).await.map(Some)
}

fn identity(config: &Config) -> Result<Identity, Error> {
    if let Some(path) = &config.identity_key {
        return key_file::read(path, "pir 2 identity key").map(Identity::new);
    }
    let path = config.dir.join("identity");
    let file = match disk::load::<IdentityFile>(&path)? {
        Some(file) => file,
        None => {
            // A new server would clear these as its own, or take over another's shares.
            let paths =
                ["incoming", "tables", "access", "register"].map(|name| config.dir.join(name));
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
    handler: &Handler,
) -> Result<(Endpoint, Option<Tunnels>, SocketAddr), Error> {
    // A free UDP port may be a busy TCP one.
    let mut tries_left = if config.listen.port() == 0 { 20 } else { 0 };
    loop {
        let handler = handler.clone();
        let admits = move |peer| handler.may_connect(peer);
        let (endpoint, local) =
            sockets::udp(&config.listen, identity, admits.clone(), Carrier::Udp).await?;
        let tunnels = config.tcp.then(|| {
            Tunnels::bind(
                local,
                quic::server(identity, admits, Carrier::Tunnel),
                &config.trusted_proxies,
            )
        });
        match tunnels.transpose() {
            Ok(tunnels) => return Ok((endpoint, tunnels, local)),
            Err(_) if tries_left > 0 => tries_left -= 1,
            Err(error) => return Err(Error::Tcp(config.listen.clone(), error)),
        }
    }
}
