//! What servers still hold that they should not: removed servers, and those that a table has left.
//!
//! A removed server that runs on would serve old versions to readers who were revoked since. So
//! the home remembers it, and keeps telling it, until it reports that it holds nothing.

use futures_util::future::join_all;
use pir_protocol::internal::{Ability, Report, Request};
use pir_protocol::{Refusal, ServerAddress, TableName, Version};
use pir_reader::internal::Link;

use super::Owner;
use super::home::{Edit, Pending};
use super::report::report;
use super::survey::Wait;
use crate::{Error, Event, Fault, ServerFault};

impl Owner {
    /// Tells the removed servers who may read, has them drop what was replaced or dropped, and
    /// forgets those that hold nothing more. Returns the ones that did not confirm.
    pub(super) async fn clear_removed(
        &self,
        edit: &mut Edit,
        wait: Wait,
    ) -> Result<Vec<ServerFault>, Error> {
        let removed = edit.state.retired.clone();
        let outcomes = self.clear_all(&removed, edit, wait).await;
        let (before, mut faults) = (edit.state.revoking.len(), Vec::new());
        for (server, outcome) in removed.iter().zip(outcomes) {
            match outcome {
                Ok(left) if left.tables.is_empty() => {
                    edit.state.retired.retain(|old| old != server)
                }
                Ok(_) => {}
                Err(fault) => faults.push(fault),
            }
        }
        if faults.is_empty() && !edit.state.access_unsent {
            edit.state.revoking.clear();
        }
        if (edit.state.retired.len(), edit.state.revoking.len()) != (removed.len(), before) {
            edit.save().await?;
        }
        Ok(faults)
    }

    /// Does that in passing, and the same for these seated servers. It only warns of a failure.
    pub(super) async fn clear_briefly(
        &self,
        edit: &mut Edit,
        seated: &[ServerAddress],
    ) -> Result<(), Error> {
        let outcomes = self.clear_all(seated, edit, Wait::Briefly).await;
        let faults = self.clear_removed(edit, Wait::Briefly).await?;
        for fault in outcomes.into_iter().filter_map(Result::err).chain(faults) {
            self.options.tell(Event::NotCleared(fault));
        }
        Ok(())
    }

    /// What each of `servers` holds once it has been cleared.
    pub(super) async fn clear_all(
        &self,
        servers: &[ServerAddress],
        edit: &Edit,
        wait: Wait,
    ) -> Vec<Result<Report, ServerFault>> {
        let clearings = self.links(servers).into_iter().map(|link| async move {
            let cleared = match self.connect(&link, wait).await {
                Ok(()) => {
                    let transport = &self.session.host.transport;
                    clear(&link, edit, transport.can(&link.address, Ability::Encryption)).await
                }
                Err(error) => Err(error.into()),
            };
            cleared.map_err(|fault| link.blame(fault))
        });
        join_all(clearings).await
    }
}

async fn clear(link: &Link, edit: &Edit, knows_quotas: bool) -> Result<Report, Fault> {
    let is_removed = edit.state.retired.contains(&link.address);
    let admitted = match is_removed {
        true => {
            let mut list = edit.state.access_list();
            // An older server must still learn of a narrower scope. Should it be upgraded, the true
            // grant has the higher revision.
            for grant in list.grants.values_mut().filter(|_| !knows_quotas) {
                if grant.quota.take().is_some() {
                    grant.revision = grant.revision.saturating_sub(1);
                }
            }
            link.change(&Request::Admit(list), &[]).await
        }
        false => Ok(()),
    };
    // A full disk takes no list, and it is the drops that make room.
    if admitted != Err(Refusal::WriteFailed.into()) {
        admitted?;
    }
    let mut left = report(link).await?;
    for (table, held) in left.tables.clone() {
        // A later version than the home knows of is the work of another copy of the home.
        let newest = held.versions.last().copied().max(held.current);
        if let Some(up_to) = obsolete(edit, &link.address, &table).filter(|&to| newest <= Some(to))
        {
            link.change(&Request::Drop { table: table.clone(), up_to }, &[]).await?;
            left.tables.remove(&table);
        }
    }
    if !left.tables.is_empty() {
        return admitted.map(|()| left);
    }
    // It is about to be forgotten, and a report does not show unfinished uploads.
    for (table, entry) in edit.state.tables.iter().filter(|_| is_removed) {
        link.change(&Request::Drop { table: table.clone(), up_to: entry.last }, &[]).await?;
    }
    Ok(left)
}

/// The version up to which `server` should hold nothing of `table`, if there is one.
fn obsolete(edit: &Edit, server: &ServerAddress, table: &TableName) -> Option<Version> {
    let entry = edit.state.tables.get(table)?;
    match &entry.live {
        // Readers may need the old version until the new one is everywhere.
        Some(live) if live.is_on(server.id) || entry.pending == Some(Pending::Publishing) => None,
        Some(live) => Some(live.version),
        None => edit.past.dropped.get(table).copied(),
    }
}
