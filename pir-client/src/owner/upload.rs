//! Takes one server its shares, a part at a time, and sends a part again if the link breaks.
//!
//! A part is kept until the server has synced it. So every seat gets the same sharing of it, and
//! nothing is ever shared twice.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use pir_protocol::internal::pace::Line;
use pir_protocol::internal::{Ability, Request, Response, quic};
use pir_protocol::{Audience, Geometry, LinkError, Refusal, TableName, Version};
use pir_reader::internal::{Link, Outline};
use pir_reader::quic::Exchange;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use super::Owner;
use crate::{Event, Fault, ServerFault};

/// Small enough to stay in cache from the split to the keys.
const BLOCK_BYTES: usize = 1 << 20;
/// The slowest sync that is waited for.
const SLOWEST_DISK_BYTES_PER_SECOND: u64 = 5 << 20;
/// A lost server is waited for this many time-outs, and so often for one part.
const PATIENCE: u32 = 12;
const LOSSES: u32 = 20;
const PAUSE: Duration = Duration::from_millis(200);

/// The columns of each block, in order.
pub(super) fn block_ranges(
    geometry: Geometry,
) -> impl Iterator<Item = Range<usize>> + Send + 'static {
    let (columns, block) = (geometry.shape().columns, block_columns(geometry));
    (0..columns).step_by(block).map(move |first| first..columns.min(first + block))
}

pub(super) fn block_columns(geometry: Geometry) -> usize {
    (BLOCK_BYTES / geometry.column_bytes()).max(1)
}

pub(super) fn part_blocks(geometry: Geometry) -> usize {
    geometry.part_columns(block_columns(geometry)) / block_columns(geometry)
}

pub(super) struct Upload<'a> {
    owner: &'a Owner,
    link: Arc<Link>,
    table: &'a TableName,
    version: Version,
    outline: &'a Outline,
    seat: usize,
    progress: Mutex<Option<Progress>>,
}

/// The part that is on its way: where it starts in a share, and what its line had delivered by then.
struct Progress {
    start: u64,
    line: Arc<Line>,
    before: u64,
}

/// The blocks of every share, as they are made.
struct Source {
    blocks: mpsc::Receiver<Vec<Bytes>>,
    /// This seat's blocks of the current part, if it may have to be sent again.
    kept: Option<Vec<Vec<Bytes>>>,
}

impl<'a> Upload<'a> {
    pub(super) fn new(
        owner: &'a Owner,
        link: Arc<Link>,
        table: &'a TableName,
        version: Version,
        outline: &'a Outline,
        seat: usize,
    ) -> Self {
        Self { owner, link, table, version, outline, seat, progress: Mutex::default() }
    }

    /// Roughly how much of each share has arrived.
    pub(super) fn arrived(&self) -> u64 {
        self.progress.lock().as_ref().map_or(0, |Progress { start, line, before }| {
            start + line.delivered().saturating_sub(*before) / self.shares().len() as u64
        })
    }

    /// Returns once the server has synced all of its shares.
    pub(super) async fn send(&self, blocks: mpsc::Receiver<Vec<Bytes>>) -> Result<(), ServerFault> {
        self.send_all(blocks).await.map_err(|fault| match fault {
            // A later version has been staged since this one got its number.
            Fault::Refused(Refusal::OtherVersion { .. }) => self.link.blame(Refusal::Contested),
            fault => self.link.blame(fault),
        })
    }

    async fn send_all(&self, blocks: mpsc::Receiver<Vec<Bytes>>) -> Result<(), Fault> {
        let (geometry, mut source) = (self.outline.geometry, Source { blocks, kept: None });
        let (columns, part) =
            (geometry.shape().columns, part_blocks(geometry) * block_columns(geometry));
        let line = self.line().await?;
        // A server of the first release takes a segment only in one piece.
        if columns <= part || !quic::can(&line.connection, Ability::Parts) {
            return self.send_part(line, 0..columns, &mut source).await;
        }
        for first in (0..columns).step_by(part) {
            source.kept = Some(Vec::new());
            self.persist(first..columns.min(first + part), &mut source).await?;
        }
        Ok(())
    }

    async fn persist(&self, columns: Range<usize>, source: &mut Source) -> Result<(), Fault> {
        let patience = PATIENCE * self.owner.options.timeout;
        let (mut losses, mut deadline) = (0, None);
        loop {
            let fault = match self.line().await {
                Err(error) => error.into(),
                Ok(line) => {
                    let Err(fault) = self.send_part(line, columns.clone(), source).await else {
                        return Ok(());
                    };
                    // The last part had arrived after all, and only its acknowledgement was lost.
                    if losses > 0
                        && columns.end == self.outline.geometry.shape().columns
                        && fault == (Refusal::OtherVersion { current: self.version }).into()
                    {
                        return Ok(());
                    }
                    (losses, deadline) = (losses + 1, None);
                    fault
                }
            };
            if !is_passing(fault)
                || losses > LOSSES
                || deadline.is_some_and(|end| Instant::now() > end)
            {
                return Err(fault);
            }
            if deadline.is_none() {
                self.owner.options.tell(Event::Resuming(self.link.blame(fault)));
                deadline = Some(Instant::now() + patience);
            }
            sleep(PAUSE).await;
        }
    }

    async fn send_part(
        &self,
        line: Arc<Line>,
        columns: Range<usize>,
        source: &mut Source,
    ) -> Result<(), Fault> {
        let (table, version, geometry, seat) =
            (self.table.clone(), self.version, self.outline.geometry, self.seat);
        let (block, below) = (block_columns(geometry), self.outline.below());
        let (first, count) = (columns.start, columns.len());
        let (audience, is_whole) = (self.outline.audience(), count == geometry.shape().columns);
        let request = match is_whole && below.is_none() && audience == Audience::Granted {
            true => Request::Stage { table, version, geometry, seat, block },
            false => Request::StagePart {
                table,
                version,
                geometry,
                seat,
                below,
                audience,
                block,
                first,
                count,
            },
        };
        let column_bytes = geometry.column_bytes() as u64;
        let (start, len) =
            (first as u64 * column_bytes, (count * self.shares().len()) as u64 * column_bytes);
        let patience = self.owner.options.timeout + self.link.disk_patience();
        let mut exchange = Exchange::open(&line, &request, len, patience).await?;
        *self.progress.lock() = Some(Progress { start, before: line.delivered(), line });

        for index in 0..count.div_ceil(block) {
            exchange.write(source.block(index, self.shares()).await).await?;
        }
        match exchange.finish(Duration::from_secs(len / SLOWEST_DISK_BYTES_PER_SECOND)).await? {
            (Response::Done, _) => Ok(()),
            _ => Err(LinkError::Malformed.into()),
        }
    }

    async fn line(&self) -> Result<Arc<Line>, LinkError> {
        self.owner.quic.line(&self.link.address).await
    }

    /// The u of each share that the seat holds.
    fn shares(&self) -> &'static [usize] {
        self.outline.geometry.scheme().covering().seat(self.seat).matrix_shares()
    }
}

impl Source {
    /// Block `index` of the current part.
    async fn block(&mut self, index: usize, shares: &[usize]) -> Vec<Bytes> {
        if let Some(kept) = self.kept.as_ref().and_then(|kept| kept.get(index)) {
            return kept.clone();
        }
        let Some(all) = self.blocks.recv().await else {
            // What makes the blocks has failed, and its error ends the load.
            return std::future::pending().await;
        };
        let own: Vec<_> = shares.iter().map(|&u| all[u].clone()).collect();
        self.kept.iter_mut().for_each(|kept| kept.push(own.clone()));
        own
    }
}

/// Whether a link that mends, a server that starts again or a store that comes back would end the fault.
fn is_passing(fault: Fault) -> bool {
    use LinkError::{Lost, ShuttingDown, Silent, Socket, Stalled, TooManyConnections, Unresolved};
    matches!(
        fault,
        Fault::Link(
            Lost | ShuttingDown | Silent | Socket(_) | Stalled | TooManyConnections | Unresolved
        ) | Fault::Refused(Refusal::Busy)
    )
}
