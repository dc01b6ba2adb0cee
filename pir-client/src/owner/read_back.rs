//! Reads shares back and checks each column, which is how the owner gets at its own data.

use std::ops::Range;
use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::{self, BoxStream};
use msvc_core::{
    Covering, Field, KeyBuilder, Matrix, MatrixRef, SecretBytes, Shape, VerificationKey, split,
};
use pir_protocol::LinkError;
use pir_protocol::internal::{Request, Response, limits};
use pir_reader::internal::{Call, Link, Manifest, fresh_rng};
use rand::CryptoRng;
use tokio::sync::mpsc;

use super::upload::{block_columns, block_ranges};
use crate::host::blocking;
use crate::{Error, Event, Fault, Options};

const CHECKED: &str = "the shares were checked against this shape";

/// The same columns of every share, each of them fresh or checked against the owner's key.
pub(super) struct Block<F> {
    shape: Shape,
    shares: Vec<SecretBytes>,
    field: std::marker::PhantomData<F>,
}

impl<F: Field> Block<F> {
    pub(super) fn split(columns: Matrix<F>, covering: &Covering, rng: &mut impl CryptoRng) -> Self {
        let (shape, shares) = (columns.shape(), split(covering, columns, rng));
        let shares = shares.into_iter().map(Matrix::into_bytes).collect();
        Self { shape, shares, field: std::marker::PhantomData }
    }

    pub(super) fn into_shares(self) -> Vec<SecretBytes> {
        self.shares
    }

    pub(super) fn shares(&self) -> impl Iterator<Item = MatrixRef<'_, F>> {
        self.shares.iter().map(|share| MatrixRef::stored(self.shape, share).expect(CHECKED))
    }

    pub(super) fn sum(&self) -> Matrix<F> {
        let mut sum = Matrix::zero(self.shape).expect(CHECKED);
        self.shares().for_each(|share| sum.add(share).expect(CHECKED));
        sum
    }
}

/// Sends every block of a segment to `sender`, in order, until nobody takes them. With `options`,
/// it tells of its progress.
pub(super) async fn feed<F: Field>(
    call: &Call<'_>,
    segment: &Manifest,
    options: Option<&Options>,
    sender: mpsc::Sender<Block<F>>,
) -> Result<(), Error> {
    let (mut done, total) = (0, segment.outline.geometry.share_bytes());
    let mut blocks = blocks(call, segment);
    while let Some(block) = blocks.next().await {
        let block = block.ok_or_else(|| call.failure())?;
        done += block.shares[0].len() as u64;
        if sender.send(block).await.is_err() {
            break;
        }
        options.inspect(|options| options.tell(Event::Progress { done, total }));
    }
    Ok(())
}

/// Does `work` on a segment's blocks as they come, off the async threads.
pub(super) async fn consume<F: Field, T: Send + 'static>(
    call: &Call<'_>,
    segment: &Manifest,
    options: &Options,
    work: impl FnOnce(&mut dyn Iterator<Item = Block<F>>) -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    let (sender, mut receiver) = mpsc::channel(2);
    let outcome = blocking(move || work(&mut std::iter::from_fn(|| receiver.blocking_recv())));
    // If this fails the blocks run out, and the work is for nothing.
    feed(call, segment, Some(options), sender).await?;
    outcome.await
}

/// `count` keys for a segment, each with a fresh r and the s_u that belong to it.
pub(super) async fn keys<F: Field>(
    call: &Call<'_>,
    segment: &Manifest,
    count: usize,
    options: &Options,
) -> Result<Vec<VerificationKey<F>>, Error> {
    let geometry = segment.outline.geometry;
    let keys = consume::<F, _>(call, segment, options, move |blocks| {
        let (covering, mut rng) = (geometry.scheme().covering(), fresh_rng());
        let new = |_| KeyBuilder::<F>::new(covering, geometry.shape(), &mut rng).expect(CHECKED);
        let mut keys = Vec::from_iter((0..count).map(new));
        for block in blocks {
            for (u, share) in block.shares().enumerate() {
                keys.iter_mut().for_each(|key| key.absorb(u, share).expect(CHECKED));
            }
        }
        Ok(keys)
    });
    Ok(keys.await?.into_iter().map(|key| key.finish().expect(CHECKED)).collect())
}

/// Every block in order; `None` for one of which some share has no honest holder left.
fn blocks<'a, F: Field>(
    call: &'a Call<'_>,
    segment: &'a Manifest,
) -> BoxStream<'a, Option<Block<F>>> {
    let geometry = segment.outline.geometry;
    // Enough in flight to fill a long link, and little enough for a server's queue.
    let ahead =
        (limits::BATCH_BYTES / 2 / (block_columns(geometry) * geometry.column_bytes())).max(1);
    stream::iter(block_ranges(geometry))
        .map(|columns| read_block(call, segment, columns))
        .buffered(ahead)
        .boxed()
}

async fn read_block<F: Field>(
    call: &Call<'_>,
    segment: &Manifest,
    columns: Range<usize>,
) -> Option<Block<F>> {
    let geometry = segment.outline.geometry;
    let shape = Shape { rows: geometry.shape().rows, columns: columns.len() };
    let reads = (0..geometry.scheme().covering().matrix_shares()).map(|u| async move {
        let holders = holders(call, u);
        loop {
            let link = call.pick(holders.clone()).await?;
            match read_share::<F>(call, segment, &link, u, columns.start, shape).await {
                Ok(share) => return Some(share),
                Err(fault) => call.exclude(&link, segment.explain(fault)),
            }
        }
    });
    let shares = join_all(reads).await.into_iter().collect::<Option<_>>()?;
    Some(Block { shape, shares, field: std::marker::PhantomData })
}

/// The servers that hold share `u`, in an order that gives each share a different first choice.
fn holders(call: &Call<'_>, u: usize) -> Vec<Arc<Link>> {
    let outline = &call.manifest.outline;
    let covering = outline.geometry.scheme().covering();
    let holds = |seat: &usize| covering.seat(*seat).matrix_shares().contains(&u);
    let mut seats: Vec<usize> = (0..covering.seats()).filter(holds).collect();
    let turn = u % seats.len();
    seats.rotate_left(turn);
    seats
        .into_iter()
        .flat_map(|seat| &outline.seats[seat])
        .map(|one| call.session.link(one))
        .collect()
}

async fn read_share<F: Field>(
    call: &Call<'_>,
    segment: &Manifest,
    link: &Link,
    share: usize,
    first: usize,
    shape: Shape,
) -> Result<SecretBytes, Fault> {
    let (table, version) = (call.table.clone(), segment.version);
    let request = Request::ReadShare { table, version, share, first, count: shape.columns };
    let (Response::Share, mut body) = link.ask(&request, &[], std::time::Duration::ZERO).await?
    else {
        return Err(LinkError::Malformed.into());
    };
    let len = body.remaining();
    if len > (shape.rows * shape.columns * F::ELEMENT_BYTES) as u64 {
        return Err(LinkError::Malformed.into());
    }
    let bytes = SecretBytes::from(body.read(len as usize).await?);
    let key = segment.key::<F>().expect("the owner's manifest has a key in the segment's field");
    match MatrixRef::stored(shape, &bytes) {
        Ok(columns) if key.matches_share(share, first, columns) => Ok(bytes),
        _ => Err(Fault::WrongShare),
    }
}
