//! KeyGen as a stream: each block of columns is split, taken into every reader's key, and sent.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::try_join_all;
use msvc_core::{Field, KeyBuilder, Matrix, VerificationKey, split};
use pir_protocol::{Geometry, LinkError, Request, Response, TableName, Version, frame};
use quinn::{RecvStream, SendStream};
use tokio::sync::mpsc;

use crate::manifest::Outline;
use crate::net::{Link, Session, blocking, response};
use crate::{Error, Event, Fault, ServerFault, fresh_rng};

/// Small enough to stay in cache from the split to the keys.
const BLOCK_BYTES: usize = 1 << 20;
/// The slowest last sync that is waited for.
const SLOWEST_DISK_BYTES_PER_SECOND: u64 = 10 << 20;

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
    pub(super) session: &'a Session,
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
        let starts: Vec<_> =
            servers.map(|(seat, server)| self.start(self.session.link(server), seat)).collect();
        let mut uploads = try_join_all(starts).await?;

        let (mut done, total) = (0, geometry.share_bytes());
        while let Some(block) = shares.recv().await {
            try_join_all(uploads.iter_mut().map(|upload| upload.write(&block))).await?;
            done += block[0].len() as u64;
            self.session.options.tell(Event::Progress { done, total });
        }
        if done < total {
            // The source failed, and its error ends the load.
            std::future::pending::<()>().await;
        }
        let sync = Duration::from_secs(2 * total / SLOWEST_DISK_BYTES_PER_SECOND);
        try_join_all(uploads.iter_mut().map(|upload| upload.finish(sync))).await?;
        Ok(())
    }

    async fn start(&self, link: Arc<Link>, seat: usize) -> Result<Upload, ServerFault> {
        let (table, version, geometry) = (self.table.clone(), self.version, self.outline.geometry);
        let request =
            Request::Stage { table, version, geometry, seat, block: block_columns(geometry) };
        let (mut send, receive) = link.open().await.map_err(|error| link.blame(error))?;
        let head = vec![frame::head(&request, geometry.seat_bytes(seat))];
        frame::write(&mut send, head, link.disk_patience())
            .await
            .map_err(|error| link.blame(error))?;
        let shares = geometry.scheme().covering().seat(seat).matrix_shares();
        Ok(Upload { link, request, shares, send, receive: Some(receive) })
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
    request: Request,
    /// The u of each share that its seat holds.
    shares: &'static [usize],
    send: SendStream,
    receive: Option<RecvStream>,
}

impl Upload {
    async fn write(&mut self, block: &[Bytes]) -> Result<(), ServerFault> {
        let parts = self.shares.iter().map(|&u| block[u].clone()).collect();
        let fault = match frame::write(&mut self.send, parts, self.link.disk_patience()).await {
            Ok(()) => return Ok(()),
            // A server that refuses stops reading, and then its response tells why.
            Err(LinkError::Lost) => {
                self.verdict(Duration::ZERO).await.err().unwrap_or(LinkError::Malformed.into())
            }
            Err(error) => error.into(),
        };
        Err(self.link.blame(fault))
    }

    async fn finish(&mut self, sync: Duration) -> Result<(), ServerFault> {
        // If the stream is already closed, the verdict says why.
        let _ = self.send.finish();
        self.verdict(sync).await.map_err(|fault| self.link.blame(fault))
    }

    async fn verdict(&mut self, work: Duration) -> Result<(), Fault> {
        let stream = self.receive.take().ok_or(LinkError::Lost)?;
        match response(&self.request, stream, self.link.disk_patience() + work).await? {
            (Response::Done, _) => Ok(()),
            _ => Err(LinkError::Malformed.into()),
        }
    }
}
