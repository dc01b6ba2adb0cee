//! One party's keys, links and manifests.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use pir_protocol::pace::Uplink;
use pir_protocol::{Id, Identity, Refusal, Secret, ServerAddress, TableName, Version};

use super::proof::Proof;
use super::{Link, blocking};
use crate::cache::{Cache, Seen};
use crate::manifest::Manifest;
use crate::{Error, Event, Fault, Options, ServerFault, Usage};

pub(crate) struct Session {
    pub(crate) identity: Identity,
    pub(crate) options: Options,
    directory: Mutex<Directory>,
    /// For the owner, the version of each table that its home knows to be published.
    floors: Mutex<HashMap<TableName, Floor>>,
    links: Mutex<HashMap<ServerAddress, Arc<Link>>>,
    uplink: Arc<Uplink>,
    pub(super) cache: Arc<Cache>,
}

/// A version that is known to be published, and the servers that were given it.
#[derive(Clone, Default)]
pub(crate) struct Floor {
    pub(crate) version: Version,
    pub(crate) holders: Vec<Id>,
}

/// Where to ask for a first manifest.
#[derive(Clone)]
enum Directory {
    /// A credential's servers, which later manifests add to and correct.
    Granted(Vec<ServerAddress>),
    /// The owner's own list, which is newer than any manifest.
    Roster(Vec<ServerAddress>),
}

impl Session {
    pub(crate) fn new(secret: Secret, servers: Vec<ServerAddress>, options: Options) -> Arc<Self> {
        let identity = Identity::new(secret);
        let cache = Arc::new(Cache::new(options.cache.as_deref(), identity.id()));
        let directory = Mutex::new(Directory::Granted(servers));
        let (floors, links, uplink) = Default::default();
        Arc::new(Self { identity, options, directory, floors, links, uplink, cache })
    }

    /// Takes in what the owner's home says, which outranks any server and any cache.
    pub(crate) fn set_home(&self, roster: Vec<ServerAddress>, floors: HashMap<TableName, Floor>) {
        *self.directory.lock() = Directory::Roster(roster);
        *self.floors.lock() = floors;
    }

    pub(crate) fn link(&self, server: &ServerAddress) -> Arc<Link> {
        let listed = match &*self.directory.lock() {
            Directory::Roster(roster) => {
                roster.iter().find(|listed| listed.id == server.id).cloned()
            }
            Directory::Granted(_) => None,
        };
        let mut links = self.links.lock();
        let link =
            links.entry(listed.unwrap_or_else(|| server.clone())).or_insert_with_key(|server| {
                let (identity, timeout) = (self.identity.clone(), self.options.timeout);
                Arc::new(Link::new(server.clone(), identity, timeout, self.uplink.clone()))
            });
        link.clone()
    }

    /// Every server that might know of a table, once each.
    pub(super) async fn known_links(&self) -> Vec<Arc<Link>> {
        let (directory, cache) = (self.directory.lock().clone(), self.cache.clone());
        let servers = match directory {
            Directory::Roster(servers) => servers,
            Directory::Granted(servers) => {
                [servers, blocking(move || cache.servers()).await].concat()
            }
        };
        let firsts =
            servers.iter().enumerate().filter(|&(at, server)| !servers[..at].contains(server));
        firsts.map(|(_, server)| self.link(server)).collect()
    }

    /// The newest manifest seen, or else the first authentic one that a server gives.
    /// Whether it is still current shows in the answers to the first query.
    pub(super) async fn manifest(&self, table: &TableName) -> Result<Arc<Manifest>, Error> {
        let floor = self.floors.lock().get(table).cloned().unwrap_or_default();
        match self.seen(table).await {
            Seen::Manifest(manifest) if manifest.version >= floor.version => Ok(manifest),
            Seen::AtLeast(version) if version > floor.version => {
                self.discover(table, Floor { version, holders: Vec::new() }).await
            }
            _ => self.discover(table, floor).await,
        }
    }

    /// What is known of a table without asking a server.
    pub(crate) async fn seen(&self, table: &TableName) -> Seen {
        if let Some(manifest) = self.cache.in_memory(table) {
            return Seen::Manifest(manifest);
        }
        let (cache, name, identity) = (self.cache.clone(), table.clone(), self.identity.clone());
        blocking(move || cache.load(&name, identity.secret())).await.unwrap_or_else(|error| {
            self.options.tell(Event::CacheFailed(error));
            Seen::AtLeast(Version::default())
        })
    }

    async fn discover(&self, table: &TableName, floor: Floor) -> Result<Arc<Manifest>, Error> {
        let links = self.known_links().await;
        if links.is_empty() {
            return Err(Usage::NoServers.into());
        }
        let mut offers = Vec::new();
        for link in &links {
            offers.push((link.clone(), floor.offer(link, table)));
        }
        let Proof { manifest, failed } = self.race(table, offers).await;
        let mut faults: Vec<_> = failed.iter().map(|(link, fault)| link.blame(*fault)).collect();
        if let Some(manifest) = manifest {
            let lies = faults.into_iter().filter(|blamed| blamed.fault.is_lie());
            lies.for_each(|lie| self.options.tell(Event::Bypassed(lie)));
            return Ok(manifest);
        }
        faults.sort_by_key(|blamed| links.iter().position(|link| link.address == blamed.server));
        Err(conclude(table, faults, links.len()))
    }

    /// Opens a sealed manifest and caches it. Returns the newest one now known.
    pub(crate) async fn accept(
        &self,
        table: &TableName,
        version: Version,
        sealed: impl AsRef<[u8]> + Send + 'static,
    ) -> Result<Arc<Manifest>, Fault> {
        let (cache, table) = (self.cache.clone(), table.clone());
        let (identity, options) = (self.identity.clone(), self.options.clone());
        blocking(move || {
            let manifest = Manifest::open(sealed.as_ref(), identity.secret(), &table, version)?;
            if let Err(error) = cache.save(&table, &manifest, sealed.as_ref()) {
                options.tell(Event::CacheFailed(error));
            }
            Ok(cache.remember(&table, manifest))
        })
        .await
    }

    /// Notes that the manifest's servers have said that they have nothing newer.
    pub(super) async fn confirm(&self, table: &TableName, manifest: Arc<Manifest>) {
        let (cache, table) = (self.cache.clone(), table.clone());
        // Without the note on disk, the next process only has to ask again.
        let _ = blocking(move || cache.confirm(&table, &manifest)).await;
    }

    pub(crate) async fn close(&self) {
        self.links.lock().values().for_each(|link| link.close());
        // Lets QUIC's tasks send the goodbyes. One that is lost costs the server an idle place.
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
}

impl Floor {
    /// The server's current version, unless that is below the floor.
    async fn offer(&self, link: &Link, table: &TableName) -> Result<Version, Fault> {
        let (offered, known) = (link.current(table).await?, self.version);
        if offered >= known {
            return Ok(offered);
        }
        // A server is honestly behind if it was never given the version, or has yet to publish it.
        if self.holders.contains(&link.address.id) && link.denies(table, known).await {
            return Err(Fault::Replay { offered, known });
        }
        Err(Fault::Behind { offered, known })
    }
}

/// The error for a table that `asked` servers could not serve.
pub(super) fn conclude(table: &TableName, faults: Vec<ServerFault>, asked: usize) -> Error {
    let lacking =
        faults.iter().filter(|blamed| blamed.fault == Refusal::NoSuchTable.into()).count();
    let nobody_has_it = faults.len() >= asked && 2 * lacking > asked;
    match Error::from_faults(faults) {
        Error::Unavailable(_) if nobody_has_it => Usage::NoSuchTable(table.clone()).into(),
        error => error,
    }
}
