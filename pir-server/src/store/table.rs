//! The versions of one table, as found on disk. Damage costs a version, never the server.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use pir_protocol::stored::{self, FileError, Stored};
use pir_protocol::{TableReport, Version};
use serde::{Deserialize, Serialize};

use super::Holding;

#[derive(Serialize, Deserialize)]
pub(crate) struct CurrentFile(pub(super) Version);

impl CurrentFile {
    pub(super) const NAME: &str = "current";
}

impl Stored for CurrentFile {
    const KIND: &str = "current";
    const FORMAT: u32 = 1;
}

#[derive(Clone, Debug)]
pub(super) struct Table {
    pub(super) current: Option<Version>,
    /// When `current` last changed, or the server started.
    pub(super) published: Instant,
    pub(super) versions: BTreeMap<Version, Slot>,
}

#[derive(Clone, Debug)]
pub(super) struct Slot {
    /// `None` if the version is damaged.
    pub(super) holding: Option<Arc<Holding>>,
    pub(super) bytes: u64,
}

impl Table {
    pub(super) fn open(folder: &Path) -> Result<Self, FileError> {
        let current = unless_damaged(stored::load(&folder.join(CurrentFile::NAME)))?.flatten();
        let mut table =
            Self { current: current.map(|CurrentFile(version)| version), ..Self::default() };
        for (version, folder) in stored::list(folder, |name| name.parse().ok())? {
            table.versions.insert(Version(version), Slot::open(&folder)?);
        }
        Ok(table)
    }

    pub(super) fn newest(&self) -> Version {
        self.versions.keys().copied().chain(self.current).max().unwrap_or_default()
    }

    pub(super) fn report(&self) -> TableReport {
        let whole = |version| {
            let holding = self.versions.get(&version).and_then(|slot| slot.holding.as_ref());
            holding.is_some_and(|holding| holding.is_whole())
        };
        TableReport {
            current: self.current,
            versions: self.versions.keys().copied().collect(),
            damaged: self.current.is_some_and(|version| !whole(version)),
        }
    }
}

impl Default for Table {
    fn default() -> Self {
        Self { current: None, published: Instant::now(), versions: BTreeMap::new() }
    }
}

impl Slot {
    pub(super) fn open(folder: &Path) -> Result<Self, FileError> {
        let files = unless_damaged(stored::list(folder, |_| Some(())))?.unwrap_or_default();
        let bytes =
            files.iter().flat_map(|((), path)| fs::metadata(path)).map(|file| file.len()).sum();
        Ok(Self { holding: unless_damaged(Holding::open(folder))?.map(Arc::new), bytes })
    }
}

/// Logs damage and goes on. A newer format stops the server, which could otherwise replace it.
fn unless_damaged<T>(result: Result<T, FileError>) -> Result<Option<T>, FileError> {
    match result {
        Err(error) if !error.problem.is_newer() => {
            tracing::error!("{error}, or have the owner run `pir reshare`");
            Ok(None)
        }
        result => result.map(Some),
    }
}
