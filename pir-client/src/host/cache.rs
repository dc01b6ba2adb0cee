//! A reader's cache as a folder.
//!
//! A manifest stays sealed, in `READER_ID/tables/NAME/VERSION`. The name alone tells the version,
//! so neither a damaged file nor two racing processes can lower it. An empty file
//! `VERSION.confirmed` says that every seat has since been asked for a newer one. The versions that
//! the newest rests on stay beside it.

use std::path::PathBuf;

use pir_protocol::internal::stored::Stored;
use pir_protocol::internal::{WebUrls, disk, limits};
use pir_protocol::{FileError, ServerAddress, TableName, Version};
use pir_reader::{Cache, Kept};
use serde::{Deserialize, Serialize};

use crate::{Event, Options};

const LEARNED_SERVERS: usize = 128;
const CONFIRMED: &str = "confirmed";

#[derive(Serialize, Deserialize)]
pub(crate) struct ServersFile(Vec<ServerAddress>);

impl Stored for ServersFile {
    const KIND: &str = "servers";
    const FORMAT: u32 = 1;
}

/// The same file while a server has a web URL.
#[derive(Serialize, Deserialize)]
pub(crate) struct ServersWithUrls(Vec<ServerAddress>, WebUrls);

impl Stored for ServersWithUrls {
    const KIND: &str = ServersFile::KIND;
    const FORMAT: u32 = 2;
}

pub(super) struct Folder {
    pub(super) root: PathBuf,
    pub(super) options: Options,
}

impl Cache for Folder {
    fn load(&self, table: &TableName) -> Option<Kept> {
        let files = self.files(table).map_err(|error| self.options.tell(Event::CacheFailed(error)));
        let (version, path) = files.ok()?.into_iter().max()?;
        let sealed = disk::read(&path, limits::MANIFEST_BYTES).unwrap_or_default();
        Some(Kept { version, sealed, is_confirmed: path.with_extension(CONFIRMED).exists() })
    }

    fn segment(&self, table: &TableName, version: Version) -> Option<Vec<u8>> {
        disk::read(&self.table_folder(table).join(version.to_string()), limits::MANIFEST_BYTES).ok()
    }

    fn save(
        &self,
        table: &TableName,
        segments: &[Version],
        sealed: &[u8],
        servers: &[ServerAddress],
    ) {
        if let Err(error) = self.write(table, segments, sealed).and_then(|()| self.learn(servers)) {
            self.options.tell(Event::CacheFailed(error));
        }
    }

    fn confirm(&self, table: &TableName, version: Version) {
        let path = self.table_folder(table).join(format!("{version}.{CONFIRMED}"));
        // Without the note, the next process only has to ask again.
        let _ = disk::private_file().create(true).open(path);
    }

    fn servers(&self) -> Vec<ServerAddress> {
        let path = self.root.join("servers");
        if let Ok(Some(ServersFile(servers))) = disk::load(&path) {
            return servers;
        }
        let Ok(Some(ServersWithUrls(mut servers, urls))) = disk::load(&path) else {
            return Vec::new();
        };
        urls.restore(&mut servers);
        servers
    }
}

impl Folder {
    fn write(
        &self,
        table: &TableName,
        segments: &[Version],
        sealed: &[u8],
    ) -> Result<(), FileError> {
        let (folder, version) = (self.table_folder(table), segments[0]);
        disk::create_folder(&folder)?;
        disk::write(&folder.join(version.to_string()), sealed)?;
        for (_, path) in
            self.files(table)?.iter().filter(|(old, _)| *old < version && !segments.contains(old))
        {
            // Another process may have removed it first.
            let _ = std::fs::remove_file(path.with_extension(CONFIRMED));
            let _ = std::fs::remove_file(path);
        }
        Ok(())
    }

    fn learn(&self, named: &[ServerAddress]) -> Result<(), FileError> {
        let mut learned = self.servers();
        if named.iter().all(|server| learned.contains(server)) {
            return Ok(());
        }
        learned.retain(|old| named.iter().all(|new| new.id != old.id));
        let servers = Vec::from_iter(named.iter().cloned().chain(learned).take(LEARNED_SERVERS));
        match (self.root.join("servers"), WebUrls::of(&servers)) {
            (path, urls) if urls.is_empty() => disk::save(&path, &ServersFile(servers)),
            (path, urls) => disk::save(&path, &ServersWithUrls(servers, urls)),
        }
    }

    fn files(&self, table: &TableName) -> Result<Vec<(Version, PathBuf)>, FileError> {
        disk::list(&self.table_folder(table), |name| name.parse().ok().map(Version))
    }

    fn table_folder(&self, table: &TableName) -> PathBuf {
        self.root.join("tables").join(table.to_file_name())
    }
}
