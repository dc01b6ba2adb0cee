//! The newest manifest that one reader has seen of each table, and the servers that they name.
//!
//! On disk a manifest stays sealed, in `READER_ID/tables/NAME/VERSION`. The name alone tells the
//! version, so neither a damaged file nor two racing processes can lower it. An empty file
//! `VERSION.confirmed` says that every seat has since been asked for a newer one.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use pir_protocol::stored::{self, FileError, Stored};
use pir_protocol::{Id, Secret, ServerAddress, TableName, Version, limits};
use serde::{Deserialize, Serialize};

use crate::manifest::Manifest;

const LEARNED_SERVERS: usize = 128;
const CONFIRMED: &str = "confirmed";

#[derive(Serialize, Deserialize)]
pub(crate) struct ServersFile(Vec<ServerAddress>);

impl Stored for ServersFile {
    const KIND: &str = "servers";
    const FORMAT: u32 = 1;
}

pub(crate) struct Cache {
    folder: Option<PathBuf>,
    manifests: Mutex<HashMap<TableName, Arc<Manifest>>>,
}

/// What is known of a table.
pub(crate) enum Seen {
    Manifest(Arc<Manifest>),
    /// Only that no version below this one will do.
    AtLeast(Version),
}

impl Cache {
    pub(crate) fn new(root: Option<&Path>, reader: Id) -> Self {
        Self { folder: root.map(|root| root.join(reader.to_string())), manifests: Mutex::default() }
    }

    pub(crate) fn in_memory(&self, table: &TableName) -> Option<Arc<Manifest>> {
        self.manifests.lock().get(table).cloned()
    }

    /// Blocks on the disk, as do the methods below.
    pub(crate) fn load(&self, table: &TableName, reader: &Secret) -> Result<Seen, FileError> {
        let Some((version, path)) = self.files(table)?.into_iter().max() else {
            return Ok(Seen::AtLeast(Version::default()));
        };
        let sealed = stored::read(&path, limits::MANIFEST_BYTES).unwrap_or_default();
        Ok(match Manifest::open(&sealed, reader, table, version) {
            Ok(manifest) => {
                if path.with_extension(CONFIRMED).exists() {
                    manifest.confirm();
                }
                Seen::Manifest(self.remember(table, manifest))
            }
            Err(_) => Seen::AtLeast(version),
        })
    }

    /// Returns the newer of `manifest` and the one in memory.
    pub(crate) fn remember(&self, table: &TableName, manifest: Manifest) -> Arc<Manifest> {
        let manifest = Arc::new(manifest);
        let mut manifests = self.manifests.lock();
        let kept = manifests.entry(table.clone()).or_insert_with(|| manifest.clone());
        if kept.version < manifest.version {
            *kept = manifest;
        }
        kept.clone()
    }

    pub(crate) fn save(
        &self,
        table: &TableName,
        manifest: &Manifest,
        sealed: &[u8],
    ) -> Result<(), FileError> {
        let (Some(root), Some(folder)) = (&self.folder, self.table_folder(table)) else {
            return Ok(());
        };
        stored::create_folder(&folder)?;
        stored::write(&folder.join(manifest.version.to_string()), sealed)?;
        for (_, path) in self.files(table)?.iter().filter(|(old, _)| *old < manifest.version) {
            // Another process may have removed it first.
            let _ = std::fs::remove_file(path.with_extension(CONFIRMED));
            let _ = std::fs::remove_file(path);
        }

        let learned = self.saved_servers();
        let mut servers: Vec<_> = manifest.outline.servers().cloned().collect();
        if !servers.iter().all(|server| learned.contains(server)) {
            let is_new =
                |old: &ServerAddress| manifest.outline.servers().all(|new| new.id != old.id);
            servers.extend(learned.into_iter().filter(is_new));
            servers.truncate(LEARNED_SERVERS);
            stored::save(&root.join("servers"), &ServersFile(servers))?;
        }
        Ok(())
    }

    pub(crate) fn confirm(&self, table: &TableName, manifest: &Manifest) -> Result<(), FileError> {
        manifest.confirm();
        let Some(folder) = self.table_folder(table) else { return Ok(()) };
        let path = folder.join(format!("{}.{CONFIRMED}", manifest.version));
        stored::private_file().create(true).open(&path).map(drop).map_err(FileError::at(&path))
    }

    /// The servers that manifests have named. They are only hints, so damage loses nothing.
    pub(crate) fn servers(&self) -> Vec<ServerAddress> {
        let mut servers = self.saved_servers();
        let manifests = self.manifests.lock();
        servers.extend(manifests.values().flat_map(|manifest| manifest.outline.servers().cloned()));
        servers
    }

    fn saved_servers(&self) -> Vec<ServerAddress> {
        let file =
            self.folder.as_ref().and_then(|folder| stored::load(&folder.join("servers")).ok()?);
        file.map(|ServersFile(servers)| servers).unwrap_or_default()
    }

    fn files(&self, table: &TableName) -> Result<Vec<(Version, PathBuf)>, FileError> {
        let Some(folder) = self.table_folder(table) else { return Ok(Vec::new()) };
        stored::list(&folder, |name| name.parse().ok().map(Version))
    }

    fn table_folder(&self, table: &TableName) -> Option<PathBuf> {
        Some(self.folder.as_ref()?.join("tables").join(table.to_file_name()))
    }
}
