//! What a load takes away from the table that it replaces.

use pir_protocol::TableName;
use pir_reader::internal::{Call, Manifest, Outline, Seen};

use super::Owner;
use super::home::Edit;
use crate::dataset::Census;
use crate::host::blocking;
use crate::sort::Order;
use crate::update::shrink::{Shrink, USUAL_LIMIT};
use crate::{Caution, Error, Usage};

impl Owner {
    /// What to tell the user once `outline` has replaced the table. Only `max_shrink` and an end of
    /// encryption refuse the load, and otherwise a table that cannot be read stands in nobody's way.
    pub(super) async fn losses(
        &self,
        edit: &Edit,
        table: &TableName,
        outline: &Outline,
        max_shrink: Option<u8>,
    ) -> Result<Vec<Caution>, Error> {
        let Some(new) = outline.table() else { return Ok(Vec::new()) };
        let call = Call::start_fresh(&self.session, table.clone()).await.map_err(Error::from);
        // The cache still has the manifest of a table that was dropped.
        let is_live = |old: &Manifest| edit.past.dropped.get(table) < Some(&old.version);
        let live = edit.state.tables.get(table).and_then(|entry| entry.live.as_ref());
        let was_encrypted = match self.session.seen(table).await {
            Seen::Manifest(old) if live.is_none_or(|live| old.version >= live.version) => {
                is_live(&old) && old.outline.encryption().is_some()
            }
            _ => live.is_some_and(|live| live.is_encrypted),
        };
        if was_encrypted && new.encryption.is_none() {
            return Err(Usage::EncryptionUnnamed(table.clone()).into());
        }
        let call = match call {
            Ok(call) => call,
            Err(Error::Usage(Usage::NoSuchTable(_))) => return Ok(Vec::new()),
            Err(error) => return max_shrink.map_or(Ok(Vec::new()), |_| Err(error)),
        };
        let Some(old) = call.manifest.outline.table().filter(|_| is_live(&call.manifest)) else {
            return Ok(Vec::new());
        };
        let limit = max_shrink.unwrap_or(USUAL_LIMIT);
        let shrink = self.shrink(&call, rows(outline), limit).await;
        if max_shrink.is_some() {
            shrink.check(table, limit)?;
        }
        let Shrink { before, after } = shrink;
        let has_shrunk = shrink.percent() > limit;
        let dropped = old.matching.filter(|&matching| new.matching != Some(matching));
        // A kind of matching has its own rule for case.
        let minds_case = old.ignore_case && !new.ignore_case && dropped.is_none();
        let cautions = [
            has_shrunk.then(|| Caution::Shrunk { table: table.clone(), before, after }),
            dropped.map(|matching| Caution::MatchDropped(table.clone(), matching)),
            minds_case.then(|| Caution::IgnoreCaseDropped(table.clone())),
            (old.allows_lag && !new.allows_lag).then(|| Caution::LagDropped(table.clone())),
            old.quota()
                .filter(|_| new.quota().is_none())
                .map(|quota| Caution::QuotaDropped(table.clone(), quota)),
        ];
        Ok(cautions.into_iter().flatten().collect())
    }

    /// The segments' counts add up to an upper bound. The records are read back and counted only
    /// if that bound is past the limit.
    async fn shrink(&self, call: &Call<'_>, after: u64, limit: u8) -> Shrink {
        let segments = call.manifest.segments();
        let layouts = segments.iter().filter_map(|segment| segment.outline.table());
        let mut most = Shrink { before: layouts.map(|layout| layout.records).sum(), after };
        let (mut is_exact, mut is_bound) = (segments.len() == 1, true);
        if let Some(old) = call.manifest.outline.table().filter(|old| old.encryption.is_some()) {
            // Those counts are of entries. The rows are a bound, unless one has several keys.
            most.before = rows(&call.manifest.outline);
            (is_exact, is_bound) = (false, old.keys.several.is_none());
        }
        if is_exact || (is_bound && most.percent() <= limit) {
            return most;
        }
        let counted = async {
            let records = self.merge(call, None, &segments, Order::Place).await?;
            blocking(move || Census::of(&records)).await
        };
        counted.await.map_or(most, |census| Shrink { before: census.records, after })
    }
}

/// How many rows a table has given out, which for a new one is its number of records.
fn rows(outline: &Outline) -> u64 {
    let loaded = outline.table().map_or(0, |layout| layout.records);
    outline.history.update.map_or(loaded, |layer| layer.next_row)
}
