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

/// What one seat is asked of one segment.
pub(super) struct Piece {
    pub(super) batch: Batch,
    pub(super) body: SecretBytes,
    /// How many times the answer to one query it is to give back.
    pub(super) products: usize,
}

pub(super) struct Answer {
    /// For each segment.
    products: Vec<SecretBytes>,
    pub(super) current: Option<Version>,
}

impl Piece {
    pub(super) fn of<F: Field>(sharing: &Sharing<F>, seat: usize) -> Self {
        Self { batch: sharing.batch, body: sharing.for_seat(seat), products: sharing.queries.len() }
    }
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
        let asks = chosen.iter().enumerate().map(|(seat, link)| {
            self.ask_seat(link, seat, sharings.iter().map(|one| Piece::of(one, seat)).collect())
        });
        let (mut answers, witnesses) =
            witnesses.hear_during(&session.host, table, join_all(asks)).await;

        let mut hearings = Vec::new();
        for (depth, (segment, sharing)) in manifest.segments().into_iter().zip(sharings).enumerate()
        {
            let answers = products_of(&mut answers, depth);
            hearings.push(Hearing::new(&segment, &questions[depth], sharing, answers));
        }
        let mut check = Check { session, table, chosen, liars: Vec::new() };
        let (verdict, products) = check.run(hearings).await;
        let chosen = answers.into_iter().map(|answer| Ok(answer?.current)).collect();
        (Heard { chosen, witnesses, verdict }, products, check.liars)
    }

    /// It makes the oldest kind of request that can carry the pieces.
    pub(super) async fn ask_seat(
        &self,
        link: &Link,
        seat: usize,
        pieces: Vec<Piece>,
    ) -> Result<Answer, Fault> {
        let (table, version) = (self.table.clone(), self.manifest.version);
        let each = Vec::from_iter(pieces.iter().map(|one| (one.batch.form, one.batch.keys)));
        let needs_hints = |&(form, keys): &(Form, usize)| form.sums().is_some() || keys == 0;
        let request = match (each.len(), each[0]) {
            _ if each.iter().any(needs_hints) => {
                Request::QueryEach { table, version, segments: each }
            }
            (1, (Form::Plain, count)) => Request::Query { table, version, count },
            (segments, (form, count)) => {
                Request::QuerySegments { table, version, segments, count, form }
            }
        };

        let work = pieces.iter().map(|one| scan_time(one.batch, seat)).sum();
        let len = |one: &Piece| one.products * one.batch.geometry.answer_bytes(seat);
        let lens = Vec::from_iter(pieces.iter().map(len));
        let body = Vec::from_iter(pieces.into_iter().map(|one| Bytes::from_owner(one.body)));
        let (current, mut body) = match link.ask_once(&request, &body, work).await {
            Ok((Response::Answer { current }, body)) => (current, body),
            Ok(_) => return Err(LinkError::Malformed.into()),
            Err(fault) => return Err(self.manifest.explain(fault)),
        };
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

/// Takes out what each seat has given for one segment.
pub(super) fn products_of(
    answers: &mut [Result<Answer, Fault>],
    depth: usize,
) -> Vec<Option<SecretBytes>> {
    let take =
        |one: &mut Result<Answer, _>| Some(std::mem::take(&mut one.as_mut().ok()?.products[depth]));
    answers.iter_mut().map(take).collect()
}

fn scan_time(Batch { geometry, keys, form }: Batch, seat: usize) -> Duration {
    if let Some((kind, width)) = form.sums() {
        let bytes = geometry.seat_bytes(seat) as f64 * (keys * kind.sums()) as f64 / width as f64;
        return Duration::from_secs_f64(bytes / SLOWEST_SCAN_BYTES_PER_SECOND);
    }
    // Buckets take less than the most plain queries do.
    let queries = keys.min(pir_protocol::internal::limits::QUERIES);
    // Binary queries share a pass. Prime ones do not, though each is quicker than a cold disk.
    let per_scan = if geometry.field() == FieldKind::Binary { 16 } else { 4 };
    let bytes = geometry.seat_bytes(seat) as f64 * queries.div_ceil(per_scan) as f64;
    Duration::from_secs_f64(bytes / SLOWEST_SCAN_BYTES_PER_SECOND)
}
