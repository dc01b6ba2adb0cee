//! The round of queries: fresh shares to each seat, and the check of what comes back.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use msvc_core::{Field, SecretBytes, Verified};
use pir_protocol::internal::batch::{Batch, Form};
use pir_protocol::internal::{Request, Response};
use pir_protocol::{FieldKind, LinkError, TableName, Version};

use super::verify::{Check, Hearing};
use crate::Fault;
use crate::formats::manifest::Manifest;
use crate::lookup::question::{Question, Sharing};
use crate::lookup::rounds::{Heard, Witnesses};
use crate::random::fresh_rng;
use crate::session::Session;
use crate::transport::link::Link;

/// The slowest scan that is waited for: that of a cold disk, for a share and a few queries.
const SLOWEST_SCAN_BYTES_PER_SECOND: f64 = 100e6;

pub(super) struct Query<'a> {
    pub(super) session: &'a Session,
    pub(super) table: &'a TableName,
    pub(super) manifest: &'a Arc<Manifest>,
    pub(super) chosen: Vec<Arc<Link>>,
}

struct Answer {
    /// For each segment.
    products: Vec<SecretBytes>,
    current: Option<Version>,
}

impl Query<'_> {
    /// What was heard, the products if all are verified, and who has lied about a shared key.
    pub(super) async fn ask<F: Field>(
        &self,
        questions: &[Question<F>],
        witnesses: Witnesses<Arc<Link>>,
    ) -> (Heard<Arc<Link>>, Vec<Vec<Verified<F>>>, Vec<(Arc<Link>, Fault)>) {
        let Self { session, table, manifest, chosen } = self;
        let mut rng = fresh_rng();
        let sharings = Vec::from_iter(questions.iter().map(|one| one.share(&mut rng)));
        let asks =
            chosen.iter().enumerate().map(|(seat, link)| self.ask_seat(link, seat, &sharings));
        let (mut answers, witnesses) =
            witnesses.hear_during(&session.host, table, join_all(asks)).await;

        let mut hearings = Vec::new();
        for (depth, (segment, sharing)) in manifest.segments().into_iter().zip(sharings).enumerate()
        {
            let take = |answer: &mut Result<Answer, _>| {
                Some(std::mem::take(&mut answer.as_mut().ok()?.products[depth]))
            };
            hearings.push(Hearing {
                segment,
                queries: sharing.queries,
                columns: questions[depth].columns.clone(),
                members: questions[depth].members.clone(),
                answers: answers.iter_mut().map(take).collect(),
            });
        }
        let mut check = Check { session, table, chosen, liars: Vec::new() };
        let (verdict, products) = check.run(hearings).await;
        let chosen = answers.into_iter().map(|answer| Ok(answer?.current)).collect();
        (Heard { chosen, witnesses, verdict }, products, check.liars)
    }

    async fn ask_seat<F: Field>(
        &self,
        link: &Link,
        seat: usize,
        sharings: &[Sharing<F>],
    ) -> Result<Answer, Fault> {
        let (table, version) = (self.table.clone(), self.manifest.version);
        let (segments, Batch { form, keys: count, .. }) = (sharings.len(), sharings[0].batch);
        let body = Vec::from_iter(sharings.iter().map(|one| Bytes::from_owner(one.for_seat(seat))));
        let request = match (segments, form) {
            (1, Form::Plain) => Request::Query { table, version, count },
            _ => Request::QuerySegments { table, version, segments, count, form },
        };

        let work = sharings.iter().map(|one| scan_time(one.batch, seat)).sum();
        let (current, mut body) = match link.ask_once(&request, &body, work).await {
            Ok((Response::Answer { current }, body)) => (current, body),
            Ok(_) => return Err(LinkError::Malformed.into()),
            Err(fault) => return Err(Link::explain(fault, version)),
        };
        let len = |one: &Sharing<F>| one.queries.len() * one.batch.geometry.answer_bytes(seat);
        let lens = Vec::from_iter(sharings.iter().map(len));
        if body.remaining() != lens.iter().sum::<usize>() as u64 {
            return Err(Fault::WrongAnswer);
        }
        let mut products = Vec::new();
        for len in lens {
            products.push(body.read(len).await?.into());
        }
        Ok(Answer { products, current })
    }
}

fn scan_time(Batch { geometry, keys, .. }: Batch, seat: usize) -> Duration {
    // Buckets take less than the most plain queries do.
    let queries = keys.min(pir_protocol::internal::limits::QUERIES);
    // Binary queries share a pass. Prime ones do not, though each is quicker than a cold disk.
    let per_scan = if geometry.field() == FieldKind::Binary { 16 } else { 4 };
    let bytes = geometry.seat_bytes(seat) as f64 * queries.div_ceil(per_scan) as f64;
    Duration::from_secs_f64(bytes / SLOWEST_SCAN_BYTES_PER_SECOND)
}
