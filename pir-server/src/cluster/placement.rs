//! A segment's parts, and the worker that each belongs to.

use std::ops::Range;

use pir_protocol::internal::{Secret, limits};
use serde::{Deserialize, Serialize};

use crate::store::SeatFile;

/// A worker's name, which it draws at random and keeps in its folder.
pub(super) type Name = u64;

/// Never used twice, so nothing that one gateway deletes can be what another has just written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct ObjectId(pub(super) u128);

/// A segment, cut into ranges of columns. Each is one object, which has those columns of each of
/// the seat's shares in turn.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "(ObjectId, SeatFile, usize)")]
pub(super) struct Parted {
    pub(super) id: ObjectId,
    pub(super) file: SeatFile,
    /// In each part but the last.
    pub(super) part_columns: usize,
}

impl TryFrom<(ObjectId, SeatFile, usize)> for Parted {
    type Error = &'static str;

    fn try_from(
        (id, file, part_columns): (ObjectId, SeatFile, usize),
    ) -> Result<Self, Self::Error> {
        let geometry = file.geometry;
        let is_sound = file.seat < geometry.scheme().seats()
            && (1..=geometry.shape().columns).contains(&part_columns)
            && part_columns <= limits::VECTOR_BYTES / geometry.column_bytes();
        is_sound.then_some(Self { id, file, part_columns }).ok_or("no segment has such parts")
    }
}

pub(super) fn random() -> u128 {
    u128::from_le_bytes(Secret::generate().derive("pir 2 random name").as_chunks().0[0])
}

impl ObjectId {
    pub(super) fn within(self, folder: &str) -> String {
        format!("{folder}/{:032x}", self.0)
    }
}

impl Parted {
    pub(super) const FOLDER: &str = "segments";

    pub(super) fn parts(&self) -> usize {
        self.file.geometry.shape().columns.div_ceil(self.part_columns)
    }

    pub(super) fn columns(&self, part: usize) -> Range<usize> {
        let end = self.file.geometry.shape().columns;
        part * self.part_columns..end.min((part + 1) * self.part_columns)
    }

    /// What a part has of each share.
    pub(super) fn share_bytes(&self, part: usize) -> usize {
        self.columns(part).len() * self.file.geometry.column_bytes()
    }

    pub(super) fn part_bytes(&self, part: usize) -> usize {
        self.share_bytes(part) * self.file.shares().len()
    }

    pub(super) fn folder(&self) -> String {
        self.id.within(Self::FOLDER)
    }

    pub(super) fn part_name(&self, part: usize) -> String {
        format!("{}/part-{part}", self.folder())
    }

    /// The worker that draws the highest number for the part (rendezvous hashing). So a worker that
    /// comes or goes moves only its own parts.
    pub(super) fn holder(&self, part: usize, workers: &[Name]) -> Option<Name> {
        let draw = mix(self.id.0 as u64 ^ mix(part as u64));
        workers.iter().copied().max_by_key(|&name| mix(draw ^ name))
    }
}

/// SplitMix64's last step. It is one to one, so no two workers draw alike.
fn mix(mut x: u64) -> u64 {
    x = (x ^ x >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ x >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ x >> 31
}

#[cfg(test)]
mod tests {
    use msvc_core::Shape;
    use pir_protocol::{Audience, FieldKind, Geometry, Scheme};

    use super::*;

    #[test]
    fn parts_spread_evenly_and_a_new_worker_moves_only_its_own() {
        let shape = Shape { rows: 4, columns: 10_000 };
        let geometry = Geometry::new(Scheme::Four, FieldKind::Binary, shape).unwrap();
        let file = SeatFile { geometry, seat: 0, below: None, audience: Audience::Granted };
        let segment = Parted { id: ObjectId(7), file, part_columns: 1 };
        let (workers, mut counts) = ([0, 1, 2, 3, 4], [0; 5]);
        for part in 0..segment.parts() {
            let [before, after] =
                [4, 5].map(|count| segment.holder(part, &workers[..count]).unwrap());
            assert!(after == before || after == 4);
            counts[after as usize] += 1;
        }
        assert!(counts.iter().all(|count| (1850..2150).contains(count)), "{counts:?}");
    }
}
