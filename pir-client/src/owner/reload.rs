//! What a load takes away from the table that it replaces.

use pir_protocol::TableName;
use pir_reader::internal::Call;
use pir_reader::internal::table::Layout;

use super::Owner;
use super::home::Edit;
use crate::dataset::Census;
use crate::host::blocking;
use crate::update::overlay::Order;
use crate::update::shrink::{Shrink, USUAL_LIMIT};
use crate::{Caution, Error, Usage};

impl Owner {
    /// What to tell the user once `new` has replaced the table. Only `max_shrink` refuses the load,
    /// and without it a table that cannot be read stands in nobody's way.
    pub(super) async fn losses(
        &self,
        edit: &Edit,
        table: &TableName,
        new: &Layout,
        max_shrink: Option<u8>,
    ) -> Result<Vec<Caution>, Error> {
        let call = match Call::start_fresh(&self.session, table.clone()).await.map_err(Error::from)
        {
            Ok(call) => call,
            Err(Error::Usage(Usage::NoSuchTable(_))) => return Ok(Vec::new()),
            Err(error) => return max_shrink.map_or(Ok(Vec::new()), |_| Err(error)),
        };
        // The cache still has the manifest of a table that was dropped.
        let is_dropped = edit.past.dropped.get(table) >= Some(&call.manifest.version);
        let Some(old) = call.manifest.outline.table().filter(|_| !is_dropped) else {
            return Ok(Vec::new());
        };
        let limit = max_shrink.unwrap_or(USUAL_LIMIT);
        let shrink = self.shrink(&call, new.records, limit).await;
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
        ];
        Ok(cautions.into_iter().flatten().collect())
    }

    /// The segments' counts add up to an upper bound. The records are read back and counted only
    /// if that bound is past the limit.
    async fn shrink(&self, call: &Call<'_>, after: u64, limit: u8) -> Shrink {
        let segments = call.manifest.segments();
        let layouts = segments.iter().filter_map(|segment| segment.outline.table());
        let most = Shrink { before: layouts.map(|layout| layout.records).sum(), after };
        if segments.len() == 1 || most.percent() <= limit {
            return most;
        }
        let counted = async {
            let records = self.merge(call, None, &segments, Order::Place).await?;
            blocking(move || Census::of(&records)).await
        };
        counted.await.map_or(most, |census| Shrink { before: census.records, after })
    }
}
