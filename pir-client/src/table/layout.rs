//! What a reader needs to find a key's column, and its records there.

use std::sync::Arc;

use pir_datasets::KeyRule;
use pir_protocol::{Geometry, Secret};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::Record;
use super::encoding::Encoded;

/// A table's part of its manifest.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Layout {
    pub(super) names: Arc<[String]>,
    pub(super) records: u64,
    /// The names of the key's columns; none when records are keyed by position.
    pub(crate) key: Vec<String>,
    pub(super) composite: bool,
    pub(super) ignore_case: bool,
    pub(super) hash_secret: Secret,
    /// The first hash in each column.
    pub(super) boundaries: Vec<u64>,
}

/// A key as it is stored, and the one column that can hold it.
pub(crate) struct Target {
    key: Zeroizing<String>,
    pub(crate) column: usize,
}

impl Layout {
    pub(crate) fn fits(&self, geometry: Geometry) -> bool {
        self.boundaries.len() == geometry.shape().columns && self.records <= geometry.share_bytes()
    }

    pub(crate) fn locate(&self, typed: &str) -> Target {
        let key = KeyRule::new(self.composite, self.ignore_case).normalize(typed).into_owned();
        let hash = KeyHasher::new(&self.hash_secret).hash(key.as_bytes());
        let column = self.boundaries.partition_point(|&first| first <= hash).saturating_sub(1);
        Target { key: key.into(), column }
    }

    /// Whether `typed` has too few commas to be any record's key.
    pub(crate) fn lacks_parts(&self, typed: &str) -> bool {
        typed.split(',').count() < self.key.len()
    }

    /// The target's records in its column. Records that have no key match nothing.
    pub(crate) fn find(&self, target: &Target, mut column: &[u8]) -> Vec<Record> {
        std::iter::from_fn(|| Encoded::take(&mut column))
            .filter(|record| !record.key.is_empty() && record.key == target.key.as_bytes())
            .map(|record| Record::decode(record, &self.names))
            .collect()
    }
}

/// Keyed BLAKE3, cut to 64 bits. Who lacks the key cannot aim keys at one column.
pub(super) struct KeyHasher(Zeroizing<[u8; 32]>);

impl KeyHasher {
    pub(super) fn new(secret: &Secret) -> Self {
        Self(secret.derive("pir 1 key hash"))
    }

    pub(super) fn hash(&self, key: &[u8]) -> u64 {
        u64::from_le_bytes(blake3::keyed_hash(&self.0, key).as_bytes().as_chunks().0[0])
    }
}
