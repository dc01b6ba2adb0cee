//! Making a table's next version: it is staged, then pledged, and only then published.
//!
//! The home notes each step before it is taken, so that the next command can finish or clear it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::{join_all, try_join_all};
use msvc_core::{Field, Matrix};
use pir_protocol::internal::{Ability, Report, Request};
use pir_protocol::{Id, Refusal, ServerAddress, TableName, Version, with_field};
use pir_reader::internal::{Call, Envelope, Link, Manifest, Outline, fresh_rng};
use tokio::time::timeout;

use super::home::{Edit, Live, Pending};
use super::issue::Issue;
use super::key_shares::KeyShares;
use super::read_back::Block;
use super::report::report;
use super::sharing::Sharing;
use super::unreported::Place;
use super::upload::block_ranges;
use super::{Owner, broadcast, require_none};
use crate::dataset::Entries;
use crate::host::blocking;
use crate::{Error, Fault, Geometry, Usage};

/// A version that every one of its servers has on disk.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Loaded {
    /// Its number.
    pub version: Version,
    /// Its scheme, field and sizes.
    pub geometry: Geometry,
}

/// A version that is to be made.
pub(super) struct Replacement<'a> {
    pub(super) table: &'a TableName,
    /// The version that it is made from, which must still be the newest.
    pub(super) base: Option<&'a Manifest>,
    pub(super) outline: Outline,
    /// Where to note its number, if it must not be made twice.
    pub(super) note: Option<Place>,
}

/// A server of the new version, and the version that it was at.
type Holder = (Arc<Link>, Option<Version>);

impl Owner {
    pub(super) async fn replace_with(
        &self,
        edit: &mut Edit,
        replacement: Replacement<'_>,
        entries: Entries,
    ) -> Result<Loaded, Error> {
        let geometry = replacement.outline.geometry;
        with_field!(geometry.field(), F => {
            let blocks = entries.blocks::<F>(geometry.shape(), block_ranges(geometry));
            self.replace(edit, replacement, blocks, async { Ok(()) }).await
        })
    }

    /// `feed` runs while `blocks` are staged, and may be what supplies them.
    pub(super) async fn replace<F: Field>(
        &self,
        edit: &mut Edit,
        Replacement { table, base, mut outline, note }: Replacement<'_>,
        blocks: impl Iterator<Item = Result<Matrix<F>, Error>> + Send + 'static,
        feed: impl Future<Output = Result<(), Error>>,
    ) -> Result<Loaded, Error> {
        let links = self.links(outline.present().map(|(_, server)| server));
        let (version, holders) = self.begin(edit, table, base, &links).await?;
        note.iter().try_for_each(|note| note.add_attempt(version))?;
        let (envelope, geometry) = (Envelope { table, version }, outline.geometry);
        let key_shares = KeyShares::draw(&mut outline, version);
        let (live, issue) =
            (Live::new(version, &outline), self.issue(edit, envelope, outline.clone()));
        let issued = BTreeSet::from_iter(edit.state.readers_of(table).map(|reader| reader.id()));

        let staged = self.stage(issue, key_shares, &holders, blocks, feed).await;
        let (pledgers, sealed) = match staged {
            Ok(staged) => staged,
            Err(error) => return Err(self.abandon(envelope, links, error).await),
        };
        let faults = self.pledge(envelope, &pledgers, sealed.clone()).await;
        let has_pledged = |one: &ServerAddress| {
            !outline.is_absent(one.id) && faults.iter().all(|blamed| blamed.server.id != one.id)
        };
        if !outline.are_enough(has_pledged) {
            let mut links = Vec::from_iter(pledgers.into_iter().map(|(link, _)| link));
            let is_lost = |link: &Link| {
                faults.iter().any(|b| b.server == link.address && matches!(b.fault, Fault::Link(_)))
            };
            links.retain(|link| !is_lost(link));
            return Err(match self.withdraw(envelope, &outline, &links).await {
                true => Error::from_faults(faults),
                false => Error::Unfinished(faults),
            });
        }
        // A grant that another home makes from now on finds the pledge, and one before is found here.
        self.reconcile_with(edit, &links).await?;
        if !edit.state.readers_of(table).all(|reader| issued.contains(&reader.id())) {
            let manifest = self.open_pledge(envelope, &sealed).expect("it was sealed just now");
            let reissued =
                self.reissue(edit, &Call::on(&self.session, table.clone(), manifest)).await;
            reissued.map_err(Error::into_unfinished)?;
        }

        let mut left = edit.state.roster();
        let replaced = edit.state.table(table).live.as_ref();
        left.retain(|one| !live.is_on(one.id) && replaced.is_some_and(|old| old.is_on(one.id)));
        require_none(self.publish_journal(edit, table, live).await?, Error::Unfinished)?;
        self.clear_briefly(edit, &left).await?;
        Ok(Loaded { version, geometry })
    }

    /// Makes sure that the change may go ahead, and notes it under a new number.
    async fn begin(
        &self,
        edit: &mut Edit,
        table: &TableName,
        base: Option<&Manifest>,
        links: &[Arc<Link>],
    ) -> Result<(Version, Vec<Holder>), Error> {
        if edit.state.table(table).pending == Some(Pending::Publishing) {
            // Staging would clear that version from a server on which it is not yet published.
            require_none(self.finish_pending_of(edit, table).await?, Error::Unfinished)?;
        }
        let reports = self.reach(links).await?;
        self.require_known_readers(edit, &reports).await?;
        let held = Vec::from_iter(reports.iter().map(|report| report.tables.get(table)));
        let currents = held.iter().map(|held| held.and_then(|held| held.current));
        let holders = Vec::from_iter(links.iter().cloned().zip(currents));
        if let Some(base) = base {
            self.require_newest(table, base, &holders).await?;
        }
        let version = self.next_version(edit, table, &holders).await;
        // A home whose clock is ahead may have been killed while it staged these.
        let staged = held.iter().flatten().filter_map(|held| held.versions.last().copied());
        for version in BTreeSet::from_iter(staged.filter(|&staged| staged > version)) {
            broadcast(links, &Request::Discard { table: table.clone(), version }, &[]).await;
        }
        edit.state.table(table).pending = Some(Pending::Staging);
        edit.save().await?;
        Ok((version, holders))
    }

    async fn require_newest(
        &self,
        table: &TableName,
        base: &Manifest,
        holders: &[Holder],
    ) -> Result<(), Error> {
        let had_it = |(link, _): &&Holder| base.outline.servers().any(|s| s.id == link.address.id);
        let left = Vec::from_iter(holders.iter().filter(had_it).map(|(_, current)| current));
        // One server may have lost it, and this may be the reshare that mends that.
        if left.len() == base.outline.servers().count() && left.iter().all(|at| at.is_none()) {
            return Err(Usage::NoSuchTable(table.clone()).into());
        }
        if self.prove_newer(base.version, table, holders).await.is_some() {
            return Err(Usage::Changed(table.clone()).into());
        }
        let ahead = holders.iter().filter_map(|(link, current)| {
            let current = current.filter(|&current| current > base.version)?;
            Some(link.blame(Refusal::OtherVersion { current }))
        });
        require_none(ahead.collect(), Error::from_faults)
    }

    /// A new version would lock out any reader whose secret the home lacks. One server's word would
    /// let it hold up every change, so it takes two.
    async fn require_known_readers(
        &self,
        edit: &mut Edit,
        reports: &[Report],
    ) -> Result<(), Error> {
        let mut counts = BTreeMap::<Id, usize>::new();
        for &id in reports.iter().flat_map(|report| report.readers.keys()) {
            *counts.entry(id).or_default() += 1;
        }
        let unknown = |edit: &Edit| {
            let list = edit.state.access_list();
            let is_known = |id: &Id| list.grants.contains_key(id) || list.revoked.contains(id);
            counts.iter().find(|&(id, &count)| count > 1 && !is_known(id)).map(|(&id, _)| id)
        };
        if unknown(edit).is_some() {
            self.reconcile(edit).await?;
        }
        unknown(edit).map_or(Ok(()), |reader| Err(Usage::UnknownReader(reader).into()))
    }

    /// Sends the shares and writes the journal. Gives the servers that can pledge, and the pledge.
    async fn stage<F: Field>(
        &self,
        issue: Issue,
        key_shares: KeyShares,
        holders: &[Holder],
        blocks: impl Iterator<Item = Result<Matrix<F>, Error>> + Send + 'static,
        feed: impl Future<Output = Result<(), Error>>,
    ) -> Result<(Vec<Holder>, Bytes), Error> {
        let (table, version) = (&issue.table.clone(), issue.version);
        let sharing = Sharing { owner: self, table, version, outline: &issue.outline };
        let (covering, mut rng) = (issue.outline.geometry.scheme().covering(), fresh_rng());
        let blocks =
            issue.sign(blocks).map(move |block| Ok(Block::split(block?, covering, &mut rng)));
        // `feed` comes first: when it fails the blocks run out, and that is not the cause.
        let ((), keys) = tokio::try_join!(biased; feed, sharing.stage(blocks, issue.keys()))?;
        key_shares.send(self, Envelope { table, version }, &issue.outline).await?;
        let checks = holders.iter().map(|holder @ (link, _)| async move {
            let checked = match self.can(link, Ability::Pledges).await {
                Ok(true) => Ok(Some(holder.clone())),
                Ok(false) => check_staged(holder, table, version).await.map(|()| None),
                Err(error) => Err(error.into()),
            };
            checked.map_err(|fault| link.blame(fault))
        });
        let pledgers = try_join_all(checks).await?.into_iter().flatten().collect();
        let (journal, secret) = (self.home.journal(table), self.pledge_secret());
        let write = move || {
            let pledge = issue.pledge(&keys, &secret);
            issue.write(keys, &journal).map(|()| pledge.into())
        };
        Ok((pledgers, blocking(write).await?))
    }

    /// Gives out a number after any that the servers can prove, even if the clock is behind.
    pub(super) async fn next_version(
        &self,
        edit: &mut Edit,
        table: &TableName,
        holders: &[Holder],
    ) -> Version {
        let dropped = edit.past.dropped.get(table).copied().unwrap_or_default();
        let mut last = edit.state.table(table).last.max(dropped);
        if let Some(later) = self.prove_newer(last, table, holders).await {
            edit.state.adopt(&later.outline);
            last = later.version;
        }
        edit.state.table(table).last = last;
        edit.state.table(table).next_version()
    }

    /// A version after `known`, which another copy of the home has made, on proof by its manifest.
    pub(super) async fn newer_than(
        &self,
        known: Version,
        table: &TableName,
        links: &[Arc<Link>],
    ) -> Option<Arc<Manifest>> {
        self.prove_newer(known, table, &currents(table, links).await).await
    }

    async fn prove_newer(
        &self,
        known: Version,
        table: &TableName,
        holders: &[Holder],
    ) -> Option<Arc<Manifest>> {
        let claims = holders.iter().filter_map(|(link, claimed)| {
            Some((claimed.filter(|&claimed| claimed > known)?, link.clone()))
        });
        self.session.prove(table, claims.collect()).await.manifest
    }

    /// Clears a failed load from the servers that can still be reached. The next command does the rest.
    async fn abandon(
        &self,
        Envelope { table, version }: Envelope<'_>,
        mut links: Vec<Arc<Link>>,
        error: Error,
    ) -> Error {
        links.retain(|link| error.faults().iter().all(|blamed| blamed.server != link.address));
        let discard = Request::Discard { table: table.clone(), version };
        let _ = timeout(self.session.host.grace(), broadcast(&links, &discard, &[])).await;
        error
    }
}

/// Each of `links`, with the version that it says is current.
pub(super) async fn currents(table: &TableName, links: &[Arc<Link>]) -> Vec<Holder> {
    join_all(links.iter().map(|link| async { (link.clone(), link.current(table).await.ok()) }))
        .await
}

/// What a pledge makes sure of, as far as a server of an earlier release can be asked.
async fn check_staged(
    (link, was): &Holder,
    table: &TableName,
    version: Version,
) -> Result<(), Fault> {
    match report(link).await?.tables.get(table).filter(|held| held.versions.contains(&version)) {
        Some(held) if held.current == *was => Ok(()),
        Some(_) => Err(Refusal::Contested.into()),
        None => Err(Fault::Discarded),
    }
}
