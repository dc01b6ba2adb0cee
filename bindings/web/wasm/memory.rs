//! What outlasts a page: the newest version seen of each table, and the servers that it named.
//!
//! Manifests are fetched again, since a browser's storage is too small for them.

use pir_protocol::{ServerAddress, TableName, Version};
use pir_reader::{Cache, Kept};
use send_wrapper::SendWrapper;
use wasm_bindgen::prelude::*;

const LEARNED_SERVERS: usize = 128;

#[wasm_bindgen]
extern "C" {
    /// Two methods that never throw.
    pub type Storage;
    #[wasm_bindgen(method)]
    fn get(this: &Storage, name: &str) -> Option<String>;
    #[wasm_bindgen(method)]
    fn set(this: &Storage, name: &str, value: &str);
}

pub(crate) struct Memory {
    storage: SendWrapper<Storage>,
    reader: String,
}

impl Memory {
    pub(crate) fn new(storage: Storage, reader: String) -> Self {
        Self { storage: SendWrapper::new(storage), reader }
    }

    fn version_name(&self, table: &TableName) -> String {
        format!("pir/{}/tables/{table}", self.reader)
    }

    fn servers_name(&self) -> String {
        format!("pir/{}/servers", self.reader)
    }
}

impl Cache for Memory {
    fn load(&self, table: &TableName) -> Option<Kept> {
        let version = Version(self.storage.get(&self.version_name(table))?.parse().ok()?);
        Some(Kept { version, sealed: Vec::new(), is_confirmed: false })
    }

    fn segment(&self, _: &TableName, _: Version) -> Option<Vec<u8>> {
        None
    }

    fn save(&self, table: &TableName, segments: &[Version], _: &[u8], named: &[ServerAddress]) {
        // Another tab may have seen a later one.
        if self.load(table).is_some_and(|kept| kept.version >= segments[0]) {
            return;
        }
        self.storage.set(&self.version_name(table), &segments[0].to_string());
        let mut earlier = self.servers();
        earlier.retain(|old| named.iter().all(|new| new.id != old.id));
        let servers = named.iter().chain(&earlier).take(LEARNED_SERVERS);
        let lines = Vec::from_iter(servers.map(ToString::to_string));
        self.storage.set(&self.servers_name(), &lines.join("\n"));
    }

    fn confirm(&self, _: &TableName, _: Version) {}

    fn servers(&self) -> Vec<ServerAddress> {
        let lines = self.storage.get(&self.servers_name()).unwrap_or_default();
        lines.lines().filter_map(|line| line.parse().ok()).collect()
    }
}
