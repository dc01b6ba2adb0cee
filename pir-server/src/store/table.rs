//! The versions of one table, as found on disk. Damage costs a version, never the server.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use pir_protocol::stored::{FileError, Stored};
use pir_protocol::{Refusal, TableReport, Version, disk};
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
    pub(super) state: State,
    pub(super) bytes: u64,
}

#[derive(Clone, Debug)]
pub(super) enum State {
    Held(Arc<Holding>),
    Damaged,
    /// It is no longer served, but some of its files may be left.
    Withdrawn,
    /// It was never published here, and its folder is empty. A reader may have its manifest all
    /// the same, and would take a server that denied ever having had it for a liar.
    Discarded,
}

impl Table {
    pub(super) fn open(folder: &Path) -> Result<Self, FileError> {
        let current = unless_damaged(disk::load(&folder.join(CurrentFile::NAME)))?.flatten();
        let mut table =
            Self { current: current.map(|CurrentFile(version)| version), ..Self::default() };
        for (version, folder) in disk::list(folder, |name| name.parse().ok())? {
            table.versions.insert(Version(version), Slot::open(&folder)?);
        }
        Ok(table)
    }

    pub(super) fn newest(&self) -> Version {
        self.stored().chain(self.current).max().unwrap_or_default()
    }

    /// The versions of which something may be on disk.
    fn stored(&self) -> impl Iterator<Item = Version> {
        let is_stored = |(_, slot): &(_, &Slot)| !matches!(slot.state, State::Discarded);
        self.versions.iter().filter(is_stored).map(|(&version, _)| version)
    }

    pub(super) fn holding(&self, version: Version) -> Result<Arc<Holding>, Refusal> {
        match self.versions.get(&version).map(|slot| &slot.state) {
            Some(State::Held(holding)) => Ok(holding.clone()),
            Some(State::Damaged) => Err(Refusal::Damaged),
            Some(State::Withdrawn | State::Discarded) | None => Err(self.lacks(version)),
        }
    }

    /// Stops serving a version. Returns its maps, which keep its room on disk until dropped.
    pub(super) fn withdraw(&mut self, version: Version) -> Option<Arc<Holding>> {
        let state = &mut self.versions.get_mut(&version)?.state;
        let State::Held(holding) = std::mem::replace(state, State::Withdrawn) else { return None };
        holding.withdraw(self.lacks(version));
        Some(holding)
    }

    fn lacks(&self, version: Version) -> Refusal {
        match self.current {
            Some(current) if current == version => Refusal::Damaged,
            Some(current) if current < version && self.versions.contains_key(&version) => {
                Refusal::Damaged
            }
            Some(current) => Refusal::OtherVersion { current },
            None => Refusal::NoSuchTable,
        }
    }

    pub(super) fn report(&self) -> TableReport {
        let whole = |version| self.holding(version).is_ok_and(|holding| holding.is_whole());
        TableReport {
            current: self.current,
            versions: self.stored().collect(),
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
    pub(super) const DISCARDED: Self = Self { state: State::Discarded, bytes: 0 };

    pub(super) fn open(folder: &Path) -> Result<Self, FileError> {
        let files = unless_damaged(disk::list(folder, |_| Some(())))?.unwrap_or_default();
        if fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_none()) {
            return Ok(Self::DISCARDED);
        }
        let bytes =
            files.iter().flat_map(|((), path)| fs::metadata(path)).map(|file| file.len()).sum();
        let holding = unless_damaged(Holding::open(folder))?.map(Arc::new);
        Ok(Self { state: holding.map_or(State::Damaged, State::Held), bytes })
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
