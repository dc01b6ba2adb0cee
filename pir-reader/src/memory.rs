//! The newest manifest that one reader has seen of each table, in memory and in its cache.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use pir_protocol::{Secret, ServerAddress, TableName, Version};

use crate::manifest::Manifest;
use crate::{Cache, Fault, Kept};

/// All its methods but `newest` may block on the cache.
pub(crate) struct Memory {
    reader: Secret,
    cache: Option<Arc<dyn Cache>>,
    manifests: Mutex<HashMap<TableName, Arc<Manifest>>>,
}

/// What is known of a table.
pub enum Seen {
    /// Its newest manifest.
    Manifest(Arc<Manifest>),
    /// Only that no version below this one will do.
    AtLeast(Version),
}

impl Memory {
    pub(crate) fn new(reader: Secret, cache: Option<Arc<dyn Cache>>) -> Self {
        Self { reader, cache, manifests: Mutex::default() }
    }

    pub(crate) fn newest(&self, table: &TableName) -> Option<Arc<Manifest>> {
        self.manifests.lock().get(table).cloned()
    }

    pub(crate) fn load(&self, table: &TableName) -> Seen {
        let kept = self.cache.as_ref().and_then(|cache| cache.load(table));
        let Some(Kept { version, sealed, is_confirmed }) = kept else {
            return Seen::AtLeast(Version::default());
        };
        let Ok(manifest) = Manifest::open(&sealed, &self.reader, table, version) else {
            return Seen::AtLeast(version);
        };
        if is_confirmed {
            manifest.confirm();
        }
        Seen::Manifest(self.remember(table, manifest))
    }

    /// Opens a sealed manifest and keeps it. Returns the newest one now known.
    pub(crate) fn accept(
        &self,
        table: &TableName,
        version: Version,
        sealed: &[u8],
    ) -> Result<Arc<Manifest>, Fault> {
        let manifest = Manifest::open(sealed, &self.reader, table, version)?;
        if let Some(cache) = &self.cache {
            cache.save(
                table,
                version,
                sealed,
                &Vec::from_iter(manifest.outline.servers().cloned()),
            );
        }
        Ok(self.remember(table, manifest))
    }

    pub(crate) fn confirm(&self, table: &TableName, manifest: &Manifest) {
        manifest.confirm();
        self.cache.iter().for_each(|cache| cache.confirm(table, manifest.version));
    }

    /// The servers that manifests have named.
    pub(crate) fn servers(&self) -> Vec<ServerAddress> {
        let mut servers = self.cache.as_ref().map(|cache| cache.servers()).unwrap_or_default();
        let manifests = self.manifests.lock();
        servers.extend(manifests.values().flat_map(|manifest| manifest.outline.servers().cloned()));
        servers
    }

    /// Returns the newer of `manifest` and the one in memory.
    fn remember(&self, table: &TableName, manifest: Manifest) -> Arc<Manifest> {
        let manifest = Arc::new(manifest);
        let mut manifests = self.manifests.lock();
        let kept = manifests.entry(table.clone()).or_insert_with(|| manifest.clone());
        if kept.version < manifest.version {
            *kept = manifest;
        }
        kept.clone()
    }
}
