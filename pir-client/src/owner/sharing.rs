//! KeyGen as a stream: each block of shares is taken into every reader's key, and sent.

use std::time::Duration;

use bytes::Bytes;
use futures_util::future::{try_join, try_join_all};
use msvc_core::{Field, KeyBuilder, VerificationKey};
use pir_protocol::{Geometry, TableName, Version};
use pir_reader::internal::{Outline, fresh_rng};
use tokio::sync::mpsc;

use super::Owner;
use super::read_back::Block;
use super::upload::{Upload, part_blocks};
use crate::host::blocking;
use crate::{Error, Event};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct Sharing<'a> {
    pub(super) owner: &'a Owner,
    pub(super) table: &'a TableName,
    pub(super) version: Version,
    pub(super) outline: &'a Outline,
}

impl Sharing<'_> {
    /// Returns a key with its own r for each of `readers`, once each server that is present has synced its shares.
    pub(super) async fn stage<F: Field>(
        &self,
        blocks: impl Iterator<Item = Result<Block<F>, Error>> + Send + 'static,
        readers: usize,
    ) -> Result<Vec<VerificationKey<F>>, Error> {
        let geometry = self.outline.geometry;
        let (sender, shares) = mpsc::channel(4);
        let keys = blocking(move || share(geometry, blocks, readers, &sender));
        let (keys, ()) = tokio::try_join!(keys, self.send(shares))?;
        Ok(keys.expect("servers acknowledge only when every block is there"))
    }

    async fn send(&self, mut shares: mpsc::Receiver<Vec<Bytes>>) -> Result<(), Error> {
        let geometry = self.outline.geometry;
        let (mut uploads, mut senders, mut transfers) = (Vec::new(), Vec::new(), Vec::new());
        for (seat, server) in self.outline.present() {
            let link = self.owner.session.link(server);
            uploads.push(Upload::new(
                self.owner,
                link,
                self.table,
                self.version,
                self.outline,
                seat,
            ));
        }
        for upload in &uploads {
            // Room for a part, so that the next is ready when a server has synced the last.
            let (sender, blocks) = mpsc::channel(part_blocks(geometry));
            senders.push(sender);
            transfers.push(upload.send(blocks));
        }
        let hand_out = async move {
            while let Some(block) = shares.recv().await {
                for sender in &senders {
                    // An upload that has ended gives its own error.
                    let _ = sender.send(block.clone()).await;
                }
            }
            Ok(())
        };
        let transfer = try_join(hand_out, try_join_all(transfers));
        let total = geometry.share_bytes();
        // What is written may still be minutes from its server, so progress is what has arrived.
        let mut transfer = std::pin::pin!(transfer);
        loop {
            if let Ok(outcome) = tokio::time::timeout(PROGRESS_INTERVAL, &mut transfer).await {
                outcome?;
                self.owner.options.tell(Event::Progress { done: total, total });
                return Ok(());
            }
            let done = uploads.iter().map(Upload::arrived).fold(total, u64::min);
            self.owner.options.tell(Event::Progress { done, total });
        }
    }
}

/// Gives no keys if the blocks run out or nobody takes the shares.
fn share<F: Field>(
    geometry: Geometry,
    blocks: impl Iterator<Item = Result<Block<F>, Error>>,
    readers: usize,
    sender: &mpsc::Sender<Vec<Bytes>>,
) -> Result<Option<Vec<VerificationKey<F>>>, Error> {
    const FITS: &str = "the blocks are those of the outline's own shape";
    let (covering, mut rng) = (geometry.scheme().covering(), fresh_rng());
    let mut keys = Vec::from_iter(
        (0..readers).map(|_| KeyBuilder::new(covering, geometry.shape(), &mut rng).expect(FITS)),
    );
    for block in blocks {
        let block = block?;
        for (u, share) in block.shares().enumerate() {
            keys.iter_mut().for_each(|key| key.absorb(u, share).expect(FITS));
        }
        let shares = block.into_shares().into_iter().map(Bytes::from_owner);
        if sender.blocking_send(shares.collect()).is_err() {
            return Ok(None);
        }
    }
    Ok(keys.into_iter().map(|key| key.finish().ok()).collect())
}
