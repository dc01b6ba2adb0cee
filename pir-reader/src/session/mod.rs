//! One party's links and manifests.

mod discover;
pub(crate) mod memory;
pub(crate) mod proof;
pub(crate) mod stock;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use pir_protocol::{Id, ServerAddress, TableName, Version};
use rand::RngExt;

use crate::formats::credential::Role;
use crate::formats::manifest::Manifest;
use crate::random::fresh_rng;
use crate::session::memory::{Memory, Opened, Seen};
use crate::session::stock::Stock;
use crate::transport::host::aside;
use crate::transport::link::Link;
use crate::{Fault, Host};

/// Enough for a caller to take its result and ask for the disconnection.
const LEAST_QUIET: Duration = Duration::from_millis(2);

pub struct Session {
    pub host: Host,
    /// Chooses the replica that this party asks first in each seat.
    pub spread: AtomicU64,
    directory: Mutex<Directory>,
    /// For the owner, the version of each table that its home knows to be published.
    floors: Mutex<HashMap<TableName, Floor>>,
    links: Mutex<HashMap<ServerAddress, Arc<Link>>>,
    pub(crate) memory: Arc<Memory>,
    /// For each table on which hints were asked for.
    pub(crate) stocks: Mutex<HashMap<TableName, Arc<Stock>>>,
    /// No goodbye leaves before this time, which does not show how long a decoding took.
    quiet_until: Mutex<Duration>,
}

/// A version that is known to be published, and the servers that are sure to have been given it.
#[derive(Clone, Default)]
pub struct Floor {
    pub version: Version,
    pub holders: Vec<Id>,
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
    pub fn new(owner: Id, role: Role, servers: Vec<ServerAddress>, host: Host) -> Arc<Self> {
        let memory = Arc::new(Memory::new(owner, role, host.cache.clone()));
        let directory = Mutex::new(Directory::Granted(servers));
        let (floors, links, stocks, quiet_until) = Default::default();
        Arc::new(Self {
            host,
            spread: AtomicU64::new(fresh_rng().random()),
            directory,
            floors,
            links,
            memory,
            stocks,
            quiet_until,
        })
    }

    pub(crate) fn floor(&self, table: &TableName) -> Floor {
        self.floors.lock().get(table).cloned().unwrap_or_default()
    }

    /// Takes in what the owner's home says, which outranks any server and any cache.
    pub fn set_home(&self, roster: Vec<ServerAddress>, floors: HashMap<TableName, Floor>) {
        *self.directory.lock() = Directory::Roster(roster);
        *self.floors.lock() = floors;
    }

    pub fn link(&self, server: &ServerAddress) -> Arc<Link> {
        let listed = match &*self.directory.lock() {
            Directory::Roster(roster) => {
                roster.iter().find(|listed| listed.id == server.id).cloned()
            }
            // A credential may be newer than the manifest, and have a web URL that this lacks.
            Directory::Granted(servers) => {
                let is_fuller = |own: &&ServerAddress| (*own).clone().with_web_url(None) == *server;
                servers.iter().find(is_fuller).cloned()
            }
        };
        let is_stranger = matches!(self.memory.role, Role::Public);
        let mut links = self.links.lock();
        let link =
            links.entry(listed.unwrap_or_else(|| server.clone())).or_insert_with_key(|server| {
                Arc::new(Link::new(server.clone(), self.host.clone(), is_stranger))
            });
        link.clone()
    }

    /// Every server that might know of a table, once each.
    pub async fn known_links(&self) -> Vec<Arc<Link>> {
        let directory = self.directory.lock().clone();
        let servers = match directory {
            Directory::Roster(servers) => servers,
            Directory::Granted(servers) => {
                let named = match self.memory.servers_at_hand() {
                    Some(named) => named,
                    None => self.with_memory(Memory::servers).await,
                };
                [servers, named].concat()
            }
        };
        let links = Vec::from_iter(servers.iter().map(|server| self.link(server)));
        let is_first = |at: usize| !links[..at].iter().any(|seen| Arc::ptr_eq(seen, &links[at]));
        (0..links.len()).filter(|&at| is_first(at)).map(|at| links[at].clone()).collect()
    }

    /// What is known of a table without asking a server.
    pub async fn seen(&self, table: &TableName) -> Seen {
        if let Some(manifest) = self.memory.newest(table) {
            return Seen::Manifest(manifest);
        }
        let table = table.clone();
        self.with_memory(move |memory| memory.load(&table)).await
    }

    /// Checks a manifest that the owner has made itself, and caches it if what it rests on is known.
    pub async fn accept(
        &self,
        table: &TableName,
        version: Version,
        sealed: Bytes,
    ) -> Result<(), Fault> {
        let opened = self.open(table, version, sealed).await?;
        let below = opened.0.outline.below().map(|below| self.memory.segment(table, below));
        if !matches!(below, Some(None)) {
            self.keep(table, vec![opened], below.flatten()).await?;
        }
        Ok(())
    }

    pub(crate) async fn open(
        &self,
        table: &TableName,
        version: Version,
        sealed: Bytes,
    ) -> Result<Opened, Fault> {
        let table = table.clone();
        self.with_memory(move |memory| Ok((memory.open(&table, version, &sealed)?, sealed))).await
    }

    /// Caches a version's new segments. Returns the newest version now known.
    pub(crate) async fn keep(
        &self,
        table: &TableName,
        opened: Vec<Opened>,
        below: Option<Arc<Manifest>>,
    ) -> Result<Arc<Manifest>, Fault> {
        let table = table.clone();
        self.with_memory(move |memory| memory.keep(&table, opened, below)).await
    }

    /// Notes that every seat has been asked for a version newer than `manifest`.
    pub(crate) async fn confirm(&self, table: &TableName, manifest: Arc<Manifest>) {
        let table = table.clone();
        self.with_memory(move |memory| memory.confirm(&table, &manifest)).await;
    }

    /// Runs a decoding whose time depends on secrets, and which seldom takes `usual`. A later
    /// [`close`](Self::close) waits until that has passed, or else the next doubling of it.
    pub(crate) async fn quietly<T>(&self, usual: Duration, decode: impl Future<Output = T>) -> T {
        let (start, mut length) = (self.host.runtime.now(), LEAST_QUIET + usual);
        let decoded = decode.await;
        while start + length <= self.host.runtime.now() {
            length *= 2;
        }
        let mut quiet_until = self.quiet_until.lock();
        *quiet_until = quiet_until.max(start + length);
        decoded
    }

    pub async fn close(&self) {
        let quiet_until = *self.quiet_until.lock();
        if quiet_until > self.host.runtime.now() {
            self.host.runtime.sleep_until(quiet_until).await;
        }
        self.host.transport.close();
        // Lets the transport send the goodbyes. One that is lost costs the server an idle place.
        self.host.sleep(Duration::from_millis(1)).await;
    }

    async fn with_memory<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Memory) -> T + Send + 'static,
    ) -> T {
        let memory = self.memory.clone();
        aside(&*self.host.runtime, move || work(&memory)).await
    }
}
