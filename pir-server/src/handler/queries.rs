//! The requests that read a share: queries in each form, and the sums that hints need.

use std::sync::Arc;
use std::time::Instant;

use futures_util::future::try_join_all;
use msvc_core::internal::hints::Sums;
use pir_protocol::internal::batch::{Batch, Form};
use pir_protocol::internal::frame::Body;
use pir_protocol::internal::{Request, Response, limits};
use pir_protocol::{Refusal, TableName, Version};

use super::{Handler, unread};
use crate::caller::{Caller, Party};
use crate::scan::{Answers, Queries};
use crate::service::Reply;
use crate::store::Holding;

/// What the sums of one turn at the scan read, which takes about a millisecond. Others get their
/// turns between the slices of a set-up.
const SLICE_BYTES: u64 = 16 << 20;
/// A slice that has waited behind long passes earns the next one this much, which is about a quarter
/// of what a core reads. Otherwise a set-up on a busy server would take a pass for each millisecond of it.
const EARNED_BYTES_PER_SECOND: f64 = 4e9;

/// Any of the three requests for queries.
pub(super) struct Asking<'a> {
    table: &'a TableName,
    version: Version,
    /// For each segment from the newest down, a form and a count.
    segments: Vec<(Form, usize)>,
    /// Whether all segments have one form, and are within its limit together.
    is_uniform: bool,
}

impl<'a> Asking<'a> {
    pub(super) fn of(request: &'a Request) -> Option<Self> {
        let (table, version, segments) = match request {
            Request::Query { table, version, count } => {
                (table, version, vec![(Form::Plain, *count)])
            }
            Request::QuerySegments { table, version, segments, count, form } => {
                (table, version, vec![(*form, *count); (*segments).min(limits::SEGMENTS + 1)])
            }
            Request::QueryEach { table, version, segments } => (table, version, segments.clone()),
            _ => return None,
        };
        let is_uniform = !matches!(request, Request::QueryEach { .. });
        Some(Self { table, version: *version, segments, is_uniform })
    }

    /// How many queries it counts as, against a rate.
    pub(super) fn cost(&self) -> usize {
        let cost = |&(form, keys): &(Form, usize)| match (form, form.sums()) {
            // Even a few keys take a pass and a hundred columns, and more add little.
            (Form::Buckets(_), _) => 100 + keys / 5,
            // A sum reads a W-th of what a query does.
            (_, Some((kind, width))) => keys.saturating_mul(kind.sums()).div_ceil(width.max(1)),
            _ => keys.min(limits::QUERIES),
        };
        self.segments.iter().map(cost).fold(1, usize::max)
    }

    fn batches(&self, holdings: &[Arc<Holding>]) -> Result<Vec<Batch>, Refusal> {
        let geometries = Vec::from_iter(holdings.iter().map(|one| one.geometry()));
        let batch = |(&(form, keys), &geometry): (&(Form, usize), _)| {
            let together = if self.is_uniform { &geometries[..] } else { &[geometry] };
            match keys {
                0 if self.is_uniform => Err(Refusal::Malformed),
                0 => Ok(Batch { geometry, form: Form::Plain, keys }),
                _ if keys > form.most_keys(together) => Err(Refusal::TooLarge),
                _ if self.is_uniform && form.sums().is_some() => Err(Refusal::Malformed),
                _ if !self.is_uniform && matches!(form, Form::Buckets(_)) => {
                    Err(Refusal::Malformed)
                }
                _ => Ok(Batch { geometry, form, keys }),
            }
        };
        let batches: Vec<_> =
            self.segments.iter().zip(&geometries).map(batch).collect::<Result<_, _>>()?;
        if batches.is_empty() || batches.len() != self.segments.len() {
            return Err(Refusal::Malformed);
        }
        Ok(batches)
    }
}

impl Handler {
    pub(super) async fn query(
        &self,
        caller: &Caller,
        asking: Asking<'_>,
        mut body: Body,
    ) -> Result<Reply, Refusal> {
        if !asking.is_uniform && caller.party.is_guest() {
            return Err(Refusal::Forbidden);
        }
        let current = self.store.current(asking.table);
        let holdings =
            self.segments(caller, asking.table, asking.version, asking.segments.len())?;
        let (batches, seat) = (asking.batches(&holdings)?, holdings[0].seat());
        if body.remaining() != batches.iter().map(|one| one.query_bytes(seat) as u64).sum::<u64>() {
            return Err(Refusal::Malformed);
        }
        let lease = self.lease(caller, batches.iter().map(|one| one.memory_bytes(seat)).sum());
        let lease = lease.inspect_err(|_| {
            self.rate(caller).inspect(|rate| rate.refund(caller.party, asking.cost() - 1));
        })?;
        let mut parts = Vec::new();
        for (holding, batch) in holdings.into_iter().zip(batches).filter(|(_, one)| one.keys > 0) {
            let body = body.read(batch.query_bytes(seat)).await.map_err(unread)?;
            parts.push((holding, Queries { batch, body }));
        }
        let start = Instant::now();
        let bytes: u64 = parts.iter().map(|(_, queries)| bytes_read(queries.batch)).sum();
        let answers = if !asking.is_uniform && bytes <= SLICE_BYTES {
            self.scheduler.compute_each(caller.party, parts).await?
        } else {
            let pass = |(holding, queries)| self.compute(caller.party, holding, queries);
            try_join_all(parts.into_iter().map(pass)).await?
        };
        self.metrics.count_answer(start.elapsed());
        let answers = answers.into_iter().flatten().collect();
        Ok(Reply::with_body(Response::Answer { current }, answers, lease))
    }

    async fn compute(&self, party: Party, holding: Arc<Holding>, queries: Queries) -> Answers {
        let Queries { batch, body } = &queries;
        let Some((kind, groups)) = batch.sums() else {
            return self.scheduler.compute(party, holding, queries).await;
        };
        let sums = Sums::from_bytes(kind, groups, batch.keys, body).or(Err(Refusal::Malformed))?;
        let item_bytes = bytes_read(Batch { keys: 1, ..*batch });
        let most = SLICE_BYTES.max(batch.geometry.share_bytes() / 4);
        let (mut answers, mut done, mut bytes) = (Vec::new(), 0, SLICE_BYTES);
        while done < sums.count() {
            let (slice, start) =
                (sums.slice(done, (bytes / item_bytes).max(1) as usize), Instant::now());
            let batch = Batch { keys: slice.count(), ..*batch };
            let queries = Queries { batch, body: slice.as_bytes().to_vec() };
            answers.extend(self.scheduler.compute(party, holding.clone(), queries).await?);
            done += slice.count();
            bytes = ((start.elapsed().as_secs_f64() * EARNED_BYTES_PER_SECOND) as u64)
                .clamp(SLICE_BYTES, most);
        }
        Ok(answers)
    }
}

/// About how much of a share these queries read, each by itself.
fn bytes_read(batch: Batch) -> u64 {
    let columns = match batch.sums() {
        Some((kind, groups)) => groups.count() * kind.sums(),
        None => batch.geometry.shape().columns,
    };
    (batch.keys as u64 * columns as u64 * batch.geometry.column_bytes() as u64).div_ceil(2)
}
