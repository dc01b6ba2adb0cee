//! Making a new version, from a file or from the old version's shares, and dropping a table.
//!
//! The home notes each step before it is taken, so that the next command can settle it.

use std::sync::Arc;

use futures_util::future::{join_all, try_join_all};
use msvc_core::{Field, Matrix};
use pir_protocol::{Audience, Request, Secret, TableName, Version, with_field};
use pir_reader::layout::Content;
use pir_reader::layout::signed::Signing;
use pir_reader::link::Link;
use pir_reader::manifest::Manifest;
use pir_reader::outline::{Layer, Outline};
use pir_reader::{Call, parse_name};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::clear::Wait;
use super::deal::Dealer;
use super::home::{Edit, Live, Pending};
use super::issue::Issue;
use super::merge::lay_out;
use super::read_back::Block;
use super::report::{held_tables, report};
use super::upload::block_ranges;
use super::{Owner, broadcast, read_back, require_none};
use crate::dataset::Entries;
use crate::host::blocking;
use crate::update::overlay::Order;
use crate::{Dataset, Error, Fault, Geometry, Scheme, Usage};

/// A version that every one of its servers has on disk.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Loaded {
    /// Its number.
    pub version: Version,
    /// Its scheme, field and sizes.
    pub geometry: Geometry,
}

impl Owner {
    /// Shares `dataset` afresh among the servers, as the next version of `name`.
    ///
    /// Lookups go on meanwhile, and each gets the old version or the new one, whole. A table that
    /// has an audience is replaced only by a dataset that [names one](crate::TableOptions::audience).
    pub async fn load(
        &self,
        name: &str,
        dataset: Dataset,
        scheme: Scheme,
    ) -> Result<Loaded, Error> {
        let (table, geometry) = (parse_name(name)?, dataset.geometry(scheme)?);
        let mut edit = self.edit().await?;
        let outline = Outline {
            geometry,
            seats: edit.state.seats_for(scheme)?,
            content: dataset.content,
            history: dataset.history,
            signing: Signing::new(dataset.audience.unwrap_or_default(), None),
        };
        outline.check_size()?;
        let links = self.prepare_for(&mut edit, &outline).await?;
        if dataset.audience.is_none() {
            let live = edit.state.table(&table).live.as_ref();
            let (known, audience) =
                live.map(|live| (live.version, live.audience)).unwrap_or_default();
            let later = self.newer_than(known, &table, &links).await;
            match later.map_or(audience, |later| later.outline.audience()) {
                Audience::Granted => {}
                audience => return Err(Usage::AudienceUnnamed(table, audience).into()),
            }
        }
        let losses = match outline.table() {
            Some(layout) => self.losses(&table, layout, dataset.max_shrink).await?,
            None => Vec::new(),
        };
        let loaded = self.replace_with(&mut edit, &table, None, outline, dataset.entries).await?;
        losses.into_iter().for_each(|loss| self.options.caution(loss));
        Ok(loaded)
    }

    /// Rebuilds `name` from its verified shares onto the current servers, with fresh randomness.
    ///
    /// It fills new servers and replicas, mends a damaged share, and makes earlier shares
    /// useless beside later ones. It merges all segments, which erases the records that updates
    /// have deleted. Each old share needs one honest holder.
    pub async fn reshare(&self, name: &str) -> Result<Loaded, Error> {
        let table = parse_name(name)?;
        let mut edit = self.edit().await?;
        self.settle(&mut edit).await?;
        let call = Call::start_fresh(&self.session, table.clone()).await?;
        let mut outline = call.manifest.outline.clone();
        outline.seats = edit.state.seats_for(outline.geometry.scheme())?;
        outline.signing = Signing::new(outline.audience(), None);
        self.prepare_for(&mut edit, &outline).await?;

        let base = Some(call.manifest.version);
        let loaded = match (&outline.content, outline.below()) {
            (Content::Table(layout), Some(_)) => {
                let records =
                    self.merge(&call, None, &call.manifest.segments(), Order::Place).await?;
                let mut history = outline.history;
                history.update =
                    history.update.map(|layer| Layer { below: None, weight: 0, ..layer });
                let (outline, columns) = lay_out(&outline, layout, records, None, history).await?;
                self.replace_with(&mut edit, &table, base, outline, Entries::Table(columns)).await?
            }
            // One segment keeps its columns, which go straight from the old shares to the new.
            _ => with_field!(outline.geometry.field(), F => {
                let (sender, mut receiver) = mpsc::channel::<Block<F>>(2);
                let feed = read_back::feed(&call, &call.manifest, None, sender);
                let blocks = std::iter::from_fn(move || Some(Ok(receiver.blocking_recv()?.sum())));
                self.replace(&mut edit, &table, base, outline, blocks, feed).await?
            }),
        };
        call.finish();
        Ok(loaded)
    }

    /// As [`prepare`](Self::prepare), for the outline's servers, which it gives.
    async fn prepare_for(
        &self,
        edit: &mut Edit,
        outline: &Outline,
    ) -> Result<Vec<Arc<Link>>, Error> {
        let links = self.links(outline.servers());
        if outline.signing.is_some() || outline.table().is_some_and(|table| table.short_queries) {
            self.require_segments(&links).await?;
        }
        self.prepare(edit, &links).await.map(|()| links)
    }

    /// Removes every version of `name` from every server, removed ones included.
    ///
    /// A removed server that does not confirm is named in [`Error::Unfinished`].
    pub async fn drop_table(&self, name: &str) -> Result<(), Error> {
        let table = parse_name(name)?;
        let mut edit = self.edit().await?;
        let links = self.links(&edit.state.roster());
        self.reach(&links).await?;
        let entry = edit.state.table(&table);
        let is_known = entry.live.is_some() || entry.pending.is_some();
        if !is_known && !edit.dropped.contains_key(&table) {
            let all = [&links[..], &self.links(&edit.state.retired)].concat();
            if !held_tables(&all).await.contains_key(&table) {
                return Err(Usage::NoSuchTable(table).into());
            }
        }
        let up_to = self.next_version(&mut edit, &table, &links).await;
        edit.dropped.insert(table.clone(), up_to);
        edit.save_dropped().await?;
        let entry = edit.state.table(&table);
        (entry.live, entry.pending) = (None, Some(Pending::Dropping));
        edit.save().await?;
        // Only this first attempt takes every version. A later one must spare a later load.
        let drop = Request::Drop { table, up_to: Version(u64::MAX) };
        let mut faults = broadcast(&links, &drop, &[]).await;
        if faults.is_empty() {
            self.settle(&mut edit).await?;
        }
        faults.extend(self.clear_removed(&mut edit, Wait::Fully).await?);
        require_none(faults, Error::Unfinished)
    }

    pub(super) async fn replace_with(
        &self,
        edit: &mut Edit,
        table: &TableName,
        base: Option<Version>,
        outline: Outline,
        entries: Entries,
    ) -> Result<Loaded, Error> {
        let geometry = outline.geometry;
        with_field!(geometry.field(), F => {
            let blocks = entries.blocks::<F>(geometry.shape(), block_ranges(geometry));
            self.replace(edit, table, base, outline, blocks, async { Ok(()) }).await
        })
    }

    /// Stages `blocks` on all the outline's servers, and only then hands out manifests.
    /// `feed` runs meanwhile, and may be what supplies the blocks.
    ///
    /// `base` is the version that they are made from, which must still be the newest.
    async fn replace<F: Field>(
        &self,
        edit: &mut Edit,
        table: &TableName,
        base: Option<Version>,
        outline: Outline,
        blocks: impl Iterator<Item = Result<Matrix<F>, Error>> + Send + 'static,
        feed: impl Future<Output = Result<(), Error>>,
    ) -> Result<Loaded, Error> {
        if edit.state.table(table).pending == Some(Pending::Publishing) {
            // Staging would clear that version from a server on which it is not yet published.
            require_none(self.settle_table(edit, table).await?, Error::Unfinished)?;
        }
        let links = self.links(outline.servers());
        let version = self.next_version(edit, table, &links).await;
        if let Some(base) = base
            && self.newer_than(base, table, &links).await.is_some()
        {
            return Err(Usage::Changed(table.clone()).into());
        }
        edit.state.table(table).pending = Some(Pending::Staging);
        edit.save().await?;

        let granted = edit.state.readers.values().filter(|reader| reader.grant.scope.covers(table));
        let mut readers: Vec<Secret> = granted.map(|reader| reader.secret.clone()).collect();
        readers.push(self.identity.secret().clone());
        let (geometry, live) = (outline.geometry, Live::new(version, &outline));
        let issue =
            Issue { owner: self.identity.clone(), table: table.clone(), version, outline, readers };
        let dealer = Dealer { owner: self, table, version, outline: &issue.outline };
        // `feed` comes first: when it fails the blocks run out, and that is not the cause.
        let staged = async {
            let ((), keys) =
                tokio::try_join!(biased; feed, dealer.stage(issue.sign(blocks), issue.keys()))?;
            check_staged(&links, table, version).await.map(|()| keys)
        };
        let keys = match staged.await {
            Ok(keys) => keys,
            Err(error) => return Err(self.abandon(table, version, links, error).await),
        };

        let journal = self.home.journal(table);
        blocking(move || issue.write(keys, &journal)).await?;
        let entry = edit.state.table(table);
        let replaced = entry.live.replace(live.clone());
        entry.pending = Some(Pending::Publishing);
        edit.save().await?;
        require_none(self.settle_table(edit, table).await?, Error::Unfinished)?;
        let mut left = edit.state.roster();
        left.retain(|server| !live.is_on(server.id));
        left.retain(|server| replaced.as_ref().is_some_and(|old| old.is_on(server.id)));
        self.clear_briefly(edit, &left).await?;
        Ok(Loaded { version, geometry })
    }

    /// Gives out a number after any that the servers can prove, even if the clock is behind.
    async fn next_version(
        &self,
        edit: &mut Edit,
        table: &TableName,
        links: &[Arc<Link>],
    ) -> Version {
        if let Some(later) = self.newer_than(edit.state.table(table).last, table, links).await {
            edit.state.adopt(&later.outline);
            edit.state.table(table).last = later.version;
        }
        edit.state.table(table).next_version()
    }

    /// A version after `known`, which another copy of the home has made, on proof by its manifest.
    pub(super) async fn newer_than(
        &self,
        known: Version,
        table: &TableName,
        links: &[Arc<Link>],
    ) -> Option<Arc<Manifest>> {
        let versions = join_all(links.iter().map(|link| link.current(table))).await;
        let claims = versions.into_iter().zip(links).filter_map(|(claimed, link)| {
            Some((claimed.ok().filter(|&claimed| claimed > known)?, link.clone()))
        });
        self.session.prove(table, claims.collect()).await.manifest
    }

    /// Clears a failed load from the servers that can still be reached. The next command does the rest.
    async fn abandon(
        &self,
        table: &TableName,
        version: Version,
        mut links: Vec<Arc<Link>>,
        error: Error,
    ) -> Error {
        links.retain(|link| error.faults().iter().all(|blamed| blamed.server != link.address));
        let discard = Request::Discard { table: table.clone(), version };
        let _ = timeout(self.session.host.grace(), broadcast(&links, &discard, &[])).await;
        error
    }
}

/// A copy of the home takes a load in progress for one that was killed, and discards it. No
/// manifest may then leave, since the version could not be read.
async fn check_staged(
    links: &[Arc<Link>],
    table: &TableName,
    version: Version,
) -> Result<(), Error> {
    let checks = links.iter().map(|link| async move {
        let report = report(link).await.map_err(|fault| link.blame(fault))?;
        match report.tables.get(table) {
            Some(held) if held.versions.contains(&version) => Ok(()),
            _ => Err(Error::from(link.blame(Fault::Discarded))),
        }
    });
    try_join_all(checks).await.map(drop)
}
