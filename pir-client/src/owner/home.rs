//! The owner's folder: its key, its lists, and a note of each change in progress.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use pir_protocol::internal::stored::{self, FileError, Problem, Stored};
use pir_protocol::internal::{AccessList, Grant, Identity, Secret, WebUrls, disk};
use pir_protocol::{Audience, Id, ServerAddress, TableName, Version};
use pir_reader::internal::{Outline, REPLICAS, fresh_rng};
use rand::RngExt;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::unreported::Unreported;
use crate::host::blocking;
use crate::{Error, Event, Kind, Options, Scheme, Usage};

const STATE_BYTES: usize = 64 << 20;
const LOCK_POLL: Duration = Duration::from_millis(25);
/// Twenty minutes, which is longer than most loads.
const LOCK_POLLS: u32 = 48_000;

#[derive(Serialize, Deserialize)]
pub(crate) struct KeyFile(Secret);

impl Stored for KeyFile {
    const KIND: &str = "owner";
    const FORMAT: u32 = 1;
}

/// The file `state`, which is replaced whole.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct State {
    /// Each seat's servers. A freed seat is empty.
    pub(super) seats: Vec<Vec<ServerAddress>>,
    /// Removed servers, until each has reported that it holds nothing.
    pub(super) retired: Vec<ServerAddress>,
    pub(super) readers: BTreeMap<TableName, ReaderEntry>,
    pub(super) revoked: BTreeSet<Id>,
    /// Whether some seated server may lack the latest grant or revocation.
    pub(super) access_unsent: bool,
    /// The readers whose revocation or narrower grant some server, seated or removed, may lack.
    pub(super) revoking: BTreeSet<TableName>,
    /// Dropped tables stay, so that their version numbers rise even if the clock does not.
    pub(super) tables: BTreeMap<TableName, TableEntry>,
}

impl Stored for State {
    const KIND: &str = "state";
    const FORMAT: u32 = 1;
}

/// The same file while a table has an audience or a server a web URL. A release that knows nothing
/// of these refuses it, and so cannot end an audience by a reload.
#[derive(Serialize, Deserialize)]
pub(crate) struct ExtendedState(State, BTreeMap<TableName, Audience>, WebUrls);

impl Stored for ExtendedState {
    const KIND: &str = State::KIND;
    const FORMAT: u32 = 2;
}

/// The same again while a table is encrypted, with the names of those, so that no earlier release
/// can load plain records in their place.
#[derive(Serialize, Deserialize)]
pub(crate) struct StateWithEncryption(ExtendedState, BTreeSet<TableName>);

impl Stored for StateWithEncryption {
    const KIND: &str = State::KIND;
    const FORMAT: u32 = 3;
}

impl From<ExtendedState> for State {
    fn from(ExtendedState(mut state, audiences, web_urls): ExtendedState) -> Self {
        web_urls.restore(state.addresses());
        for (table, audience) in audiences {
            state.table(&table).live.iter_mut().for_each(|live| live.audience = audience);
        }
        state
    }
}

impl From<StateWithEncryption> for State {
    fn from(StateWithEncryption(extended, encrypted): StateWithEncryption) -> Self {
        let mut state = Self::from(extended);
        for table in encrypted {
            state.table(&table).live.iter_mut().for_each(|live| live.is_encrypted = true);
        }
        state
    }
}

/// The file `dropped`: each table that was ever dropped, with the version up to which it was.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct DroppedFile(BTreeMap<TableName, Version>);

impl Stored for DroppedFile {
    const KIND: &str = "dropped";
    const FORMAT: u32 = 1;
}

/// The file `finished`: versions that one command began and another finished.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct FinishedFile(BTreeSet<Version>);

impl Stored for FinishedFile {
    const KIND: &str = "finished";
    const FORMAT: u32 = 3;
}

/// What those two files have.
pub(super) struct Past {
    pub(super) dropped: BTreeMap<TableName, Version>,
    pub(super) finished: BTreeSet<Version>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ReaderEntry {
    pub(super) secret: Secret,
    pub(super) grant: Grant,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct TableEntry {
    /// The highest number that was ever given out.
    pub(super) last: Version,
    pub(super) live: Option<Live>,
    pub(super) pending: Option<Pending>,
}

impl TableEntry {
    /// Gives out a number that no copy of the home has given out, whatever became of that load.
    ///
    /// Counting cannot do that, since a copy counts alike, and after a drop no server remembers.
    /// The clock also puts a restored home's load after every one that readers have seen.
    pub(super) fn next_version(&mut self) -> Version {
        let now = UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as u64);
        self.last = Version(match self.last.0 {
            last if last < now => now,
            // The clock has been set back.
            last => last.saturating_add(fresh_rng().random_range(1..1 << 24)),
        });
        self.last
    }
}

/// The version that readers should get, and the servers that were given it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Live {
    pub(super) version: Version,
    pub(super) scheme: Scheme,
    pub(super) kind: Kind,
    /// As its manifests have them.
    pub(super) seats: Vec<Vec<ServerAddress>>,
    /// It is stored apart, in [`ExtendedState`].
    #[serde(skip)]
    pub(super) audience: Audience,
    /// And this in [`StateWithEncryption`].
    #[serde(skip)]
    pub(super) is_encrypted: bool,
}

impl Live {
    pub(super) fn new(version: Version, outline: &Outline) -> Self {
        Self {
            version,
            scheme: outline.geometry.scheme(),
            kind: outline.content.kind(),
            seats: outline.seats.clone(),
            audience: outline.audience(),
            is_encrypted: outline.encryption().is_some(),
        }
    }

    pub(super) fn is_on(&self, server: Id) -> bool {
        self.seats.iter().flatten().any(|holder| holder.id == server)
    }

    /// Whether these servers were given every share between them.
    pub(super) fn is_within(&self, servers: &[Id]) -> bool {
        let covering = self.scheme.covering();
        (0..covering.matrix_shares()).all(|share| {
            (0..covering.seats()).zip(&self.seats).any(|(seat, holders)| {
                covering.seat(seat).matrix_shares().contains(&share)
                    && holders.iter().any(|holder| servers.contains(&holder.id))
            })
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Pending {
    /// Version `last` may be on some servers, and no manifest has left. It is to be cleared,
    /// unless all of them have pledged it.
    Staging,
    /// The live version is on all its servers, and its manifests are in the journal. Since one
    /// may have reached a reader, it is to be finished, never cleared.
    Publishing,
    Dropping,
}

impl State {
    /// Every server, each seat's first before any replica.
    pub(super) fn roster(&self) -> Vec<ServerAddress> {
        let rank = |rank: usize| self.seats.iter().filter_map(move |seat| seat.get(rank)).cloned();
        (0..REPLICAS).flat_map(rank).collect()
    }

    /// Every server with its seat, from 1.
    pub(super) fn seated(&self) -> impl Iterator<Item = (usize, &ServerAddress)> {
        (1..).zip(&self.seats).flat_map(|(seat, all)| all.iter().map(move |one| (seat, one)))
    }

    /// Takes servers that a later copy of the home has seated for removed ones, so that changes of
    /// access reach them.
    pub(super) fn adopt(&mut self, outline: &Outline) {
        for server in outline.servers() {
            if self.seats.iter().flatten().chain(&self.retired).all(|known| known.id != server.id) {
                self.retired.push(server.clone());
            }
        }
    }

    /// Every address in it, in the order of its file.
    fn addresses(&mut self) -> impl Iterator<Item = &mut ServerAddress> {
        let live = self.tables.values_mut().flat_map(|table| &mut table.live);
        let holders = live.flat_map(|live| live.seats.iter_mut().flatten());
        self.seats.iter_mut().flatten().chain(&mut self.retired).chain(holders)
    }

    pub(super) fn access_list(&self) -> AccessList {
        let grants = self.readers.values().map(|reader| (reader.id(), reader.grant.clone()));
        AccessList { grants: grants.collect(), revoked: self.revoked.clone() }
    }

    pub(super) fn readers_of(&self, table: &TableName) -> impl Iterator<Item = &ReaderEntry> {
        self.readers.values().filter(move |reader| reader.grant.scope.covers(table))
    }

    pub(super) fn live(&self) -> impl Iterator<Item = (&TableName, &Live)> {
        self.tables.iter().filter_map(|(name, table)| Some((name, table.live.as_ref()?)))
    }

    pub(super) fn has_nothing_pending(&self) -> bool {
        !self.access_unsent && self.tables.values().all(|table| table.pending.is_none())
    }

    pub(super) fn table(&mut self, name: &TableName) -> &mut TableEntry {
        self.tables.entry(name.clone()).or_default()
    }
}

impl ReaderEntry {
    pub(super) fn id(&self) -> Id {
        Identity::new(self.secret.clone()).id()
    }
}

#[derive(Clone)]
pub(super) struct Home(PathBuf);

/// The state, while this process alone may change it.
pub(super) struct Edit {
    pub(super) state: State,
    pub(super) past: Past,
    /// The servers that have been given the register meanwhile.
    pub(super) reconciled: BTreeSet<Id>,
    /// The replicas that the update in hand does without.
    pub(super) absent: Vec<Id>,
    folder: PathBuf,
    _lock: File,
}

impl Home {
    pub(super) fn create(folder: &Path) -> Result<(), Error> {
        let path = folder.join("owner");
        for _ in 0..LOCK_POLLS {
            if path.exists() {
                return Ok(());
            }
            disk::create_folder(folder)?;
            match disk::try_lock(folder)? {
                Some(_lock) if !path.exists() => disk::save(&path, &KeyFile(Secret::generate()))?,
                _ => std::thread::sleep(LOCK_POLL),
            }
        }
        Err(Usage::HomeLocked(folder.to_owned()).into())
    }

    pub(super) fn open(folder: PathBuf) -> Result<(Self, Secret), Error> {
        match disk::load(&folder.join("owner"))? {
            Some(KeyFile(secret)) => Ok((Self(folder), secret)),
            None => Err(Usage::NoOwner(folder).into()),
        }
    }

    pub(super) fn state(&self) -> Result<State, FileError> {
        let path = self.0.join("state");
        // One reading, since another process may replace the file with one of another format.
        let bytes = match disk::read(&path, STATE_BYTES).map(Zeroizing::new) {
            Err(error) if error.is_missing() => return Ok(State::default()),
            bytes => bytes?,
        };
        let state = match stored::from_bytes(&bytes) {
            Err(Problem::Newer(ExtendedState::FORMAT)) => {
                stored::from_bytes::<ExtendedState>(&bytes).map(State::from)
            }
            Err(Problem::Newer(_)) => {
                stored::from_bytes::<StateWithEncryption>(&bytes).map(State::from)
            }
            state => state,
        };
        state.map_err(FileError::at(&path))
    }

    pub(super) async fn edit(&self, options: &Options) -> Result<Edit, Error> {
        Ok(self.edit_under(wait_for_lock(&self.0, options).await?)?)
    }

    pub(super) fn try_edit(&self) -> Result<Option<Edit>, FileError> {
        disk::try_lock(&self.0)?.map(|lock| self.edit_under(lock)).transpose()
    }

    fn edit_under(&self, lock: File) -> Result<Edit, FileError> {
        let (state, past, reconciled) = (self.state()?, self.past()?, BTreeSet::new());
        Ok(Edit {
            state,
            past,
            reconciled,
            absent: Vec::new(),
            folder: self.0.clone(),
            _lock: lock,
        })
    }

    pub(super) fn past(&self) -> Result<Past, FileError> {
        let DroppedFile(dropped) = disk::load(&self.0.join(DroppedFile::KIND))?.unwrap_or_default();
        let FinishedFile(finished) =
            disk::load(&self.0.join(FinishedFile::KIND))?.unwrap_or_default();
        Ok(Past { dropped, finished })
    }

    pub(super) fn unreported(&self, table: &TableName) -> Unreported {
        Unreported::of(&self.0, table)
    }

    pub(super) fn folder(&self) -> &Path {
        &self.0
    }

    pub(super) fn cache_folder(&self) -> PathBuf {
        self.0.join("cache")
    }

    /// Holds a folder for each version whose sealed manifests are on their way to the servers.
    pub(super) fn journal(&self, table: &TableName) -> PathBuf {
        self.0.join("journal").join(table.to_file_name())
    }
}

impl Edit {
    pub(super) async fn save(&mut self) -> Result<(), FileError> {
        let open = self.state.live().filter(|(_, live)| live.audience != Audience::Granted);
        let audiences = BTreeMap::from_iter(open.map(|(name, live)| (name.clone(), live.audience)));
        let web_urls = WebUrls::of(self.state.addresses().map(|server| &*server));
        let encrypted = self.state.live().filter(|(_, live)| live.is_encrypted);
        let encrypted = BTreeSet::from_iter(encrypted.map(|(name, _)| name.clone()));
        if audiences.is_empty() && web_urls.is_empty() && encrypted.is_empty() {
            return self.write("state", &self.state).await;
        }
        let extended = ExtendedState(self.state.clone(), audiences, web_urls);
        match encrypted.is_empty() {
            true => self.write("state", &extended).await,
            false => self.write("state", &StateWithEncryption(extended, encrypted)).await,
        }
    }

    pub(super) async fn save_past(&mut self) -> Result<(), FileError> {
        let Past { dropped, finished } = &self.past;
        if !dropped.is_empty() {
            self.write(DroppedFile::KIND, &DroppedFile(dropped.clone())).await?;
        }
        if !finished.is_empty() {
            self.write(FinishedFile::KIND, &FinishedFile(finished.clone())).await?;
        }
        Ok(())
    }

    async fn write(&self, name: &str, value: &(impl Stored + Sync)) -> Result<(), FileError> {
        let (path, bytes) = (self.folder.join(name), stored::to_bytes(value));
        blocking(move || disk::write(&path, &bytes)).await
    }
}

pub(super) async fn wait_for_lock(folder: &Path, options: &Options) -> Result<File, Error> {
    for poll in 0..LOCK_POLLS {
        if let Some(lock) = disk::try_lock(folder)? {
            return Ok(lock);
        }
        if poll == 20 {
            options.tell(Event::Waiting);
        }
        tokio::time::sleep(LOCK_POLL).await;
    }
    Err(Usage::HomeLocked(folder.to_owned()).into())
}
