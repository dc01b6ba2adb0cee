//! Ending a reader's access, and knowing how far that has got.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures_util::future::join_all;
use pir_protocol::internal::{Report, limits};
use pir_protocol::{Audience, FileError, Id, Scheme, TableName};
use pir_reader::internal::Link;

use super::home::{Edit, Live, State};
use super::ledger::Ledger;
use super::report::report;
use super::survey::Wait;
use super::{Owner, require_none};
use crate::host::blocking;
use crate::{Error, ServerFault, Usage};

/// How far a revocation has got.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Revocation {
    /// The servers, seated or removed, that have not confirmed it.
    pub missed: Vec<ServerFault>,
    /// Whether the current version of every table has a share whose holders have all confirmed it.
    /// Until then, a program of the reader's own may get every share from the rest, even where
    /// `pir get` fails. Servers that missed it may also hold a version that was just replaced.
    pub is_in_force: bool,
    /// Readers that servers admit and the home does not know, as when it comes from a back-up. One
    /// of them may be a later key of the same reader.
    pub unknown_readers: Vec<Id>,
    /// How many invitations the home has made under the name. One from a back-up knows of no later
    /// ones, which only their IDs can end.
    pub invitations: usize,
}

impl Owner {
    /// Ends a reader's access for good, open connections included. `reader` is an ID, or a name,
    /// whose grant and invitations all end.
    ///
    /// It does not wait for all servers to be there. Any that miss it, removed ones included, are
    /// named in [`Error::Unfinished`], and may still serve the reader.
    pub async fn revoke(&self, reader: &str) -> Result<(), Error> {
        require_none(self.revoke_and_report(reader).await?.missed, Error::Unfinished)
    }

    /// As [`revoke`](Self::revoke), but servers that miss it are no error, and the result says
    /// whether the reader is shut out all the same.
    pub async fn revoke_and_report(&self, reader: &str) -> Result<Revocation, Error> {
        let mut edit = self.edit().await?;
        let name = reader.parse::<TableName>().ok();
        let (mut ids, searched) = self.invited(name.clone()).await;
        let invitations = ids.len();
        // It may be the second run of a revocation that some server missed.
        let is_unfinished = name.as_ref().is_some_and(|name| edit.state.revoking.contains(name));
        let by_id = reader.parse::<Id>().ok().filter(|_| ids.is_empty());
        let by_id = by_id.filter(|_| name.iter().all(|name| edit.state.keys_of(name).is_empty()));
        ids.extend(by_id);
        let mut is_known = note_revocation(&mut edit, name.as_ref(), ids).await?;
        tokio::join!(self.dial_all(&edit.state), self.send_revocations(&edit));
        let mut reconciled = self.reconcile(&mut edit).await?;
        // Another copy of the home may have granted the name too.
        if note_revocation(&mut edit, name.as_ref(), Vec::new()).await? {
            is_known = true;
            reconciled = self.reconcile(&mut edit).await?;
        }
        if !is_known && !is_unfinished {
            searched?;
            return Err(Usage::NoSuchReader(reader.into()).into());
        }
        let mut missed = reconciled.faults.clone();
        missed.retain(|_| edit.state.access_unsent);
        if missed.is_empty() {
            self.finish_pending_after(&mut edit, reconciled).await?;
        }
        let mut told = self.links(&edit.state.roster());
        told.retain(|link| missed.iter().all(|blamed| blamed.server != link.address));
        let reports = join_all(told.iter().map(|link| report(link))).await;
        let reports: Vec<_> = reports.into_iter().flatten().collect();
        let is_behind = self.catch_up(&mut edit, &reports, &told).await?;
        missed.extend(self.clear_removed(&mut edit, Wait::Fully).await?);

        let known = edit.state.access_list().grants;
        let admitted = reports.iter().flat_map(|report| report.readers.keys().copied());
        let unknown: BTreeSet<_> = admitted.filter(|id| !known.contains_key(id)).collect();
        let ids: Vec<_> = missed.iter().map(|blamed| blamed.server.id).collect();
        let knows_tables = !is_behind && !reports.is_empty();
        // Only scheme two gives one server every share, and that table is public unless it is encrypted.
        let is_whole =
            |live: &Live| live.scheme == Scheme::Two && live.audience != Audience::Public;
        let harmless =
            usize::from(knows_tables && !edit.state.live().any(|(_, live)| is_whole(live)));
        let is_in_force =
            ids.len() <= harmless || (knows_tables && !edit.state.may_have_a_table(&ids));
        // All that could be found is revoked, but a damaged line may have been one more.
        searched.or_else(|error| by_id.map(drop).ok_or(error))?;
        let unknown_readers = unknown.into_iter().collect();
        Ok(Revocation { is_in_force, missed, unknown_readers, invitations })
    }

    /// The IDs that were invited under a name, and whether the whole ledger could be read. Expired
    /// ones count too, since only the servers' clocks decide that.
    async fn invited(&self, name: Option<TableName>) -> (Vec<Id>, Result<(), FileError>) {
        let ledger = Ledger::of(self.home.folder());
        blocking(move || {
            let mut ids = Vec::new();
            let searched = name.iter().try_for_each(|name| {
                ledger.each(|one| ids.extend((one.name == name.as_str()).then_some(one.id)))
            });
            (ids, searched)
        })
        .await
    }

    /// Whether servers report a version that the home has not made. Servers that such a version is
    /// proved to be on must hear of the revocation too.
    async fn catch_up(
        &self,
        edit: &mut Edit,
        reports: &[Report],
        links: &[Arc<Link>],
    ) -> Result<bool, Error> {
        let mut later = BTreeMap::new();
        for (table, held) in reports.iter().flat_map(|report| &report.tables) {
            let known = edit.state.tables.get(table).map(|entry| entry.last).unwrap_or_default();
            if held.current > Some(known) {
                later.insert(table, known);
            }
        }
        // One server's word would let it hold the command with tables that it has made up.
        let has_two_holders =
            |table| reports.iter().filter(|r| r.tables.contains_key(table)).count() > 1;
        for (&table, &known) in later.iter().filter(|(table, _)| has_two_holders(**table)) {
            if let Some(manifest) = self.newer_than(known, table, links).await {
                edit.state.adopt(&manifest.outline);
                edit.save().await?;
            }
        }
        Ok(!later.is_empty())
    }
}

/// Notes in the home that `ids` and every grant of `name` have ended. Tells whether there were any.
async fn note_revocation(
    edit: &mut Edit,
    name: Option<&TableName>,
    mut ids: Vec<Id>,
) -> Result<bool, Error> {
    let state = &mut edit.state;
    let keys = name.iter().flat_map(|name| state.keys_of(name));
    ids.extend(keys.map(|key| state.readers[&key].id()));
    if ids.is_empty() {
        return Ok(false);
    }
    let granted = state.readers.len();
    let ended = state.readers.extract_if(.., |_, entry| ids.contains(&entry.id()));
    state.revoking.extend(ended.map(|(name, _)| name));
    state.revoked.extend(ids);
    // The last places in the list are kept for granted readers.
    let kept = if state.readers.len() < granted { 0 } else { limits::READERS };
    if state.revoked.len() + kept > limits::REVOKED {
        return Err(Usage::TooManyGrants.into());
    }
    state.access_unsent = true;
    edit.save().await?;
    Ok(true)
}

impl State {
    /// Whether these servers may, between them, hold every share of a current version.
    fn may_have_a_table(&self, servers: &[Id]) -> bool {
        // The home does not know what a server holds that has missed a change.
        let is_removed = |&server: &Id| self.retired.iter().any(|old| old.id == server);
        let is_outside = |&server: &Id| self.live().any(|(_, live)| !live.is_on(server));
        let is_changing = self.tables.values().any(|table| table.pending.is_some());
        let is_unknown = is_changing || servers.iter().any(|id| is_removed(id) || is_outside(id));
        let mut private = self.live().filter(|(_, live)| live.audience != Audience::Public);
        is_unknown || private.any(|(_, live)| live.is_within(servers))
    }
}
