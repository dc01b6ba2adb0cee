//! Loading a table, resharing it and dropping it.

use std::sync::Arc;

use pir_protocol::internal::{Ability, Request};
use pir_protocol::{Audience, Version, with_field};
use pir_reader::internal::signed::Signing;
use pir_reader::internal::{Call, Content, Layer, Link, Outline, parse_name};
use tokio::sync::mpsc;

use super::home::{Edit, Pending};
use super::merge::lay_out;
use super::read_back::Block;
use super::replace::{Loaded, Replacement, currents};
use super::report::held_tables;
use super::source::Notes;
use super::survey::Wait;
use super::{Owner, broadcast, read_back, require_none};
use crate::dataset::Entries;
use crate::sort::Order;
use crate::{Dataset, Error, Refusal, Scheme, Usage};

/// How often a drop is made again while another copy of the home goes on putting the table back.
const DROPS: usize = 3;

impl Owner {
    /// Shares `dataset` afresh among the servers, as the next version of `name`.
    ///
    /// Lookups go on meanwhile, and each gets the old version or the new one, whole. A table that
    /// has an audience is replaced only by a dataset that [names one](crate::TableOptions::audience),
    /// and one that is encrypted by no table that is not.
    pub async fn load(
        &self,
        name: &str,
        mut dataset: Dataset,
        scheme: Scheme,
    ) -> Result<Loaded, Error> {
        let (table, geometry) = (parse_name(name)?, dataset.geometry(scheme)?);
        drop(dataset.plain.take());
        let notes = dataset.layout().map(|layout| Notes::new(layout, &dataset.read));
        let mut edit = self.edit().await?;
        let outline = Outline {
            history: dataset.history,
            signing: Signing::new(dataset.audience.unwrap_or_default(), None),
            ..Outline::new(geometry, edit.state.seats_for(scheme)?, dataset.content)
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
        let losses = self.losses(&edit, &table, &outline, dataset.max_shrink).await?;
        let source = self.source(&table);
        // Beforehand, since a later command may have to finish this load.
        notes.iter().try_for_each(|notes| source.prepare(notes))?;
        let replacement = Replacement { table: &table, base: None, outline, note: None };
        let loaded = self.replace_with(&mut edit, replacement, dataset.entries).await?;
        self.home.unreported(&table).clear()?;
        source.clear_but(notes.as_ref())?;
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
        self.finish_pending(&mut edit).await?;
        let call = Call::start_fresh(&self.session, table.clone()).await?;
        let mut outline = Outline { absent: None, ..call.manifest.outline.clone() };
        outline.seats = edit.state.seats_for(outline.geometry.scheme())?;
        outline.signing = Signing::new(outline.audience(), None);
        self.prepare_for(&mut edit, &outline).await?;

        let base = Some(&*call.manifest);
        let replacement = |outline| Replacement { table: &table, base, outline, note: None };
        let loaded = match (&outline.content, outline.below()) {
            (Content::Table(layout), Some(_)) => {
                let records =
                    self.merge(&call, None, &call.manifest.segments(), Order::Stored).await?;
                let mut history = outline.history;
                history.update =
                    history.update.map(|layer| Layer { below: None, weight: 0, ..layer });
                let (outline, columns) = lay_out(&outline, layout, records, None, history).await?;
                self.replace_with(&mut edit, replacement(outline), Entries::Table(columns)).await?
            }
            // One segment keeps its columns, which go straight from the old shares to the new.
            _ => with_field!(outline.geometry.field(), F => {
                let (sender, mut receiver) = mpsc::channel::<Block<F>>(2);
                let feed = read_back::feed(&call, &call.manifest, None, sender);
                let blocks = std::iter::from_fn(move || Some(Ok(receiver.blocking_recv()?.sum())));
                self.replace(&mut edit, replacement(outline), blocks, feed).await?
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
        if outline.encryption().is_some() {
            self.require(Ability::Encryption, &links).await?;
        } else if outline.allows_lag() {
            self.require(Ability::Lag, &links).await?;
        } else if outline.signing.is_some() || outline.table().is_some_and(|one| one.short_queries)
        {
            self.require(Ability::Segments, &links).await?;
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
        let may_be_left = edit.past.dropped.contains_key(&table) && !edit.state.retired.is_empty();
        if !is_known && !may_be_left {
            let all = [&links[..], &self.links(&edit.state.retired)].concat();
            if !held_tables(&all).await.contains_key(&table) {
                return Err(Usage::NoSuchTable(table).into());
            }
        }
        self.home.unreported(&table).clear()?;
        self.source(&table).clear_but(None)?;
        let mut faults = Vec::new();
        for _ in 0..DROPS {
            let up_to = self.next_version(&mut edit, &table, &currents(&table, &links).await).await;
            edit.past.dropped.insert(table.clone(), up_to);
            let entry = edit.state.table(&table);
            (entry.live, entry.pending) = (None, Some(Pending::Dropping));
            edit.save().await?;
            edit.save_past().await?;
            // Only this command takes every version. A later one must spare a later load.
            let drop = Request::Drop { table: table.clone(), up_to: Version(u64::MAX) };
            faults = broadcast(&links, &drop, &[]).await;
            if !faults.is_empty() {
                break;
            }
            self.finish_pending(&mut edit).await?;
            let still_held =
                currents(&table, &links).await.into_iter().filter(|(_, at)| at.is_some());
            faults = still_held.map(|(link, _)| link.blame(Refusal::Contested)).collect();
            if faults.is_empty() {
                break;
            }
        }
        faults.extend(self.clear_removed(&mut edit, Wait::Fully).await?);
        require_none(faults, Error::Unfinished)
    }
}
