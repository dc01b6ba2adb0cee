//! KeyGen as a stream: each block of columns is split, taken into every reader's key, and sent.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::try_join_all;
use msvc_core::{Field, KeyBuilder, Matrix, VerificationKey, split};
use pir_protocol::pace::Line;
use pir_protocol::{Geometry, LinkError, Request, Response, TableName, Version};
use pir_reader::fresh_rng;
use pir_reader::link::Link;
use pir_reader::manifest::Outline;
use tokio::sync::mpsc;

use super::Owner;
use crate::host::{Exchange, blocking};
use crate::{Error, Event, ServerFault};

/// Small enough to stay in cache from the split to the keys.
const BLOCK_BYTES: usize = 1 << 20;
/// The slowest last sync that is waited for.
const SLOWEST_DISK_BYTES_PER_SECOND: u64 = 10 << 20;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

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

pub(super) struct Dealer<'a> {
    pub(super) owner: &'a Owner,
    pub(super) table: &'a TableName,
    pub(super) version: Version,
    pub(super) outline: &'a Outline,
}

impl Dealer<'_> {
    /// Returns a key with its own r for each of `readers`, once every server has synced its shares.
    pub(super) async fn stage<F: Field>(
        &self,
        blocks: impl Iterator<Item = Matrix<F>> + Send + 'static,
        readers: usize,
    ) -> Result<Vec<VerificationKey<F>>, Error> {
        let geometry = self.outline.geometry;
        let (sender, shares) = mpsc::channel(4);
        let keys = async { Ok(blocking(move || share(geometry, blocks, readers, &sender)).await) };
        let (keys, ()) = tokio::try_join!(keys, self.send(shares))?;
        Ok(keys.expect("servers acknowledge only when every block is there"))
    }

    async fn send(&self, mut shares: mpsc::Receiver<Vec<Bytes>>) -> Result<(), Error> {
        let geometry = self.outline.geometry;
        let seats = self.outline.seats.iter().enumerate();
        let servers =
            seats.flat_map(|(seat, servers)| servers.iter().map(move |server| (seat, server)));
        let starts: Vec<_> = servers
            .map(|(seat, server)| self.start(self.owner.session.link(server), seat))
            .collect();
        let mut uploads = try_join_all(starts).await?;

        let gauges: Vec<_> = uploads.iter().map(Upload::gauge).collect();
        let total = geometry.share_bytes();
        let transfer = async {
            let mut written = 0;
            while let Some(block) = shares.recv().await {
                try_join_all(uploads.iter_mut().map(|upload| upload.write(&block))).await?;
                written += block[0].len() as u64;
            }
            if written < total {
                // The source failed, and its error ends the load.
                std::future::pending::<()>().await;
            }
            let sync = Duration::from_secs(2 * total / SLOWEST_DISK_BYTES_PER_SECOND);
            try_join_all(uploads.into_iter().map(|upload| upload.finish(sync))).await
        };
        // What is written may still be minutes from its server, so progress is what has arrived.
        let mut transfer = std::pin::pin!(transfer);
        loop {
            if let Ok(outcome) = tokio::time::timeout(PROGRESS_INTERVAL, &mut transfer).await {
                outcome?;
                self.owner.options.tell(Event::Progress { done: total, total });
                return Ok(());
            }
            let done = gauges.iter().map(|arrived| arrived()).fold(total, u64::min);
            self.owner.options.tell(Event::Progress { done, total });
        }
    }

    async fn start(&self, link: Arc<Link>, seat: usize) -> Result<Upload, ServerFault> {
        let (table, version, geometry) = (self.table.clone(), self.version, self.outline.geometry);
        let request =
            Request::Stage { table, version, geometry, seat, block: block_columns(geometry) };
        let line = self.owner.quic.line(&link.address).await.map_err(|error| link.blame(error))?;
        let patience = self.owner.options.timeout + link.disk_patience();
        let exchange = Exchange::open(&line, &request, geometry.seat_bytes(seat), patience).await;
        let exchange = exchange.map_err(|error| link.blame(error))?;
        let shares = geometry.scheme().covering().seat(seat).matrix_shares();
        Ok(Upload { link, line, exchange, shares })
    }
}

/// Gives no keys if the blocks run out or nobody takes the shares.
fn share<F: Field>(
    geometry: Geometry,
    blocks: impl Iterator<Item = Matrix<F>>,
    readers: usize,
    sender: &mpsc::Sender<Vec<Bytes>>,
) -> Option<Vec<VerificationKey<F>>> {
    let (covering, mut rng) = (geometry.scheme().covering(), fresh_rng());
    let keys = (0..readers).map(|_| KeyBuilder::new(covering, geometry.shape(), &mut rng).ok());
    let mut keys = keys.collect::<Option<Vec<_>>>()?;
    for block in blocks {
        let shares = split(covering, block, &mut rng);
        for (u, share) in shares.iter().enumerate() {
            keys.iter_mut().try_for_each(|key| key.absorb(u, share.as_ref())).ok()?;
        }
        let shares = shares.into_iter().map(|share| Bytes::from_owner(share.into_bytes()));
        sender.blocking_send(shares.collect()).ok()?;
    }
    keys.into_iter().map(|key| key.finish().ok()).collect()
}

/// The stream that takes one server its shares.
struct Upload {
    link: Arc<Link>,
    line: Arc<Line>,
    exchange: Exchange,
    /// The u of each share that its seat holds.
    shares: &'static [usize],
}

impl Upload {
    /// Tells roughly how much of each share has arrived.
    fn gauge(&self) -> impl Fn() -> u64 + use<> {
        let (line, shares) = (self.line.clone(), self.shares.len() as u64);
        let before = line.delivered();
        move || line.delivered().saturating_sub(before) / shares
    }

    async fn write(&mut self, block: &[Bytes]) -> Result<(), ServerFault> {
        let parts = self.shares.iter().map(|&u| block[u].clone()).collect();
        self.exchange.write(parts).await.map_err(|fault| self.link.blame(fault))
    }

    async fn finish(self, sync: Duration) -> Result<(), ServerFault> {
        match self.exchange.finish(sync).await {
            Ok((Response::Done, _)) => Ok(()),
            Ok(_) => Err(self.link.blame(LinkError::Malformed)),
            Err(fault) => Err(self.link.blame(fault)),
        }
    }
}
