//! Changing a table: a new segment on the old ones, merged with those that are no larger.

use std::sync::Arc;

use msvc_core::Field;
use pir_protocol::internal::{Ability, limits};
use pir_protocol::{TableName, Version, with_field};
use pir_reader::Usage;
use pir_reader::internal::table::Layout;
use pir_reader::internal::{
    Call, Content, History, Layer, Manifest, Outline, TABLE_BYTES, parse_name,
};

use super::home::{Edit, Pending};
use super::merge::lay_out;
use super::replace::Replacement;
use super::report::held_tables;
use super::unreported::Place;
use super::{Owner, require_none};
use crate::dataset::{Census, Entries};
use crate::encrypted::Sealer;
use crate::host::blocking;
use crate::sort::Order;
use crate::update::change::{Change, Table};
use crate::update::compare::TableState;
use crate::update::tiers::Tiers;
use crate::{Caution, Error, Update, Updated};

/// Until it is acknowledged, the same update is taken for one that is run again. It holds the home.
pub struct Receipt {
    note: Option<Place>,
    _edit: Edit,
}

impl Receipt {
    /// Says that the user has been told.
    pub fn acknowledge(self) -> Result<(), Error> {
        Ok(self.note.iter().try_for_each(Place::remove)?)
    }
}

impl Owner {
    /// Applies `update` to the table `name`, as one new version. Its cost follows the size of the
    /// change, apart from a rare merge with the whole table.
    ///
    /// Lookups go on meanwhile, and each gets the old version or the new one, whole. A deleted
    /// record stays in its old segment until a merge or a [`reshare`](Self::reshare).
    ///
    /// After a failure or a kill, the same update can be given to this home again. If it was made
    /// after all, its records are not appended twice.
    pub async fn update(&self, name: &str, update: Update) -> Result<Updated, Error> {
        let (updated, receipt) = self.update_with_receipt(name, update).await?;
        receipt.acknowledge().map(|()| updated)
    }

    /// As [`update`](Self::update), for a program that has yet to tell its own user.
    #[doc(hidden)]
    pub async fn update_with_receipt(
        &self,
        name: &str,
        update: Update,
    ) -> Result<(Updated, Receipt), Error> {
        let (name, traffic) = (parse_name(name)?, self.quic.traffic());
        let mut edit = self.edit().await?;
        let (call, mut table) = self.open_for_change(&mut edit, name).await?;
        if update.has_old_file() && table.digest.is_none() {
            table.digest = Some(self.read_state(&call).await?.tally.digest());
        }
        let change = blocking(move || table.change(update)).await?;
        let (updated, note) = self.apply(&mut edit, call, change).await?;
        Ok((self.with_traffic(updated, traffic), Receipt { note, _edit: edit }))
    }

    /// The newest version of a table, once enough of its servers are ready for a change.
    pub(super) async fn open_for_change(
        &self,
        edit: &mut Edit,
        name: TableName,
    ) -> Result<(Call<'_>, Table), Error> {
        if self.tables_to_reshare()?.contains(&name) {
            return Err(Usage::ReshareFirst(name).into());
        }
        self.finish_pending(edit).await?;
        let call = Call::start_fresh(&self.session, name.clone()).await?;
        let outline = &call.manifest.outline;
        let Content::Table(layout) = &outline.content else {
            return Err(Usage::NotUpdatable(name, outline.content.kind()).into());
        };
        if edit.state.seats_for(outline.geometry.scheme()).ok().as_ref() != Some(&outline.seats) {
            return Err(Usage::ReshareFirst(name).into());
        }
        edit.absent = self.absent_replicas(&call).await?;
        let links = self.links(outline.servers().filter(|one| !edit.absent.contains(&one.id)));
        self.require(Ability::Segments, &links).await?;
        self.prepare(edit, &links).await?;

        let History { digest, update, .. } = outline.history;
        let next_row = update.map_or(layout.records, |layer| layer.next_row);
        let table =
            Table { name, layout: layout.clone(), next_row, digest, scratch: self.scratch() };
        Ok((call, table))
    }

    /// Makes the change as the next version, unless it is empty. Its note is left for the caller to remove.
    pub(super) async fn apply(
        &self,
        edit: &mut Edit,
        call: Call<'_>,
        mut change: Change,
    ) -> Result<(Updated, Option<Place>), Error> {
        let (name, outline) = (call.table.clone(), &call.manifest.outline);
        let layout = outline.table().ok_or_else(|| call.wrong_kind())?;
        let links = self.links(outline.servers().filter(|one| !edit.absent.contains(&one.id)));
        let segments = call.manifest.segments();
        let tiers = tiers(&segments[segments.len() - 1]);
        let weight =
            |one: &Arc<Manifest>| one.outline.history.update.map_or(0, |layer| layer.weight);
        let weights = Vec::from_iter(segments[..segments.len() - 1].iter().map(weight));
        let height = segments[segments.len() - 1].outline.geometry.column_bytes() as u64;
        let (mut layout, scratch) =
            (Layout { keys: change.keys.clone(), ..layout.clone() }, self.scratch());
        let prepare = move || {
            let mut census = Census::of(&change.records)?;
            let (counts, heavy) = (change.count()?, change.heavy_key(&census, height, &tiers)?);
            if let (Some(sealer), Some(encryption)) =
                (Sealer::of(&layout, &scratch), &mut layout.encryption)
            {
                let sealed = sealer.seal_all(&change.records, encryption.depths)?;
                (change.records, encryption.depths) = (sealed.entries, sealed.depths);
                census = Census::of(&change.records)?;
            }
            let small = tiers.merge(tiers.weigh_all(&change.records)?, &weights);
            Ok::<_, Error>((change, layout, census, counts, heavy, tiers, small))
        };
        let (change, layout, census, mut counts, mut heavy, tiers, small) =
            blocking(prepare).await?;

        let note = change.fingerprint.map(|print| self.home.unreported(&name).place(print));
        let earlier = self.earlier_run(edit, &call, note.as_ref()).await?;
        let (mut version, mut kept) = (call.manifest.version, segments.len() - 1);
        if let Some(version) = earlier {
            self.options.caution(Caution::AlreadyApplied(name.clone(), version));
            (counts, heavy) = Default::default();
        } else if !change.records.is_empty() {
            let (merged, weight) = small
                .filter(|_| stays_mergeable(&segments, &census))
                .unwrap_or((segments.len(), 0));
            let below = segments.get(merged).map(|segment| segment.version);
            let records =
                self.merge(&call, Some(change.records), &segments[..merged], Order::Stored).await?;
            let layer = Layer { below, weight, next_row: change.next_row };
            let history = History { digest: change.digest, update: Some(layer), keys: 0 };
            let small = segments.get(merged).map(|below| (tiers.padding(weight), &below.outline));
            let (outline, columns) = lay_out(outline, &layout, records, small, history).await?;
            let replacement = Replacement {
                table: &name,
                base: Some(&call.manifest),
                outline: Outline {
                    absent: outline.allows_lag().then(|| edit.absent.clone()),
                    ..outline
                },
                note: note.clone(),
            };
            version = self.replace_with(edit, replacement, Entries::Table(columns)).await?.version;
            kept = segments.len() - merged;
        } else if !held_tables(&links).await.contains_key(&name) {
            return Err(Usage::NoSuchTable(name).into());
        } else if self.newer_than(version, &name, &links).await.is_some() {
            return Err(Usage::Changed(name).into());
        }
        call.finish();
        heavy.into_iter().for_each(|heavy| self.options.caution(Caution::Heavy(heavy)));
        Ok((counts.into_updated(version, kept + 1, change.warnings), note))
    }

    /// Fills in what has been moved since the connections had moved `before`.
    pub(super) fn with_traffic(&self, updated: Updated, before: (u64, u64)) -> Updated {
        let (sent, received) = self.quic.traffic();
        let (sent_bytes, received_bytes) =
            (sent.saturating_sub(before.0), received.saturating_sub(before.1));
        Updated { sent_bytes, received_bytes, ..updated }
    }

    /// The version that an earlier run of the same update has made, and not told its user of.
    async fn earlier_run(
        &self,
        edit: &mut Edit,
        call: &Call<'_>,
        note: Option<&Place>,
    ) -> Result<Option<Version>, Error> {
        let Some(note) = note.filter(|note| note.exists()) else { return Ok(None) };
        // Another home may have published it a moment ago, and this one may still owe a server.
        self.reconcile(edit).await?;
        if edit.state.table(&call.table).pending == Some(Pending::Publishing) {
            require_none(self.finish_pending_of(edit, &call.table).await?, Error::Unfinished)?;
        }
        Ok(note.made(&edit.past.finished, call.manifest.version)?)
    }

    /// Reads the whole table back.
    pub(super) async fn read_state(&self, call: &Call<'_>) -> Result<TableState, Error> {
        let records = self.merge(call, None, &call.manifest.segments(), Order::Place).await?;
        blocking(move || TableState::of(records)).await
    }
}

/// Whether a merge of all segments with this change is sure to be within the limits. If it is not,
/// the update makes that merge itself, and so is refused while nothing has changed.
fn stays_mergeable(segments: &[Arc<Manifest>], change: &Census) -> bool {
    let sum =
        |size: fn(&Outline) -> u64| segments.iter().map(|one| size(&one.outline)).sum::<u64>();
    // Entries of different segments may cover each other, and must then share half a column.
    let height = sum(|one| one.geometry.column_bytes() as u64) + change.least_capacity as u64;
    let has_covers =
        segments[0].outline.table().is_some_and(|layout| layout.kind().cover.is_some());
    sum(payload_bytes) + change.bytes <= TABLE_BYTES
        && (!has_covers || 2 * height < limits::VECTOR_BYTES as u64 / 32 * 31)
}

fn payload_bytes(outline: &Outline) -> u64 {
    let (field, shape) = (outline.geometry.field(), outline.geometry.shape());
    shape.rows as u64 * shape.columns as u64 * with_field!(field, F => F::PAYLOAD_BYTES) as u64
}

fn tiers(oldest: &Manifest) -> Tiers {
    let records = oldest.outline.table().map_or(0, |layout| layout.records);
    let keys = Some(oldest.outline.history.keys).filter(|&told| told > 0).unwrap_or(records);
    Tiers::new(payload_bytes(&oldest.outline), keys)
}
