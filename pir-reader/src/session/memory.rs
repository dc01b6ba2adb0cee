//! The newest manifest that one reader has seen of each table, in memory and in its cache.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use pir_protocol::internal::limits;
use pir_protocol::{Id, ServerAddress, TableName, Version};

use crate::formats::credential::Role;
use crate::formats::envelope::Envelope;
use crate::formats::manifest::Manifest;
use crate::{Cache, Fault, Kept};

/// A manifest, and its sealed form.
pub(crate) type Opened = (Manifest, Bytes);

/// All its methods but `newest`, `segment` and `servers_at_hand` may block on the cache.
pub(crate) struct Memory {
    owner: Id,
    pub(crate) role: Role,
    cache: Option<Arc<dyn Cache>>,
    manifests: Mutex<HashMap<TableName, Arc<Manifest>>>,
    /// The last result of `servers`, until another manifest comes.
    servers: Mutex<Option<Vec<ServerAddress>>>,
}

/// What is known of a table.
pub enum Seen {
    /// Its newest manifest.
    Manifest(Arc<Manifest>),
    /// Only that no version below this one will do.
    AtLeast(Version),
}

impl Memory {
    pub(crate) fn new(owner: Id, role: Role, cache: Option<Arc<dyn Cache>>) -> Self {
        Self { owner, role, cache, manifests: Mutex::default(), servers: Mutex::default() }
    }

    pub(crate) fn newest(&self, table: &TableName) -> Option<Arc<Manifest>> {
        self.manifests.lock().get(table).cloned()
    }

    pub(crate) fn load(&self, table: &TableName) -> Seen {
        let kept = self.cache.as_ref().and_then(|cache| cache.load(table));
        let Some(Kept { version, sealed, is_confirmed }) = kept else {
            return Seen::AtLeast(Version::default());
        };
        let Some(manifest) = self.restore(table, version, &sealed, limits::SEGMENTS) else {
            return Seen::AtLeast(version);
        };
        if is_confirmed {
            manifest.confirm();
        }
        Seen::Manifest(self.remember(table, manifest))
    }

    /// A cached manifest, on at most `room` segments from the cache.
    fn restore(
        &self,
        table: &TableName,
        version: Version,
        sealed: &[u8],
        room: usize,
    ) -> Option<Arc<Manifest>> {
        let manifest = self.open(table, version, sealed).ok()?;
        let below = manifest.outline.below().and_then(|below| {
            let sealed = self.cache.as_ref()?.segment(table, below)?;
            self.restore(table, below, &sealed, room.checked_sub(1)?)
        });
        manifest.on(below).ok()
    }

    pub(crate) fn open(
        &self,
        table: &TableName,
        version: Version,
        sealed: &[u8],
    ) -> Result<Manifest, Fault> {
        Manifest::open(sealed, Envelope { table, version }, self.owner, &self.role)
    }

    /// The version, if the newest one known rests on it or is it.
    pub(crate) fn segment(&self, table: &TableName, version: Version) -> Option<Arc<Manifest>> {
        self.newest(table)?.segments().into_iter().find(|segment| segment.version == version)
    }

    /// Keeps `opened`, which are newest first, on `below`. Returns the newest version now known.
    pub(crate) fn keep(
        &self,
        table: &TableName,
        opened: Vec<Opened>,
        mut below: Option<Arc<Manifest>>,
    ) -> Result<Arc<Manifest>, Fault> {
        for (manifest, sealed) in opened.into_iter().rev() {
            let manifest = below.insert(manifest.on(below.clone())?);
            if let Some(cache) = &self.cache {
                let segments = Vec::from_iter(manifest.segments().iter().map(|one| one.version));
                cache.save(
                    table,
                    &segments,
                    &sealed,
                    &Vec::from_iter(manifest.outline.servers().cloned()),
                );
                if manifest.is_confirmed() {
                    cache.confirm(table, manifest.version);
                }
            }
        }
        Ok(self.remember(table, below.ok_or(Fault::WrongManifest)?))
    }

    pub(crate) fn confirm(&self, table: &TableName, manifest: &Manifest) {
        manifest.confirm();
        self.cache.iter().for_each(|cache| cache.confirm(table, manifest.version));
    }

    /// The servers that manifests have named.
    pub(crate) fn servers(&self) -> Vec<ServerAddress> {
        let mut at_hand = self.servers.lock();
        let mut servers = self.cache.as_ref().map(|cache| cache.servers()).unwrap_or_default();
        let manifests = self.manifests.lock();
        servers.extend(manifests.values().flat_map(|manifest| manifest.outline.servers().cloned()));
        at_hand.insert(servers).clone()
    }

    pub(crate) fn servers_at_hand(&self) -> Option<Vec<ServerAddress>> {
        self.servers.try_lock()?.clone()
    }

    /// Returns the newer of `manifest` and the one in memory.
    fn remember(&self, table: &TableName, manifest: Arc<Manifest>) -> Arc<Manifest> {
        let mut at_hand = self.servers.lock();
        *at_hand = None;
        let mut manifests = self.manifests.lock();
        let kept = manifests.entry(table.clone()).or_insert_with(|| manifest.clone());
        if kept.version < manifest.version {
            *kept = manifest;
        }
        kept.clone()
    }
}
