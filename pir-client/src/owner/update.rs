//! Changing a table: a new segment on the old ones, merged with those that are no larger.

use std::sync::Arc;

use msvc_core::Field;
use pir_protocol::with_field;
use pir_reader::layout::Content;
use pir_reader::layout::table::Layout;
use pir_reader::manifest::Manifest;
use pir_reader::outline::{History, Layer};
use pir_reader::{Call, Usage, parse_name};

use super::Owner;
use super::merge::lay_out;
use crate::dataset::Entries;
use crate::host::blocking;
use crate::update::change::{self, Table};
use crate::update::overlay::Order;
use crate::update::tiers::Tiers;
use crate::{Caution, Error, Update, Updated};

impl Owner {
    /// Applies `update` to the table `name`, as one new version. Its cost follows the size of the
    /// change, apart from a rare merge with the whole table.
    ///
    /// Lookups go on meanwhile, and each gets the old version or the new one, whole. A deleted
    /// record stays in its old segment until a merge or a [`reshare`](Self::reshare).
    pub async fn update(&self, name: &str, update: Update) -> Result<Updated, Error> {
        let (name, traffic) = (parse_name(name)?, self.quic.traffic());
        let mut edit = self.edit().await?;
        if self.tables_to_reshare()?.contains(&name) {
            return Err(Usage::ReshareFirst(name).into());
        }
        self.settle(&mut edit).await?;
        let call = Call::start_fresh(&self.session, name.clone()).await?;
        let (outline, segments) = (&call.manifest.outline, call.manifest.segments());
        let Content::Table(layout) = &outline.content else {
            return Err(Usage::NotUpdatable(name, outline.content.kind()).into());
        };
        if edit.state.seats_for(outline.geometry.scheme()).ok().as_ref() != Some(&outline.seats) {
            return Err(Usage::ReshareFirst(name).into());
        }
        let links = self.links(outline.servers());
        self.require_segments(&links).await?;
        if !self.reach(&links).await?.iter().any(|report| report.tables.contains_key(&name)) {
            return Err(Usage::NoSuchTable(name).into());
        }

        let table = self.describe(&call, layout, update.has_old_file()).await?;
        let tiers = tiers(&segments[segments.len() - 1]);
        let height = segments[segments.len() - 1].outline.geometry.column_bytes() as u64;
        let (change, counts, heavy, tiers) = blocking(move || {
            let change = table.change(update)?;
            let (counts, heavy) = (change.count(&tiers)?, change.heavy_key(height, &tiers)?);
            Ok::<_, Error>((change, counts, heavy, tiers))
        })
        .await?;

        let (mut version, mut kept) = (call.manifest.version, segments.len() - 1);
        if !change.records.is_empty() {
            let weight = |segment: &Arc<Manifest>| {
                segment.outline.history.update.map_or(0, |layer| layer.weight)
            };
            let weights = Vec::from_iter(segments[..segments.len() - 1].iter().map(weight));
            let (merged, weight) =
                tiers.merge(counts.weight, &weights).unwrap_or((segments.len(), 0));
            let below = segments.get(merged).map(|segment| segment.version);
            let records =
                self.merge(&call, Some(change.records), &segments[..merged], Order::Place).await?;
            let layer = Layer { below, weight, next_row: change.next_row };
            let history = History { digest: change.digest, update: Some(layer), keys: 0 };
            let small = segments.get(merged).map(|below| (tiers.padding(weight), &below.outline));
            let (outline, columns) = lay_out(outline, layout, records, small, history).await?;
            version = self
                .replace_with(&mut edit, &name, Some(version), outline, Entries::Table(columns))
                .await?
                .version;
            kept = segments.len() - merged;
        }
        call.finish();
        heavy.into_iter().for_each(|heavy| self.options.caution(Caution::Heavy(heavy)));
        let (sent, received) = self.quic.traffic();
        Ok(Updated {
            version,
            segments: kept + 1,
            keys: counts.keys,
            records: counts.records,
            deleted: counts.deleted,
            sent_bytes: sent.saturating_sub(traffic.0),
            received_bytes: received.saturating_sub(traffic.1),
            warnings: change.warnings,
        })
    }

    /// If the digest is needed and the manifest has none, that takes a reading of the whole table.
    async fn describe(
        &self,
        call: &Call<'_>,
        layout: &Layout,
        needs_digest: bool,
    ) -> Result<Table, Error> {
        let History { mut digest, update, .. } = call.manifest.outline.history;
        if needs_digest && digest.is_none() {
            let records = self.merge(call, None, &call.manifest.segments(), Order::Place).await?;
            digest = Some(blocking(move || change::digest(&records)).await?);
        }
        let next_row = update.map_or(layout.records, |layer| layer.next_row);
        Ok(Table {
            name: call.table.clone(),
            layout: layout.clone(),
            next_row,
            digest,
            scratch: self.scratch(),
        })
    }
}

fn tiers(oldest: &Manifest) -> Tiers {
    let (geometry, content) = (oldest.outline.geometry, &oldest.outline.content);
    let elements = geometry.shape().rows as u64 * geometry.shape().columns as u64;
    let records = if let Content::Table(layout) = content { layout.records } else { 0 };
    let keys = Some(oldest.outline.history.keys).filter(|&told| told > 0).unwrap_or(records);
    Tiers::new(elements * with_field!(geometry.field(), F => F::PAYLOAD_BYTES) as u64, keys)
}
