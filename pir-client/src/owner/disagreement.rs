//! How what a server says that it holds differs from what the home says that it should.

use std::collections::BTreeSet;
use std::fmt;

use pir_protocol::internal::Report;
use pir_protocol::{Id, ServerAddress, TableName, Version};

use super::home::State;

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
    /// The server holds a table that this home has dropped.
    Dropped(ServerAddress, TableName),
    /// Some share of the table has no sound copy left.
    Lost(TableName),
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
                "server {} holds `{table}`, which this home did not put there; \
                 unless another copy of this home has loaded it, run `pir drop {table}`",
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
                "server {} has another list of readers; `pir status` mends that when no other command is at work, and if it stays, repeat the last grants",
                server.at
            ),
            Self::Outdated(server, table) => write!(
                f,
                "server {} still holds an old version of `{table}`, which no lookup needs; `pir status` removes it when no other command is at work",
                server.at
            ),
            Self::Dropped(server, table) => write!(
                f,
                "server {} still holds `{table}`, which was dropped; run `pir drop {table}` again",
                server.at
            ),
            Self::Lost(table) => write!(
                f,
                "too few servers have `{table}` whole to rebuild it; load it again from its file, or drop it"
            ),
            Self::UnknownReader(server, reader) => write!(
                f,
                "server {} admits a reader that this home does not know; `pir revoke {reader}` ends that",
                server.at
            ),
        }
    }
}

pub(super) fn compare(server: &ServerAddress, report: &Report, state: &State) -> Vec<Disagreement> {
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
                (None, Some(current)) if entry.is_some_and(|entry| current < entry.last) => {
                    Disagreement::Dropped(server, table)
                }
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
            .take(pir_protocol::internal::limits::READERS)
            .map(|&id| Disagreement::UnknownReader(server.clone(), id)),
    );
    found
}

/// Replaces all that advises a reshare of a table which can no longer be read back.
pub(super) fn note_losses(
    found: &mut Vec<Disagreement>,
    state: &State,
    is_held: impl Fn(Id, &TableName, Version) -> bool,
) {
    use Disagreement::{Ahead, Damaged, Lacks, Lost, Moved};
    for (table, live) in state.live().filter(|(table, _)| state.tables[*table].pending.is_none()) {
        let mut sound =
            Vec::from_iter(state.roster().iter().chain(&state.retired).map(|one| one.id));
        sound.retain(|&id| {
            !found.iter().any(|one| match one {
                // A version that is not published can be read back all the same.
                Lacks(at, of, due) => at.id == id && of == table && !is_held(id, table, *due),
                Damaged(at, of) => at.id == id && of == table,
                _ => false,
            })
        });
        let is_replaced = found.iter().any(|one| matches!(one, Ahead(_, of, _) if of == table));
        if !is_replaced && !live.is_within(&sound) {
            found.retain(
                |one| !matches!(one, Lacks(_, of, _) | Damaged(_, of) | Moved(of) if of == table),
            );
            found.push(Lost(table.clone()));
        }
    }
}
