//! One pass on a cluster: every worker gets the queries, and the gateway adds their products up.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::try_join_all;
use msvc_core::Field;
use parking_lot::Mutex;
use pir_protocol::internal::frame::{self, Body};
use pir_protocol::internal::pace::Line;
use pir_protocol::{LinkError, Refusal, with_field};

use super::orders::{MESSAGE_BYTES, Order, Products};
use super::placement::{Name, Parted};
use crate::scan::{Answers, Queries};

/// A whole number of elements in either field, and small enough that its buffer is used again.
const PIECE_BYTES: usize = 32 << 10;
/// Only for a worker that is connected and stuck. A dead one is noticed far sooner.
const LEAST_PATIENCE: Duration = Duration::from_secs(20);
const SLOWEST_BYTES_PER_SECOND: u64 = 20 << 20;

/// A sum that lacked a part, or had one twice, would look like a lie. So all must be counted.
pub(super) async fn compute(
    segment: &Parted,
    workers: Vec<(Name, Arc<Line>)>,
    requests: &[&Queries],
) -> Result<Vec<Answers>, Refusal> {
    let names = Vec::from_iter(workers.iter().map(|(name, _)| *name));
    // A small segment is on only some of them.
    let holds = |name: Name| {
        segment.parts() > names.len()
            || (0..segment.parts()).any(|part| segment.holder(part, &names) == Some(name))
    };
    let forms = requests.iter().map(|one| (one.batch.form, one.batch.keys)).collect();
    let order = Order::Compute { segment: segment.id, workers: names.clone(), requests: forms };
    let body = Vec::from_iter(requests.iter().map(|one| Bytes::copy_from_slice(&one.body)));
    let bytes = segment.file.geometry.seat_bytes(segment.file.seat) / names.len().max(1) as u64;
    let patience = LEAST_PATIENCE + Duration::from_secs(bytes / SLOWEST_BYTES_PER_SECOND);

    let sums = Mutex::new(None);
    let asks = workers.iter().filter(|(name, _)| holds(*name)).map(async |(_, line)| {
        let (products, body) =
            ask(line, &order, &body, patience).await.map_err(|_| Refusal::Busy)?;
        let Products { parts, lens } = products?;
        add(segment, requests, &sums, lens, body).await.map(|()| parts).map_err(|_| Refusal::Busy)
    });
    let counted: usize = try_join_all(asks).await?.iter().sum();
    let sums = sums.into_inner().filter(|_| counted == segment.parts()).ok_or(Refusal::Busy)?;
    Ok(sums.into_iter().map(|sum| sum.map(|sum| vec![sum])).collect())
}

async fn ask(
    line: &Arc<Line>,
    order: &Order,
    body: &[Bytes],
    patience: Duration,
) -> Result<(Result<Products, Refusal>, Body), LinkError> {
    let mut pace = line.pace(patience);
    let (mut send, receive) =
        pace.wait(line.connection.open_bi()).await?.map_err(|_| LinkError::Lost)?;
    frame::send(&mut send, order, body, &mut pace).await?;
    frame::receive(receive, MESSAGE_BYTES, pace).await
}

type Sums = Mutex<Option<Vec<Result<Vec<u8>, Refusal>>>>;

/// A piece at a time, so that the gateway's memory does not grow with the number of workers.
async fn add(
    segment: &Parted,
    requests: &[&Queries],
    sums: &Sums,
    lens: Vec<Result<usize, Refusal>>,
    mut body: Body,
) -> Result<(), LinkError> {
    let is_within = |(len, one): (&Result<usize, _>, &&Queries)| {
        len.iter().all(|&len| len <= one.batch.memory_bytes(segment.file.seat))
    };
    if lens.len() != requests.len() || !lens.iter().zip(requests).all(is_within) {
        return Err(LinkError::Malformed);
    }
    let zeros = || lens.iter().map(|len| len.map(|len| vec![0; len])).collect();
    let shown = |sum: &Result<Vec<u8>, Refusal>| sum.as_ref().map(Vec::len).map_err(|why| *why);
    if !sums.lock().get_or_insert_with(zeros).iter().map(shown).eq(lens.iter().copied()) {
        return Err(LinkError::Malformed);
    }
    for (request, len) in lens.into_iter().enumerate() {
        let len = len.unwrap_or(0);
        for start in (0..len).step_by(PIECE_BYTES) {
            let piece = body.read(PIECE_BYTES.min(len - start)).await?;
            if let Some(Ok(sum)) = sums.lock().as_mut().map(|sums| &mut sums[request]) {
                let sum = &mut sum[start..][..piece.len()];
                with_field!(segment.file.geometry.field(), F => add_in::<F>(sum, &piece));
            }
        }
    }
    Ok(())
}

fn add_in<F: Field>(sum: &mut [u8], term: &[u8]) {
    F::add(sum, term);
}
