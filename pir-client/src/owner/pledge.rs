//! Pledges: how the servers choose between two changes, and how any home ends one that was left open.
//!
//! A version is made exactly when enough of its servers have pledged it, which is all of them unless
//! replicas may lag. So it is aborted only once so many have discarded it that the rest are too few,
//! and its manifests leave only after enough have pledged.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use pir_protocol::internal::{Ability, Request, Response, Secret, limits};
use pir_protocol::{Refusal, ServerAddress, TableName, Version};
use pir_reader::internal::{Call, Envelope, Link, Manifest, Outline, Role};
use tokio::time::{Instant, sleep};

use super::home::{Edit, Live, Pending};
use super::survey::{Surveyed, kept};
use super::{Owner, broadcast};
use crate::{Error, Fault, ServerFault};

const POLL: Duration = Duration::from_millis(40);

impl Owner {
    /// What the owner's manifest is sealed under in a pledge. So a server cannot pass a pledge off
    /// as the manifest of a version that was made.
    pub(super) fn pledge_secret(&self) -> Secret {
        self.identity.secret().derive_for("pir 3 pledge", &[])
    }

    pub(super) fn open_pledge(
        &self,
        envelope: Envelope<'_>,
        sealed: &[u8],
    ) -> Option<Arc<Manifest>> {
        let role = Role::Granted(self.pledge_secret());
        Manifest::open(sealed, envelope, self.id(), &role).ok().map(Arc::new)
    }

    /// Has each server pledge to follow the version that it was at. Returns those that did not.
    pub(super) async fn pledge(
        &self,
        Envelope { table, version }: Envelope<'_>,
        holders: &[(Arc<Link>, Option<Version>)],
        sealed: Bytes,
    ) -> Vec<ServerFault> {
        let body = &[sealed];
        let pledges = holders.iter().map(|(link, after)| async move {
            let request = Request::Pledge { table: table.clone(), version, after: *after };
            Some(link.blame(match link.change(&request, body).await.err()? {
                fault if is_gone(fault) => Fault::Discarded,
                fault => fault,
            }))
        });
        join_all(pledges).await.into_iter().flatten().collect()
    }

    /// Has `links` discard a version. If it can then never be made, it is aborted on all of them.
    /// Tells whether that is so.
    pub(super) async fn withdraw(
        &self,
        Envelope { table, version }: Envelope<'_>,
        outline: &Outline,
        links: &[Arc<Link>],
    ) -> bool {
        let discard = Request::Discard { table: table.clone(), version };
        let is_doomed = is_doomed(outline, links, &broadcast(links, &discard, &[]).await);
        if is_doomed {
            abort(links, table, version).await;
        }
        is_doomed
    }

    /// Finishes or aborts each version that `surveyed` shows to be pledged and not published.
    /// Returns the servers for want of which one stays open.
    pub(super) async fn resolve(
        &self,
        edit: &mut Edit,
        mut surveyed: Vec<Surveyed>,
    ) -> Result<Vec<ServerFault>, Error> {
        let mut open = open_pledges(&surveyed);
        open.retain(|(table, version)| {
            let publishing =
                edit.state.tables.get(table).filter(|t| t.pending == Some(Pending::Publishing));
            publishing.is_none_or(|t| t.live.as_ref().is_some_and(|live| live.version > *version))
        });
        // The home that made one is most likely at work, and needs only a moment more.
        let is_own = |(table, version): &(TableName, Version)| {
            edit.state.tables.get(table).is_some_and(|entry| entry.last == *version)
        };
        let deadline = Instant::now() + self.session.host.grace();
        while !open.iter().all(is_own) && Instant::now() < deadline {
            sleep(POLL).await;
            surveyed = self.survey_again(edit).await;
            open = &open & &open_pledges(&surveyed);
        }
        let mut faults: Vec<ServerFault> = Vec::new();
        for (table, version) in &open {
            // One that has failed to show a pledge may have made up thousands.
            let is_failed = |link: &Link| faults.iter().any(|blamed| blamed.server == link.address);
            let mut backers =
                kept(&surveyed).filter(|(_, one)| one.pledges.get(table) == Some(version));
            if backers.any(|(link, _)| !is_failed(link)) {
                let envelope = Envelope { table, version: *version };
                faults.extend(self.resolve_one(edit, envelope, &surveyed).await?);
            }
        }
        Ok(faults)
    }

    async fn resolve_one(
        &self,
        edit: &mut Edit,
        envelope @ Envelope { table, version }: Envelope<'_>,
        surveyed: &[Surveyed],
    ) -> Result<Vec<ServerFault>, Error> {
        let (mut pledged, mut others) = (Vec::new(), Vec::new());
        for (link, kept) in kept(surveyed) {
            let has_pledged = kept.pledges.get(table) == Some(&version);
            (if has_pledged { &mut pledged } else { &mut others }).push(link.clone());
        }
        let earlier = Version(version.0.saturating_sub(1));
        let fetched = self.fetch_pledge(envelope, &pledged).await;
        // A server that cannot show its pledge may have published it since the survey.
        let moved_on =
            if fetched.is_ok() { others.clone() } else { [&others[..], &pledged].concat() };
        let published = self.newer_than(earlier, table, &moved_on).await;
        let live =
            edit.state.tables.get(table).and_then(|entry| Some(entry.live.as_ref()?.version));
        let newest = published.as_ref().map(|manifest| manifest.version).max(live);
        if newest > Some(version) || edit.past.dropped.get(table) >= Some(&version) {
            return Ok(abort(&pledged, table, version).await);
        }
        if let Some(manifest) = published {
            return self.take_over(edit, table, manifest, &pledged).await;
        }
        let manifest = match fetched {
            Ok(manifest) => manifest,
            Err(faults) => {
                if is_for_good(&faults) {
                    abort(&pledged, table, version).await;
                }
                return Ok(faults);
            }
        };

        let outline = &manifest.outline;
        if outline.absent.is_some() && outline.are_enough(|one| has(&pledged, one)) {
            return self.take_over(edit, table, manifest.clone(), &pledged).await;
        }
        let holds = |link: &Link| outline.present().any(|(_, own)| own.id == link.address.id);
        others.retain(|link| holds(link));
        // A server that this home has not seated is a witness too, if it is there.
        for link in self.links(outline.present().map(|(_, server)| server)) {
            let is_unseated = surveyed.iter().all(|(one, _)| one.address.id != link.address.id);
            if is_unseated && self.can(&link, Ability::Pledges).await == Ok(true) {
                others.push(link);
            }
        }
        let discard = Request::Discard { table: table.clone(), version };
        let mut unheard = broadcast(&others, &discard, &[]).await;
        if is_doomed(outline, &others, &unheard) {
            return Ok(abort(&pledged, table, version).await);
        }
        // These have pledged since the survey.
        let late = unheard.extract_if(.., |blamed| blamed.fault == Refusal::Contested.into());
        pledged.extend(late.map(|blamed| self.session.link(&blamed.server)));
        for (link, kept) in surveyed.iter().filter(|(link, _)| holds(link)) {
            unheard.extend(kept.as_ref().err().map(|fault| link.blame(*fault)));
        }
        // A server of an earlier release cannot pledge, and no table that may lag is on one.
        if outline.are_enough(|one| has(&pledged, one))
            || outline.absent.is_none() && unheard.is_empty()
        {
            return self.take_over(edit, table, manifest.clone(), &pledged).await;
        }
        // Only servers that this home has removed could still have pledged it, and no other has
        // published it, so nobody was told that it was made.
        let live = edit.state.tables.get(table).and_then(|entry| entry.live.as_ref());
        if unheard.is_empty()
            && live.is_some_and(|live| outline.servers().all(|one| live.is_on(one.id)))
        {
            return Ok(abort(&pledged, table, version).await);
        }
        Ok(unheard)
    }

    async fn fetch_pledge(
        &self,
        envelope: Envelope<'_>,
        pledged: &[Arc<Link>],
    ) -> Result<Arc<Manifest>, Vec<ServerFault>> {
        let request =
            Request::PledgeOf { table: envelope.table.clone(), version: envelope.version };
        let mut faults = Vec::new();
        for link in pledged {
            let fetch = async {
                let (response, mut body) = link.ask(&request, &[], Duration::ZERO).await?;
                let len = body.remaining().min(limits::MANIFEST_BYTES as u64);
                if len == 0 {
                    return Err(Refusal::Contested.into());
                }
                let sealed = body.read(len as usize).await?;
                let manifest = self.open_pledge(envelope, &sealed);
                manifest
                    .filter(|_| response == Response::Manifest(envelope.version))
                    .ok_or(Fault::WrongManifest)
            };
            match fetch.await {
                Ok(manifest) => return Ok(manifest),
                Err(fault) => faults.push(link.blame(fault)),
            }
        }
        Err(faults)
    }

    /// Publishes a version that was made, with manifests of this home's own making.
    async fn take_over(
        &self,
        edit: &mut Edit,
        table: &TableName,
        manifest: Arc<Manifest>,
        pledged: &[Arc<Link>],
    ) -> Result<Vec<ServerFault>, Error> {
        let version = manifest.version;
        // A reader who was granted before the last server pledged must get a manifest.
        self.reconcile(edit).await?;
        let call = Call::on(&self.session, table.clone(), manifest.clone());
        match self.reissue(edit, &call).await {
            Err(error) if is_for_good(error.faults()) => {
                return Ok(abort(pledged, table, version).await);
            }
            Err(Error::Lied(faults) | Error::Unavailable(faults)) => return Ok(faults),
            outcome => outcome?,
        }
        // The home that began it learns from this that it must not make the change again.
        edit.past.finished.insert(version);
        edit.save_past().await?;
        self.reconcile(edit).await?;
        edit.state.adopt(&manifest.outline);
        self.publish_journal(edit, table, Live::new(version, &manifest.outline)).await
    }
}

/// Whether too few can still pledge, once all of `asked` but those at fault have discarded a version.
fn is_doomed(outline: &Outline, asked: &[Arc<Link>], faults: &[ServerFault]) -> bool {
    !outline.are_enough(|one| {
        let has_discarded =
            has(asked, one) && faults.iter().all(|blamed| blamed.server.id != one.id);
        !has_discarded && !outline.is_absent(one.id)
    })
}

fn has(links: &[Arc<Link>], server: &ServerAddress) -> bool {
    links.iter().any(|link| link.address.id == server.id)
}

fn open_pledges(surveyed: &[Surveyed]) -> BTreeSet<(TableName, Version)> {
    kept(surveyed).flat_map(|(_, kept)| kept.pledges.clone()).collect()
}

async fn abort(links: &[Arc<Link>], table: &TableName, version: Version) -> Vec<ServerFault> {
    broadcast(links, &Request::Abort { table: table.clone(), version }, &[]).await
}

/// Whether the server lacks the version, or has it damaged.
pub(super) fn is_gone(fault: Fault) -> bool {
    use Refusal::{Damaged, NoManifest, NoSuchTable, OtherVersion};
    matches!(fault, Fault::Refused(NoSuchTable | OtherVersion { .. } | Damaged | NoManifest))
}

/// Whether these servers have failed, and waiting would mend none of them.
fn is_for_good(faults: &[ServerFault]) -> bool {
    !faults.is_empty() && faults.iter().all(|blamed| blamed.fault.is_lie() || is_gone(blamed.fault))
}
