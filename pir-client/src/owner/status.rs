//! What each server says that it holds, set against what the home says that it should.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use pir_protocol::{Audience, Id, Report, Scope, ServerAddress, TableName, Version};
use pir_reader::{Seen, parse_name};

use super::Owner;
use super::clear::Wait;
use super::home::{Live, State};
use super::report::report;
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

/// A way in which a server differs from the others or from the home. Its text has the remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Disagreement {
    /// The server should have this version of a table, and has another or none.
    Lacks(ServerAddress, TableName, Version),
    /// The server's copy of the table is missing a file, or has one cut short.
    Damaged(ServerAddress, TableName),
    /// The server holds a table that it should not.
    Stray(ServerAddress, TableName),
    /// The server has a later version than the home knows of.
    Ahead(ServerAddress, TableName, Version),
    /// The table is not on exactly the servers that its seats now have.
    Moved(TableName),
    /// The server lacks a grant or a revocation, or has a later grant than the home.
    AccessBehind(ServerAddress),
    /// The server admits a reader that the home does not know.
    UnknownReader(ServerAddress, Id),
    /// The table has left the server, which still holds an older version.
    Outdated(ServerAddress, TableName),
}

impl fmt::Display for Disagreement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Lacks(server, table, version) => {
                write!(
                    f,
                    "server {} lacks version {version} of `{table}`; run `pir reshare {table}`",
                    server.at
                )
            }
            Self::Damaged(server, table) => {
                write!(
                    f,
                    "server {} has a damaged copy of `{table}`; run `pir reshare {table}`",
                    server.at
                )
            }
            Self::Stray(server, table) => write!(
                f,
                "server {} holds `{table}`, which this home did not put there; reshare or drop it",
                server.at
            ),
            Self::Ahead(server, table, version) => write!(
                f,
                "server {} has version {version} of `{table}`, which this home has not seen; \
                 if the home is from a back-up, run `pir reshare {table}`",
                server.at
            ),
            Self::Moved(table) => {
                write!(
                    f,
                    "the servers have changed since `{table}` was loaded; run `pir reshare {table}`"
                )
            }
            Self::AccessBehind(server) => write!(
                f,
                "server {} has another list of readers; if the home is from a back-up, repeat the grants and revocations made since, and if not, run `pir reshare`",
                server.at
            ),
            Self::Outdated(server, table) => write!(
                f,
                "server {} still holds an old version of `{table}`, which no lookup needs; `pir status` removes it when no other command is at work",
                server.at
            ),
            Self::UnknownReader(server, reader) => write!(
                f,
                "server {} admits a reader that this home does not know; `pir revoke {reader}` ends that",
                server.at
            ),
        }
    }
}

impl Owner {
    /// Finishes what servers have missed, and asks each what it holds. One that is out of reach
    /// is no error here.
    pub async fn status(&self) -> Result<Status, Error> {
        let state = self.home.state()?;
        self.heed(&state);
        self.dial_all(&state).await;
        if let Some(mut edit) = self.home.try_edit()? {
            self.settle(&mut edit).await?;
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
            (name.to_string(), ReaderStatus { id: reader.id(), tables })
        });
        Ok(readers.collect())
    }

    /// The tables, matrices and polynomials that this home has loaded. It asks no server.
    pub fn tables(&self) -> Result<Vec<TableName>, Error> {
        Ok(self.home.state()?.live().map(|(table, _)| table.clone()).collect())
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

fn compare(server: &ServerAddress, report: &Report, state: &State) -> Vec<Disagreement> {
    let mut found = Vec::new();
    for table in state.tables.keys().chain(report.tables.keys()).collect::<BTreeSet<_>>() {
        let (entry, held) = (state.tables.get(table), report.tables.get(table));
        let live = entry.and_then(|entry| entry.live.as_ref());
        let due = live.filter(|live| live.is_on(server.id));
        let is_changing = entry.is_some_and(|entry| entry.pending.is_some());
        let (server, table) = (server.clone(), table.clone());
        found.extend(match (due.map(|live| live.version), held.and_then(|held| held.current)) {
            (Some(due), Some(current)) if current > due => {
                Some(Disagreement::Ahead(server, table, current))
            }
            (Some(due), current) if current != Some(due) => {
                Some(Disagreement::Lacks(server, table, due))
            }
            (Some(_), _) if held.is_some_and(|held| held.damaged) => {
                Some(Disagreement::Damaged(server, table))
            }
            (None, current) if held.is_some() && !is_changing => Some(match (live, current) {
                (Some(live), Some(current)) if current > live.version => {
                    Disagreement::Ahead(server, table, current)
                }
                (Some(_), _) => Disagreement::Outdated(server, table),
                (None, _) => Disagreement::Stray(server, table),
            }),
            _ => None,
        });
    }

    let list = state.access_list();
    let lacks_grant =
        list.grants.iter().any(|(id, grant)| report.readers.get(id) != Some(&grant.revision));
    if lacks_grant || report.readers.keys().any(|id| list.revoked.contains(id)) {
        found.push(Disagreement::AccessBehind(server.clone()));
    }
    let unknown = report
        .readers
        .keys()
        .filter(|id| !list.grants.contains_key(id) && !list.revoked.contains(id));
    found.extend(
        unknown
            .take(pir_protocol::limits::READERS)
            .map(|&id| Disagreement::UnknownReader(server.clone(), id)),
    );
    found
}
