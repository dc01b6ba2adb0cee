//! Carries the changes that the home has noted through to the servers. Every step can be repeated.

use std::sync::Arc;

use bytes::Bytes;
use pir_protocol::stored::{FileError, Problem};
use pir_protocol::{Id, Refusal, Request, TableName, Version, disk, limits};
use pir_reader::link::Link;

use super::home::{Edit, Pending};
use super::{Owner, broadcast, require_none};
use crate::host::blocking;
use crate::{Error, Event, Fault, ServerFault, Usage};

impl Owner {
    /// Before a change that needs all of `links`: reaches them, tells them who may read, and
    /// settles what an earlier command left.
    pub(super) async fn prepare(&self, edit: &mut Edit, links: &[Arc<Link>]) -> Result<(), Error> {
        self.reach(links).await?;
        let admit = Request::Admit(edit.state.access_list());
        require_none(broadcast(links, &admit, &[]).await, Error::from_faults)?;
        self.settle(edit).await
    }

    /// For commands that only read: settles unless another process is at work.
    pub(super) async fn settle_if_idle(&self) -> Result<(), Error> {
        let state = self.home.state()?;
        self.heed(&state);
        if !state.is_settled()
            && let Some(mut edit) = self.home.try_edit()?
        {
            self.settle(&mut edit).await?;
        }
        Ok(())
    }

    /// Settles all that it can. What a server is not there for stays noted.
    pub(super) async fn settle(&self, edit: &mut Edit) -> Result<(), Error> {
        let mut faults = self.send_access(edit).await?;
        for table in edit.state.tables.keys().cloned().collect::<Vec<_>>() {
            faults.extend(self.settle_table(edit, &table).await?);
        }
        self.heed(&edit.state);
        faults.sort_by_key(|blamed| blamed.server.id);
        faults.dedup_by_key(|blamed| blamed.server.id);
        faults.into_iter().for_each(|fault| self.options.tell(Event::Bypassed(fault)));
        Ok(())
    }

    /// Returns the seated servers that still lack the access list.
    pub(super) async fn send_access(&self, edit: &mut Edit) -> Result<Vec<ServerFault>, Error> {
        if !edit.state.access_unsent {
            return Ok(Vec::new());
        }
        let admit = Request::Admit(edit.state.access_list());
        let faults = broadcast(&self.links(&edit.state.roster()), &admit, &[]).await;
        if faults.is_empty() {
            edit.state.access_unsent = false;
            if edit.state.retired.is_empty() {
                edit.state.revoking.clear();
            }
            edit.save().await?;
        }
        Ok(faults)
    }

    /// Returns the servers that still lack the table's pending change.
    pub(super) async fn settle_table(
        &self,
        edit: &mut Edit,
        table: &TableName,
    ) -> Result<Vec<ServerFault>, Error> {
        let links = self.links(&edit.state.roster());
        let entry = edit.state.table(table).clone();
        let faults = match (entry.pending, &entry.live) {
            (None, _) => return Ok(Vec::new()),
            (Some(Pending::Staging), _) => {
                broadcast(
                    &links,
                    &Request::Discard { table: table.clone(), version: entry.last },
                    &[],
                )
                .await
            }
            (Some(Pending::Publishing), Some(live)) => {
                let Some(manifests) = self.read_journal(table, live.version).await? else {
                    return Err(self.give_up(edit, table).await?.into());
                };
                let mut holders = links;
                holders.retain(|link| live.is_on(link.address.id));
                publish(&holders, table, live.version, manifests).await
            }
            (Some(Pending::Publishing | Pending::Dropping), _) => {
                let drop = Request::Drop { table: table.clone(), up_to: entry.last };
                broadcast(&links, &drop, &[]).await
            }
        };
        // A server that has lost the version cannot get it from here, only from a reshare.
        let is_final = |blamed: &ServerFault| {
            matches!(
                blamed.fault,
                Fault::Refused(
                    Refusal::NoSuchTable | Refusal::OtherVersion { .. } | Refusal::Damaged
                )
            )
        };
        if faults.iter().all(is_final) {
            edit.state.table(table).pending = None;
            edit.save().await?;
            disk::remove_folder(&self.home.journal(table))?;
        }
        Ok(faults)
    }

    /// The journal's manifests, unless the owner's own is missing or damaged. Without that one,
    /// the owner could never read the version.
    async fn read_journal(
        &self,
        table: &TableName,
        version: Version,
    ) -> Result<Option<Vec<(Id, Bytes)>>, FileError> {
        let journal = self.home.journal(table);
        let manifests = blocking(move || {
            let read = |(reader, path): (Id, std::path::PathBuf)| {
                Ok((reader, Bytes::from(disk::read(&path, limits::MANIFEST_BYTES)?)))
            };
            disk::list(&journal, |name| name.parse().ok())?
                .into_iter()
                .map(read)
                .collect::<Result<Vec<_>, FileError>>()
        })
        .await?;

        let own = manifests.iter().find(|(reader, _)| *reader == self.id());
        let Some((_, own)) = own else { return Ok(None) };
        match self.session.accept(table, version, own.clone()).await {
            Ok(()) => Ok(Some(manifests)),
            Err(Fault::NewerManifest) => {
                Err(FileError::at(&self.home.journal(table))(Problem::Extended))
            }
            Err(_) => Ok(None),
        }
    }

    /// The home cannot tell whether servers are at the lost version or the one before it. So it
    /// forgets both, and a reshare takes the newest that they can prove.
    async fn give_up(&self, edit: &mut Edit, table: &TableName) -> Result<Usage, FileError> {
        let entry = edit.state.table(table);
        (entry.live, entry.pending) = (None, None);
        edit.save().await?;
        disk::remove_folder(&self.home.journal(table))?;
        Ok(Usage::LoadLost(table.clone()))
    }
}

/// Stores manifests on `links` and makes their version current. Returns the servers that did not.
pub(super) async fn publish(
    links: &[Arc<Link>],
    table: &TableName,
    version: Version,
    sealed: Vec<(Id, Bytes)>,
) -> Vec<ServerFault> {
    let (manifests, body): (_, Vec<_>) =
        sealed.into_iter().map(|(id, bytes)| ((id, bytes.len()), bytes)).unzip();
    broadcast(links, &Request::Publish { table: table.clone(), version, manifests }, &body).await
}
