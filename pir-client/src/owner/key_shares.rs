//! Splitting an encrypted table's key among its seats, afresh with each oldest segment.

use bytes::Bytes;
use futures_util::future::try_join_all;
use pir_protocol::internal::Request;
use pir_protocol::internal::oprf::Key;
use pir_reader::internal::{Envelope, Outline};

use super::Owner;
use crate::{Error, encrypted};

/// One for each seat, and none for a segment that needs none.
pub(super) struct KeyShares(Vec<Key>);

impl KeyShares {
    /// Puts their public keys into the outline. A segment that rests on another keeps that one's.
    pub(super) fn draw(outline: &mut Outline) -> Self {
        let (seats, is_oldest) = (outline.seats.len(), outline.below().is_none());
        let Some(encryption) = outline.encryption_mut().filter(|_| is_oldest) else {
            return Self(Vec::new());
        };
        let own = encryption.owners.as_ref().expect("the owner's outline has its part");
        let shares = encrypted::key(&own.secret).split(seats);
        encryption.shares = shares.iter().map(Key::public_key).collect();
        Self(shares)
    }

    /// Returns once every server has its seat's on disk, beside the staged segment.
    pub(super) async fn send(
        &self,
        owner: &Owner,
        Envelope { table, version }: Envelope<'_>,
        outline: &Outline,
    ) -> Result<(), Error> {
        let quota = outline.table().and_then(|layout| layout.quota());
        let request = &Request::KeepKeyShare { table: table.clone(), version, quota };
        let mut sends = Vec::new();
        for (share, servers) in self.0.iter().zip(&outline.seats) {
            sends.extend(owner.links(servers).into_iter().map(|link| async move {
                let body = [Bytes::from_owner(share.to_bytes())];
                link.change(request, &body).await.map_err(|fault| link.blame(fault))
            }));
        }
        Ok(try_join_all(sends).await.map(drop)?)
    }
}
