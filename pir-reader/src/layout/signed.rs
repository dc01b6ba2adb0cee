//! The signature that ends each column of a table with an audience.

use pir_protocol::internal::codec;
use pir_protocol::internal::signature::{Purpose, Signature, Signer};
use pir_protocol::{Audience, Id, TableName};
use rand::RngExt;

use crate::random::fresh_rng;

/// Drawn for each sharing of a segment, so that no two contents are signed under one.
pub type SegmentId = [u8; 32];

/// A segment's audience, and what its columns are signed under.
#[derive(Clone, Copy)]
pub struct Signing {
    pub audience: Audience,
    pub segment: SegmentId,
    /// That of the segment that it rests on.
    pub below: Option<SegmentId>,
}

impl Signing {
    /// With a new ID, if there is an audience.
    pub fn new(audience: Audience, below: Option<SegmentId>) -> Option<Self> {
        (audience != Audience::Granted).then(|| Self {
            audience,
            segment: fresh_rng().random(),
            below,
        })
    }

    /// What each column of a table for `audience` keeps free at its end.
    pub fn room(audience: Audience) -> usize {
        if audience == Audience::Granted { 0 } else { Signature::BYTES }
    }

    /// Overwrites the end of column `index`.
    pub fn sign(&self, owner: &Signer, table: &TableName, index: usize, column: &mut [u8]) {
        let (records, room) = column.split_at_mut(column.len() - Signature::BYTES);
        let signature = owner.sign(Purpose::Column, &self.message(table, index, records));
        room.copy_from_slice(signature.as_bytes());
    }

    pub(crate) fn is_signed(
        &self,
        owner: Id,
        table: &TableName,
        index: usize,
        column: &[u8],
    ) -> bool {
        Signature::split_off(column).is_some_and(|(records, signature)| {
            signature.is_by(owner, Purpose::Column, &self.message(table, index, records))
        })
    }

    fn message(&self, table: &TableName, index: usize, records: &[u8]) -> Vec<u8> {
        codec::encode(&(table, self.segment, index, blake3::hash(records).as_bytes()))
    }
}
