//! The owner: it keeps keys and lists, and never the data.

mod check;
mod clear;
mod credentials;
mod disagreement;
mod export;
mod grant;
mod home;
mod invite;
mod issue;
mod key_shares;
mod ledger;
mod load;
mod merge;
mod pending;
mod pledge;
mod quota;
mod read_back;
mod reconcile;
mod register;
mod reload;
mod replace;
mod replicas;
mod report;
mod revoke;
mod servers;
mod sharing;
mod source;
mod status;
mod survey;
mod sync;
mod unreported;
mod update;
mod upload;

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

pub use check::{Checked, Finding, Flaw};
pub use credentials::CredentialStatus;
pub use disagreement::Disagreement;
use futures_util::future::join_all;
#[cfg(fuzzing)]
pub(crate) use home::{
    DroppedFile, ExtendedState, FinishedFile, KeyFile, State, StateWithEncryption,
};
use home::{Edit, Home, Pending};
#[cfg(fuzzing)]
pub(crate) use ledger::{Terms, line as ledger_line, parse as parse_ledger_line};
use parking_lot::Mutex;
use pir_protocol::internal::quic::{self, Carrier};
use pir_protocol::internal::{Ability, Identity, Request};
use pir_protocol::{Id, LinkError, ServerAddress};
use pir_reader::internal::{Floor, Link, Role, Session};
use pir_reader::quic::Quic;
pub use replace::Loaded;
pub use revoke::Revocation;
#[cfg(fuzzing)]
pub(crate) use source::Notes;
pub use status::{ReaderStatus, RemovedServer, ServerStatus, Status, TableStatus};
pub use sync::{SyncOptions, Syncing};
#[cfg(fuzzing)]
pub(crate) use unreported::Note;
pub use update::Receipt;

use crate::{Error, Options, Reader, ServerFault, host};

/// Loads tables, and decides who holds them and who reads them.
///
/// Its home folder is all the state that it has. Several processes may share a home: their
/// changes take turns, and each first finishes or clears whatever one that was killed left
/// half done. Copies of a home may be in use too: they learn of each other's grants from the
/// servers, which let at most one of two changes follow a version. Its async methods need a Tokio runtime.
///
/// # Errors
/// Each method gives [`Error::File`] if the home cannot be used. One that needs servers gives
/// [`Error::Unavailable`] before it changes anything if one of them is out of reach.
#[derive(Clone)]
pub struct Owner {
    home: Home,
    identity: Identity,
    options: Options,
    session: Arc<Session>,
    quic: Arc<Quic>,
    /// The servers that the change in hand has already waited for briefly, in vain.
    silent: Arc<Mutex<BTreeSet<Id>>>,
}

impl Owner {
    /// Opens a home, first making it and the owner's key if there are none.
    pub fn init(home: impl Into<PathBuf>, options: Options) -> Result<Self, Error> {
        let home = home.into();
        Home::create(&home)?;
        Self::open(home, options)
    }

    /// Opens a home that has an owner.
    pub fn open(home: impl Into<PathBuf>, mut options: Options) -> Result<Self, Error> {
        let (home, secret) = Home::open(home.into())?;
        options.cache.get_or_insert_with(|| home.cache_folder());
        let identity = Identity::new(secret.clone());
        let (host, quic) = host::new(
            Some(identity.clone()),
            None,
            Carrier::Udp,
            &identity.id().to_string(),
            &options,
        );
        let session = Session::new(identity.id(), Role::Granted(secret), Vec::new(), host);
        let owner = Self { home, identity, options, session, quic, silent: Arc::default() };
        owner.heed(&owner.home.state()?);
        Ok(owner)
    }

    /// The public key to start each server with.
    pub fn id(&self) -> Id {
        self.identity.id()
    }

    /// The owner as a reader of all its tables.
    pub async fn reader(&self) -> Result<Reader, Error> {
        self.finish_pending_if_idle().await?;
        let inner = pir_reader::Reader { session: self.session.clone() };
        Ok(Reader::around(inner, self.quic.clone(), self.id(), self.options.clone()))
    }

    /// As [`Reader::close`].
    pub async fn close(self) {
        self.session.close().await;
    }

    fn scratch(&self) -> PathBuf {
        self.options.scratch.clone().unwrap_or_else(|| self.home.folder().to_owned())
    }

    /// Takes the home for a change.
    async fn edit(&self) -> Result<Edit, Error> {
        let edit = self.home.edit(&self.options).await?;
        self.silent.lock().clear();
        self.heed(&edit.state);
        Ok(edit)
    }

    /// Tells the session what the home now says, which another process may have changed.
    fn heed(&self, state: &home::State) {
        let published = |name| state.tables[name].pending != Some(Pending::Publishing);
        let live = state.live().filter(|(name, _)| published(*name));
        let floors = live.map(|(name, live)| {
            // Only the manifest says whether a replica may lag.
            let alone = live.seats.iter().filter(|seat| seat.len() == 1);
            let holders = alone.flatten().map(|holder| holder.id).collect();
            (name.clone(), Floor { version: live.version, holders })
        });
        self.session.set_home(state.roster(), floors.collect());
    }

    /// Connects to all servers at once, removed ones too, so that the dead cost one time-out.
    async fn dial_all(&self, state: &home::State) {
        let links = self.links(state.roster().iter().chain(&state.retired));
        join_all(links.iter().map(|link| link.connect())).await;
    }

    async fn can(&self, link: &Link, ability: Ability) -> Result<bool, LinkError> {
        Ok(quic::can(&self.quic.line(&link.address).await?.connection, ability))
    }

    fn links<'a>(&self, servers: impl IntoIterator<Item = &'a ServerAddress>) -> Vec<Arc<Link>> {
        servers.into_iter().map(|server| self.session.link(server)).collect()
    }
}

impl fmt::Debug for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Owner").field("id", &self.id()).finish_non_exhaustive()
    }
}

/// Asks all of `links` at once for the same change, and returns those that did not make it.
async fn broadcast(
    links: &[Arc<Link>],
    request: &Request,
    body: &[bytes::Bytes],
) -> Vec<ServerFault> {
    let changes = links.iter().map(|link| async move {
        link.change(request, body).await.err().map(|fault| link.blame(fault))
    });
    join_all(changes).await.into_iter().flatten().collect()
}

fn require_none(
    faults: Vec<ServerFault>,
    error: fn(Vec<ServerFault>) -> Error,
) -> Result<(), Error> {
    if faults.is_empty() { Ok(()) } else { Err(error(faults)) }
}
