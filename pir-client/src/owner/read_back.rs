//! Reads shares back and checks each column, which is how the owner gets at its own data.

use std::ops::Range;

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::{self, BoxStream};
use msvc_core::{Field, Matrix, MatrixRef, SecretBytes, Shape};
use pir_protocol::{LinkError, Request, Response, ServerAddress, limits, with_field};
use pir_reader::layout::Content;
use pir_reader::link::Link;
use pir_reader::{Call, parse_name};

use super::Owner;
use super::deal::{block_columns, block_ranges};
use crate::{Error, Event, Fault, Options, Records};

const CHECKED: &str = "the shares were checked against this shape";

impl Owner {
    /// Every record of a table, verified. Each share needs one honest holder.
    pub async fn export(&self, name: &str) -> Result<Records, Error> {
        let table = parse_name(name)?;
        self.settle_if_idle().await?;
        let mut call = Call::start_fresh(&self.session, table).await?;
        loop {
            let manifest = call.manifest.clone();
            let Content::Table(layout) = &manifest.outline.content else {
                return Err(call.wrong_kind().into());
            };
            let mut records = Records::new(layout);
            let geometry = manifest.outline.geometry;
            let is_whole = with_field!(geometry.field(), F => {
                let each = |block: Block<F>| records.push(block.sum().into_payload(), block.shape.columns);
                for_each_block(&call, &self.options, each).await
            });
            if is_whole {
                call.finish();
                return Ok(records);
            }
            call.recover().await?;
        }
    }
}

/// The same columns of every share, each of them checked against the owner's key.
pub(super) struct Block<F> {
    shape: Shape,
    shares: Vec<SecretBytes>,
    field: std::marker::PhantomData<F>,
}

impl<F: Field> Block<F> {
    pub(super) fn shares(&self) -> impl Iterator<Item = MatrixRef<'_, F>> {
        self.shares.iter().map(|share| MatrixRef::stored(self.shape, share).expect(CHECKED))
    }

    pub(super) fn sum(&self) -> Matrix<F> {
        let mut sum = Matrix::zero(self.shape).expect(CHECKED);
        self.shares().for_each(|share| sum.add(share).expect(CHECKED));
        sum
    }
}

/// Hands over every block in order, with progress, and tells whether all could be had.
pub(super) async fn for_each_block<F: Field>(
    call: &Call<'_>,
    options: &Options,
    mut each: impl FnMut(Block<F>),
) -> bool {
    let (mut done, total) = (0, call.manifest.outline.geometry.share_bytes());
    let mut blocks = blocks(call);
    while let Some(block) = blocks.next().await {
        let Some(block) = block else { return false };
        done += block.shares[0].len() as u64;
        each(block);
        options.tell(Event::Progress { done, total });
    }
    true
}

/// Every block in order; `None` for one of which some share has no honest holder left.
pub(super) fn blocks<'a, F: Field>(call: &'a Call<'_>) -> BoxStream<'a, Option<Block<F>>> {
    let geometry = call.manifest.outline.geometry;
    // Enough in flight to fill a long link, and little enough for a server's queue.
    let ahead =
        (limits::BATCH_BYTES / 2 / (block_columns(geometry) * geometry.column_bytes())).max(1);
    stream::iter(block_ranges(geometry))
        .map(|columns| read_block(call, columns))
        .buffered(ahead)
        .boxed()
}

async fn read_block<F: Field>(call: &Call<'_>, columns: Range<usize>) -> Option<Block<F>> {
    let geometry = call.manifest.outline.geometry;
    let shape = Shape { rows: geometry.shape().rows, columns: columns.len() };
    let reads = (0..geometry.scheme().covering().matrix_shares()).map(|u| async move {
        let holders = holders(call, u);
        loop {
            let link = call.pick(&holders).await?;
            match read_share::<F>(call, &link, u, columns.start, shape).await {
                Ok(share) => return Some(share),
                Err(fault) => call.exclude(&link, call.explain(fault)),
            }
        }
    });
    let shares = join_all(reads).await.into_iter().collect::<Option<_>>()?;
    Some(Block { shape, shares, field: std::marker::PhantomData })
}

/// The servers that hold share `u`, in an order that gives each share a different first choice.
fn holders(call: &Call<'_>, u: usize) -> Vec<ServerAddress> {
    let outline = &call.manifest.outline;
    let covering = outline.geometry.scheme().covering();
    let holds = |seat: &usize| covering.seat(*seat).matrix_shares().contains(&u);
    let mut seats: Vec<usize> = (0..covering.seats()).filter(holds).collect();
    let turn = u % seats.len();
    seats.rotate_left(turn);
    seats.into_iter().flat_map(|seat| outline.seats[seat].clone()).collect()
}

async fn read_share<F: Field>(
    call: &Call<'_>,
    link: &Link,
    share: usize,
    first: usize,
    shape: Shape,
) -> Result<SecretBytes, Fault> {
    let (table, version) = (call.table.clone(), call.manifest.version);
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
    match MatrixRef::stored(shape, &bytes) {
        Ok(columns) if call.manifest.key::<F>().matches_share(share, first, columns) => Ok(bytes),
        _ => Err(Fault::WrongShare),
    }
}
