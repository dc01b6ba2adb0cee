//! Splitting an encrypted table's key among its seats, afresh with each oldest segment.

use bytes::Bytes;
use futures_util::future::try_join_all;
use pir_protocol::Version;
use pir_protocol::internal::Request;
use pir_protocol::internal::oprf::Key;
use pir_reader::internal::{Envelope, Outline};

use super::Owner;
use crate::{Error, encrypted};

/// One for each seat, and none for a segment that needs none.
pub(super) struct KeyShares(Vec<Key>);

impl KeyShares {
    /// Puts their public keys into the outline. A segment that rests on another keeps that one's.
    ///
    /// They follow from the load's secret and the version, so a replica can be given its share later.
    pub(super) fn draw(outline: &mut Outline, version: Version) -> Self {
        let (seats, is_oldest) = (outline.seats.len(), outline.below().is_none());
        let Some(encryption) = outline.encryption_mut().filter(|_| is_oldest) else {
            return Self(Vec::new());
        };
        let own = encryption.owners.as_ref().expect("the owner's outline has its part");
        let seed = own.secret.derive_for("pir 3 key shares", &version.0.to_le_bytes());
        let shares = encrypted::key(&own.secret).split(seats as u8, &seed.derive("pir 3 split"));
        encryption.shares = shares.iter().map(Key::public_key).collect();
        Self(shares)
    }

    /// Returns once every server that is present has its seat's on disk, beside the staged segment.
    pub(super) async fn send(
        &self,
        owner: &Owner,
        Envelope { table, version }: Envelope<'_>,
        outline: &Outline,
    ) -> Result<(), Error> {
        let quota = outline.table().and_then(|layout| layout.quota());
        let request = &Request::KeepKeyShare { table: table.clone(), version, quota };
        let sends = outline.present().filter_map(|(seat, server)| {
            let (body, link) =
                ([Bytes::from_owner(self.0.get(seat)?.to_bytes())], owner.session.link(server));
            Some(
                async move { link.change(request, &body).await.map_err(|fault| link.blame(fault)) },
            )
        });
        let sends = Vec::from_iter(sends);
        Ok(try_join_all(sends).await.map(drop)?)
    }
}
