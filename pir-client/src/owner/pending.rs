//! Carries the changes that the home has noted through to the servers. Every step can be repeated.

use std::sync::Arc;

use bytes::Bytes;
use pir_protocol::internal::stored::{FileError, Problem};
use pir_protocol::internal::{Ability, Request, disk, limits};
use pir_protocol::{Id, Refusal, TableName, Version};
use pir_reader::internal::{Envelope, Link, Manifest, Outline, Role};

use super::home::{Edit, Live, Pending};
use super::pledge::is_gone;
use super::reconcile::Reconciled;
use super::{Owner, broadcast, require_none};
use crate::host::blocking;
use crate::{Caution, Error, Event, Fault, ServerFault, Usage};

impl Owner {
    /// Before a change that needs all of `links`: unless that is done, reaches them, gives them the
    /// register, and finishes what an earlier command left.
    pub(super) async fn prepare(&self, edit: &mut Edit, links: &[Arc<Link>]) -> Result<(), Error> {
        if links.iter().all(|link| edit.reconciled.contains(&link.address.id)) {
            return Ok(());
        }
        self.reach(links).await?;
        let mut reconciled = self.reconcile_with(edit, links).await?;
        let is_needed = |b: &mut ServerFault| links.iter().any(|link| link.address == b.server);
        require_none(reconciled.faults.extract_if(.., is_needed).collect(), Error::from_faults)?;
        self.finish_pending_after(edit, reconciled).await
    }

    /// For commands that only read. It does nothing if there is no need, or if another process is at work.
    pub(super) async fn finish_pending_if_idle(&self) -> Result<(), Error> {
        let state = self.home.state()?;
        self.heed(&state);
        if state.has_nothing_pending() {
            // A home that cannot be written to can still be read from.
            if !self.is_reconciled().await?
                && let Ok(Some(mut edit)) = self.home.try_edit()
            {
                let _ = self.reconcile(&mut edit).await;
            }
        } else if let Some(mut edit) = self.home.try_edit()? {
            self.finish_pending(&mut edit).await?;
        }
        Ok(())
    }

    /// Finishes or clears all that it can. What a server is not there for stays noted.
    pub(super) async fn finish_pending(&self, edit: &mut Edit) -> Result<(), Error> {
        let reconciled = self.reconcile(edit).await?;
        self.finish_pending_after(edit, reconciled).await
    }

    pub(super) async fn finish_pending_after(
        &self,
        edit: &mut Edit,
        Reconciled { mut faults, surveyed }: Reconciled,
    ) -> Result<(), Error> {
        faults.retain(|_| edit.state.access_unsent);
        let tables = Vec::from_iter(edit.state.tables.keys().cloned());
        let (mut lost, mut has_published) = (Vec::new(), false);
        for table in &tables {
            lost.extend(self.forget_if_lost(edit, table).await?.then_some(table));
            if edit.state.table(table).pending == Some(Pending::Publishing) {
                faults.extend(self.finish_pending_of(edit, table).await?);
                has_published = true;
            }
        }
        let surveyed = if has_published { self.survey_again(edit).await } else { surveyed };
        faults.extend(self.resolve(edit, surveyed).await?);
        for table in &tables {
            if edit.state.table(table).pending != Some(Pending::Publishing) {
                faults.extend(self.finish_pending_of(edit, table).await?);
            }
        }
        self.heed(&edit.state);
        self.bring_replicas_up(edit).await;
        faults.sort_by_key(|blamed| blamed.server.id);
        faults.dedup_by_key(|blamed| blamed.server.id);
        faults.into_iter().for_each(|fault| self.options.tell(Event::Bypassed(fault)));
        for table in lost {
            // Where servers pledge, it has been finished without the journal by now.
            let entry = edit.state.table(table).clone();
            let (links, before) =
                (self.links(&edit.state.roster()), entry.last.0.saturating_sub(1));
            if entry.live.is_none() {
                let made = self.newer_than(Version(before), table, &links).await;
                let made = made.ok_or_else(|| Usage::LoadLost(table.clone()))?;
                self.home.unreported(table).mark_made(made.version)?;
                edit.state.table(table).live = Some(Live::new(made.version, &made.outline));
                edit.save().await?;
            }
        }
        Ok(())
    }

    /// Makes the version in the journal the live one. Returns the servers that lack its manifests.
    pub(super) async fn publish_journal(
        &self,
        edit: &mut Edit,
        table: &TableName,
        live: Live,
    ) -> Result<Vec<ServerFault>, Error> {
        let entry = edit.state.table(table);
        entry.last = entry.last.max(live.version);
        (entry.live, entry.pending) = (Some(live), Some(Pending::Publishing));
        edit.save().await?;
        self.finish_pending_of(edit, table).await
    }

    /// Returns the servers that still lack the table's pending change.
    pub(super) async fn finish_pending_of(
        &self,
        edit: &mut Edit,
        table: &TableName,
    ) -> Result<Vec<ServerFault>, Error> {
        let links = self.links(&edit.state.roster());
        let entry = edit.state.table(table).clone();
        let faults = match (entry.pending, &entry.live) {
            (None, _) => return Ok(Vec::new()),
            (Some(Pending::Staging), _) => {
                let discard = Request::Discard { table: table.clone(), version: entry.last };
                let mut faults = broadcast(&links, &discard, &[]).await;
                // These have pledged it, and every later command hears of that from them.
                faults.retain(|blamed| blamed.fault != Refusal::Contested.into());
                faults
            }
            (Some(Pending::Publishing), Some(live)) => self.send_journal(edit, table, live).await?,
            (Some(Pending::Publishing | Pending::Dropping), _) => {
                let drop = Request::Drop { table: table.clone(), up_to: entry.last };
                broadcast(&links, &drop, &[]).await
            }
        };
        // A server that has lost the version cannot get it from here, only from a reshare.
        if faults.iter().all(|blamed| is_gone(blamed.fault)) {
            edit.state.table(table).pending = None;
            edit.save().await?;
            disk::remove_folder(&self.home.journal(table))?;
        }
        Ok(faults)
    }

    async fn send_journal(
        &self,
        edit: &mut Edit,
        table: &TableName,
        live: &Live,
    ) -> Result<Vec<ServerFault>, Error> {
        let version = live.version;
        let manifests = self.read_journal(table, version).await?;
        let (outline, manifests) = manifests.ok_or_else(|| Usage::LoadLost(table.clone()))?;
        let own = manifests.iter().find(|(reader, _)| *reader == self.id()).cloned();
        let seated = self.links(edit.state.roster().iter().filter(|one| live.is_on(one.id)));
        let (absent, present): (Vec<_>, Vec<_>) =
            seated.into_iter().partition(|link| outline.is_absent(link.address.id));

        // A server that pledged it goes on to a later version only by way of this one.
        let is_overtaken = |blamed: &ServerFault| matches!(blamed.fault, Fault::Refused(Refusal::OtherVersion { current }) if current > version);
        let (mut faults, mut backers, mut are_enough) = (Vec::new(), Vec::new(), false);
        // A replica that was absent may have caught up since, and can then stand in for another.
        for holders in [present, absent] {
            if !are_enough {
                faults.extend(publish(&holders, table, version, manifests.clone()).await);
                let has_it = |id: &Id| faults.iter().all(|b| b.server.id != *id || is_overtaken(b));
                backers.extend(holders.iter().map(|link| link.address.id).filter(has_it));
                are_enough = outline.are_enough(|one| backers.contains(&one.id));
            }
        }
        if are_enough && outline.absent.is_some() {
            faults.clear();
            for replica in outline.servers().filter(|one| !backers.contains(&one.id)) {
                self.options.caution(Caution::LeftBehind(table.clone(), replica.clone()));
            }
        }
        // Fewer could be liars who have had the others abort it.
        if backers.len() > 1 && live.is_within(&backers) {
            self.home.unreported(table).mark_made(version)?;
            if let Some((_, own)) = own {
                // It has been opened once, and the cache reports its own failures.
                let _ = self.session.accept(table, version, own).await;
            }
        } else if !faults.is_empty() && faults.iter().all(|blamed| is_gone(blamed.fault)) {
            edit.state.table(table).live = None;
        }
        let transport = &self.session.host.transport;
        faults.retain(|b| !(is_overtaken(b) && transport.can(&b.server, Ability::Pledges)));
        Ok(faults)
    }

    /// The journal's outline and manifests, unless the owner's own is missing or damaged. Without that one,
    /// the owner could never read the version.
    async fn read_journal(
        &self,
        table: &TableName,
        version: Version,
    ) -> Result<Option<(Outline, Vec<(Id, Bytes)>)>, FileError> {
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
        let role = Role::Granted(self.identity.secret().clone());
        match Manifest::open(own, Envelope { table, version }, self.id(), &role) {
            Ok(own) => Ok(Some((own.outline, manifests))),
            Err(Fault::NewerManifest) => {
                Err(FileError::at(&self.home.journal(table))(Problem::Extended))
            }
            Err(_) => Ok(None),
        }
    }

    /// Without its journal, the home cannot tell whether servers are at a version or at the one
    /// before it. So it forgets both, and tells whether it had to.
    async fn forget_if_lost(&self, edit: &mut Edit, table: &TableName) -> Result<bool, FileError> {
        let entry = edit.state.table(table);
        let (Some(Pending::Publishing), Some(live)) = (entry.pending, &entry.live) else {
            return Ok(false);
        };
        if self.read_journal(table, live.version).await?.is_some() {
            return Ok(false);
        }
        (entry.live, entry.pending) = (None, None);
        edit.save().await?;
        disk::remove_folder(&self.home.journal(table)).map(|()| true)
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
