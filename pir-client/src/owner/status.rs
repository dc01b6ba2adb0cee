//! What each server says that it holds, set against what the home says that it should.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU64;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use pir_protocol::internal::Scope;
use pir_protocol::{Audience, Id, ServerAddress, TableName, Version};
use pir_reader::internal::{Call, Seen, parse_name};

use super::Owner;
use super::disagreement::{Disagreement, compare, note_losses};
use super::home::{Live, State};
use super::report::{held_tables, report};
use super::survey::Wait;
use crate::{Error, Kind, Match, Scheme, ServerFault};

/// The state of a deployment. What servers say of themselves here is not verified.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// Each server, by seat.
    pub servers: Vec<ServerStatus>,
    /// Each table, matrix and polynomial.
    pub tables: BTreeMap<TableName, TableStatus>,
    /// As [`Owner::readers`].
    pub readers: BTreeMap<String, ReaderStatus>,
    /// Where a reachable server is not as it should be.
    pub disagreements: Vec<Disagreement>,
    /// As [`Owner::removed_servers`].
    pub removed: Vec<RemovedServer>,
}

/// A server that has no seat any more, and has not yet reported that it holds nothing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RemovedServer {
    /// Its ID and address.
    pub address: ServerAddress,
    /// Why it gave no report. It may then hold any table, and admit readers who were revoked.
    pub fault: Option<ServerFault>,
    /// The tables that it says it holds.
    pub tables: Vec<TableName>,
}

/// What a home knows of a reader that it has granted.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReaderStatus {
    /// Its public key, as servers see it.
    pub id: Id,
    /// The tables that it may query; `None` is all of them.
    pub tables: Option<Vec<TableName>>,
    /// Its own quota, which takes the place of each table's.
    pub quota: Option<NonZeroU64>,
}

/// What a home knows of a table, matrix or polynomial that it has loaded.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TableStatus {
    /// The version that servers should be at.
    pub version: Version,
    /// What it is.
    pub kind: Kind,
    /// How it is shared.
    pub scheme: Scheme,
    /// The columns of a table's key, which are none when records are keyed by position. Unknown
    /// while the home has no manifest in its cache.
    pub key: Option<Vec<String>>,
    /// How many segments a lookup asks. Unknown, like the key, without a manifest.
    pub segments: Option<usize>,
    /// Who may read it besides granted readers.
    pub audience: Audience,
    /// How its keys are matched, if they are and the key is known.
    pub matching: Option<Match>,
    /// Whether it has short queries, if the key is known.
    pub short_queries: bool,
    /// As [`TableSummary::candidates`](crate::TableSummary::candidates), if the key is known.
    pub candidates: Option<usize>,
    /// The table's own quota, if the key is known.
    pub quota: Option<NonZeroU64>,
    /// Whether its replicas may lag, if the key is known.
    pub allows_lag: bool,
}

/// One server in a [`Status`]. If it has a fault, the rest is empty.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ServerStatus {
    /// Its seat, from 1.
    pub seat: usize,
    /// Its ID and address.
    pub address: ServerAddress,
    /// Why it gave no report.
    pub fault: Option<ServerFault>,
    /// How long its report took on an open connection.
    pub round_trip: Option<Duration>,
    /// Its shares and manifests.
    pub stored_bytes: u64,
    /// The published version of each table.
    pub current: BTreeMap<TableName, Version>,
    /// Every version of each table: old, published and staged.
    pub versions: BTreeMap<TableName, Vec<Version>>,
}

impl Owner {
    /// Finishes what servers have missed, and asks each what it holds. One that is out of reach
    /// is no error here.
    pub async fn status(&self) -> Result<Status, Error> {
        let state = self.home.state()?;
        self.heed(&state);
        self.dial_all(&state).await;
        if let Some(mut edit) = self.home.try_edit()? {
            self.finish_pending(&mut edit).await?;
            // A server that fails here is named below.
            self.clear_all(&edit.state.roster(), &edit, Wait::Fully).await;
            self.clear_removed(&mut edit, Wait::Fully).await?;
        }
        let state = self.home.state()?;
        let asks: Vec<_> =
            state.seated().map(|(seat, server)| self.server_status(seat, server, &state)).collect();
        let removed = join_all(state.retired.iter().map(|server| self.removed_status(server)));
        let (seated, removed) = tokio::join!(join_all(asks), removed);
        let (servers, differences): (Vec<_>, Vec<_>) = seated.into_iter().unzip();

        let mut disagreements = differences.concat();
        disagreements.extend(self.tables_to_reshare()?.into_iter().map(Disagreement::Moved));
        note_losses(&mut disagreements, &state, |id, table, version| {
            let held = servers.iter().find(|one| one.address.id == id).map(|one| &one.versions);
            held.and_then(|held| held.get(table)).is_some_and(|all| all.contains(&version))
        });
        let mut tables = BTreeMap::new();
        for (table, live) in state.live() {
            tables.insert(table.clone(), self.table_status(table, live).await);
        }
        Ok(Status { servers, tables, readers: self.readers()?, disagreements, removed })
    }

    /// Each reader by name. It asks no server.
    pub fn readers(&self) -> Result<BTreeMap<String, ReaderStatus>, Error> {
        let readers = self.home.state()?.readers.into_iter();
        let readers = readers.map(|(name, reader)| {
            let tables = match &reader.grant.scope {
                Scope::Only(tables) => Some(tables.iter().cloned().collect()),
                Scope::All => None,
            };
            (name.to_string(), ReaderStatus { id: reader.id(), tables, quota: reader.grant.quota })
        });
        Ok(readers.collect())
    }

    /// The tables, matrices and polynomials that this home has loaded. It asks no server.
    pub fn tables(&self) -> Result<Vec<TableName>, Error> {
        Ok(self.home.state()?.live().map(|(table, _)| table.clone()).collect())
    }

    /// Those, and any that another copy of the home has loaded, which two servers must hold.
    #[doc(hidden)]
    pub async fn tables_anywhere(&self) -> Result<BTreeSet<TableName>, Error> {
        let (state, past) = (self.home.state()?, self.home.past()?);
        self.heed(&state);
        let mut tables = BTreeSet::from_iter(self.tables()?);
        for (table, holders) in held_tables(&self.links(&state.roster())).await {
            if holders > 1
                && !tables.contains(&table)
                && let Ok(call) = Call::start(&self.session, table.clone()).await
                && past.dropped.get(&table) < Some(&call.manifest.version)
            {
                tables.insert(table);
            }
        }
        Ok(tables)
    }

    /// What this home has loaded under `name`, if anything. It asks no server.
    pub async fn table(&self, name: &str) -> Result<Option<TableStatus>, Error> {
        let table = parse_name(name)?;
        let live = self.home.state()?.tables.remove(&table).and_then(|entry| entry.live);
        let Some(live) = live else { return Ok(None) };
        Ok(Some(self.table_status(&table, &live).await))
    }

    /// Those of [`tables`](Self::tables) whose servers or addresses have changed since they were last shared.
    pub fn tables_to_reshare(&self) -> Result<Vec<TableName>, Error> {
        let state = self.home.state()?;
        let moved = state
            .live()
            .filter(|(_, live)| state.seats_for(live.scheme).unwrap_or_default() != live.seats);
        Ok(moved.map(|(table, _)| table.clone()).collect())
    }

    /// The names of columns are the table's secret, so the home has them only in a sealed manifest.
    async fn table_status(&self, table: &TableName, live: &Live) -> TableStatus {
        let manifest = match self.session.seen(table).await {
            Seen::Manifest(manifest) if manifest.version == live.version => Some(manifest),
            _ => None,
        };
        let layout = manifest.as_ref().and_then(|manifest| manifest.outline.table());
        TableStatus {
            version: live.version,
            kind: live.kind,
            scheme: live.scheme,
            key: layout.map(|layout| layout.key.clone()),
            segments: manifest.as_ref().map(|manifest| manifest.segments().len()),
            audience: live.audience,
            matching: layout.and_then(|layout| layout.matching),
            short_queries: layout.is_some_and(|layout| layout.short_queries),
            candidates: layout.and_then(|layout| Some(layout.encryption.as_ref()?.candidates())),
            quota: layout.and_then(|layout| layout.quota()),
            allows_lag: layout.is_some_and(|layout| layout.allows_lag),
        }
    }

    async fn server_status(
        &self,
        seat: usize,
        server: &ServerAddress,
        state: &State,
    ) -> (ServerStatus, Vec<Disagreement>) {
        let (current, versions) = Default::default();
        let address = server.clone();
        let mut status = ServerStatus {
            seat,
            address,
            fault: None,
            round_trip: None,
            stored_bytes: 0,
            current,
            versions,
        };
        let link = self.session.link(server);
        // The first report waits for the handshake to end; the second is the one to time.
        let timed = async {
            report(&link).await?;
            let start = Instant::now();
            report(&link).await.map(|report| (report, start.elapsed()))
        };
        let (report, round_trip) = match timed.await {
            Ok(timed) => timed,
            Err(fault) => {
                return (ServerStatus { fault: Some(link.blame(fault)), ..status }, Vec::new());
            }
        };
        (status.round_trip, status.stored_bytes) = (Some(round_trip), report.stored_bytes);
        for (table, held) in &report.tables {
            status.current.extend(held.current.map(|current| (table.clone(), current)));
            status.versions.insert(table.clone(), held.versions.iter().copied().collect());
        }
        (status, compare(server, &report, state))
    }

    async fn removed_status(&self, server: &ServerAddress) -> RemovedServer {
        let link = self.session.link(server);
        let (tables, fault) = match report(&link).await {
            Ok(report) => (report.tables.into_keys().collect(), None),
            Err(fault) => (Vec::new(), Some(link.blame(fault))),
        };
        RemovedServer { address: server.clone(), fault, tables }
    }
}
