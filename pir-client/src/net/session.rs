//! One party's keys, links and manifests.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use pir_protocol::{
    Identity, LinkError, Refusal, Request, Response, Secret, ServerAddress, TableName, Version,
    limits,
};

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
    floors: Mutex<HashMap<TableName, Version>>,
    links: Mutex<HashMap<ServerAddress, Arc<Link>>>,
    cache: Arc<Cache>,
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
        let (floors, links) = Default::default();
        Arc::new(Self { identity, options, directory, floors, links, cache })
    }

    /// Takes in what the owner's home says, which outranks any server and any cache.
    pub(crate) fn set_home(&self, roster: Vec<ServerAddress>, floors: HashMap<TableName, Version>) {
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
                Arc::new(Link::new(server.clone(), self.identity.clone(), self.options.timeout))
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
        let floor = self.floors.lock().get(table).copied().unwrap_or_default();
        match self.seen(table).await {
            Seen::Manifest(manifest) if manifest.version >= floor => Ok(manifest),
            Seen::Manifest(_) => self.discover(table, floor).await,
            Seen::AtLeast(seen) => self.discover(table, seen.max(floor)).await,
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

    async fn discover(&self, table: &TableName, floor: Version) -> Result<Arc<Manifest>, Error> {
        let links = self.known_links().await;
        if links.is_empty() {
            return Err(Usage::NoServers.into());
        }
        let mut offers = Vec::new();
        for link in &links {
            offers.push((link.clone(), async move { Ok(link.current(table).await?.max(floor)) }));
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

    /// An authentic manifest of version `floor` or later, from `link` unless one is at hand.
    pub(super) async fn fetch(
        &self,
        link: &Link,
        table: &TableName,
        floor: Version,
    ) -> Result<Arc<Manifest>, Fault> {
        if let Some(manifest) = self.cache.in_memory(table).filter(|seen| seen.version >= floor) {
            return Ok(manifest);
        }
        let request = Request::Manifest { table: table.clone() };
        let (Response::Manifest(offered), mut body) =
            link.ask(&request, &[], Duration::ZERO).await?
        else {
            return Err(LinkError::Malformed.into());
        };
        if offered < floor {
            return Err(Fault::Replay { offered, known: floor });
        }
        self.accept(table, offered, body.read_all(limits::MANIFEST_BYTES).await?).await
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

    pub(crate) async fn close(&self) {
        self.links.lock().values().for_each(|link| link.close());
        // Lets QUIC's tasks send the goodbyes. One that is lost costs the server an idle place.
        tokio::time::sleep(Duration::from_millis(1)).await;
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
