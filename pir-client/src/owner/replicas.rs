//! Replicas that may lag: which of them an update does without, and bringing them up to date.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::join_all;
use msvc_core::Field;
use pir_protocol::internal::Request;
use pir_protocol::{Id, Refusal, ServerAddress, TableName, with_field};
use pir_reader::internal::{Call, Envelope, Link, Manifest, Outline, is_quorum};
use tokio::sync::mpsc;

use super::home::Edit;
use super::key_shares::KeyShares;
use super::pending::publish;
use super::read_back::{self, Block};
use super::replace::currents;
use super::report::report;
use super::sharing::Sharing;
use super::survey::Wait;
use super::{Owner, require_none};
use crate::host::blocking;
use crate::{Caution, Error, Event, Fault, ServerFault};

impl Owner {
    /// The replicas that are out of reach, behind or damaged, if the call's table can be updated without them.
    pub(super) async fn absent_replicas(&self, call: &Call<'_>) -> Result<Vec<Id>, Error> {
        let Manifest { outline, version, .. } = &*call.manifest;
        if !outline.allows_lag() {
            return Ok(Vec::new());
        }
        let mut faults = Vec::new();
        for wait in [Wait::Briefly, Wait::Fully] {
            let probe = async |link: Arc<Link>| {
                let report = match self.connect(&link, wait).await {
                    Ok(()) => report(&link).await,
                    Err(error) => Err(error.into()),
                };
                let held = report.map(|mut all| all.tables.remove(&call.table));
                let fault = match held
                    .map(|held| held.map_or((None, false), |held| (held.current, held.damaged)))
                {
                    Ok((_, true)) => Refusal::Damaged.into(),
                    Ok((None, _)) => Refusal::NoSuchTable.into(),
                    Ok((Some(current), _)) if current >= *version => return None,
                    Ok((Some(current), _)) => {
                        call.manifest.explain(Refusal::OtherVersion { current }.into())
                    }
                    Err(fault) => fault,
                };
                Some(link.blame(fault))
            };
            let probes = Vec::from_iter(self.links(outline.servers()).into_iter().map(probe));
            faults = Vec::from_iter(join_all(probes).await.into_iter().flatten());
            let absent = Vec::from_iter(faults.iter().map(|blamed| blamed.server.id));
            if is_quorum(&outline.seats, |one| !absent.contains(&one.id)) {
                return Ok(absent);
            }
        }
        Err(Error::from_faults(faults))
    }

    /// Gives each replica that is there, and behind, the segments that it lacks. It only warns of a failure.
    pub(super) async fn bring_replicas_up(&self, edit: &Edit) {
        for (table, live) in Vec::from_iter(edit.state.live()) {
            if live.seats.iter().all(|seat| seat.len() == 1) {
                continue;
            }
            let is_there =
                |one: &&ServerAddress| edit.reconciled.contains(&one.id) && live.is_on(one.id);
            let links = self.links(edit.state.roster().iter().filter(is_there));
            let at = currents(table, &links)
                .await
                .into_iter()
                .filter_map(|(link, at)| Some((link, at?)));
            let at = Vec::from_iter(at);
            let newest = at.iter().map(|(_, at)| *at).fold(live.version, Ord::max);
            for link in
                Vec::from_iter(at.into_iter().filter(|(_, at)| *at < newest).map(|(link, _)| link))
            {
                let (table, replica) = (table.clone(), link.address.clone());
                match self.copy_to(edit, &table, &link).await {
                    Ok(0) => {}
                    Ok(_) => self.options.tell(Event::CaughtUp(table, replica)),
                    Err(error) => self.options.caution(Caution::StillBehind(
                        table,
                        replica,
                        error.to_string(),
                    )),
                }
            }
        }
    }

    /// Gives the number of segments that it has copied.
    async fn copy_to(
        &self,
        edit: &Edit,
        table: &TableName,
        link: &Arc<Link>,
    ) -> Result<usize, Error> {
        let call = Call::start_fresh(&self.session, table.clone()).await?;
        if !call.manifest.outline.allows_lag() {
            return Ok(0);
        }
        let held = report(link).await.map_err(|fault| link.blame(fault))?.tables.remove(table);
        let Some((current, held)) = held.and_then(|held| Some((held.current?, held.versions)))
        else {
            return Ok(0);
        };
        let mut lacking = call.manifest.segments();
        lacking.retain(|segment| segment.version > current);
        for version in held.into_iter().filter(|&version| version > current && !lacking.is_empty())
        {
            match link.change(&Request::Discard { table: table.clone(), version }, &[]).await {
                // It has pledged that version, which another copy of the home is about to publish.
                Err(Fault::Refused(Refusal::Contested)) => return Ok(0),
                outcome => outcome.map_err(|fault| link.blame(fault))?,
            }
        }
        // Each is a version that was made, so a copy that is cut short goes on from the last.
        for segment in lacking.iter().rev() {
            let field = segment.outline.geometry.field();
            with_field!(field, F => self.copy_segment::<F>(edit, &call, segment, link).await?);
        }
        let is_lie = |blamed: &&ServerFault| blamed.fault.is_lie();
        for lie in Error::from(call.failure()).faults().iter().filter(is_lie) {
            self.options.tell(Event::Bypassed(lie.clone()));
        }
        Ok(lacking.len())
    }

    /// Every column is checked against the owner's key on the way. The manifests are made afresh,
    /// since no server gives the owner those of its readers, and that takes every share.
    async fn copy_segment<F: Field>(
        &self,
        edit: &Edit,
        call: &Call<'_>,
        segment: &Manifest,
        link: &Arc<Link>,
    ) -> Result<(), Error> {
        let (table, version) = (&call.table, segment.version);
        let envelope = Envelope { table, version };
        let issue = self.issue(edit, envelope, segment.outline.clone());
        let others =
            segment.outline.servers().map(|one| one.id).filter(|&id| id != link.address.id);
        let mut outline = Outline { absent: Some(others.collect()), ..segment.outline.clone() };
        let key_shares = KeyShares::draw(&mut outline, version);

        let (sender, mut receiver) = mpsc::channel::<Block<F>>(2);
        let feed = read_back::feed(call, segment, None, sender);
        let blocks = std::iter::from_fn(move || receiver.blocking_recv().map(Ok));
        let sharing = Sharing { owner: self, table, version, outline: &outline };
        let ((), keys) = tokio::try_join!(biased; feed, sharing.stage(blocks, issue.keys()))?;
        key_shares.send(self, envelope, &outline).await?;
        let seal =
            move || issue.manifests(&keys).map(|(id, sealed)| (id, Bytes::from(sealed))).collect();
        let faults =
            publish(std::slice::from_ref(link), table, version, blocking(seal).await).await;
        require_none(faults, Error::from_faults)
    }
}
