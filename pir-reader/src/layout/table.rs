//! Records in columns: sorted by a keyed hash, so that one column answers for any key.

use std::sync::Arc;

use pir_protocol::{Geometry, Secret};
use pir_text::KeyRule;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::encoding::Encoded;
use super::record::Record;

/// A table's part of its manifest.
#[derive(Clone, Serialize, Deserialize)]
pub struct Layout {
    pub names: Arc<[String]>,
    pub records: u64,
    /// The names of the key's columns; none when records are keyed by position.
    pub key: Vec<String>,
    pub composite: bool,
    pub ignore_case: bool,
    pub hash_secret: Secret,
    /// The first hash in each column.
    pub boundaries: Vec<u64>,
}

/// A key as it is stored, and the one column that can hold it.
pub struct Target {
    key: Zeroizing<String>,
    pub column: usize,
}

impl Layout {
    pub fn fits(&self, geometry: Geometry) -> bool {
        self.boundaries.len() == geometry.shape().columns && self.records <= geometry.share_bytes()
    }

    pub fn rule(&self) -> KeyRule {
        KeyRule::new(self.composite, self.ignore_case)
    }

    pub fn locate(&self, typed: &str) -> Target {
        let key = self.rule().normalize(typed).into_owned();
        let hash = KeyHasher::new(&self.hash_secret).hash(key.as_bytes());
        let column = self.boundaries.partition_point(|&first| first <= hash).saturating_sub(1);
        Target { key: key.into(), column }
    }

    /// Whether `typed` has too few commas to be any record's key.
    pub fn lacks_parts(&self, typed: &str) -> bool {
        typed.split(',').count() < self.key.len()
    }

    /// The target's records in its column, which are none if it is deleted. `None` leaves the
    /// answer to the segments below. Records that have no key match nothing.
    pub fn find(&self, target: &Target, mut column: &[u8]) -> Option<Vec<Record>> {
        let mut found = None;
        while let Some(record) = Encoded::take(&mut column) {
            if !record.key.is_empty() && record.key == target.key.as_bytes() {
                let records = found.get_or_insert_with(Vec::new);
                records
                    .extend((!record.is_tombstone()).then(|| Record::decode(record, &self.names)));
            }
        }
        found
    }
}

/// Keyed BLAKE3, cut to 64 bits. Who lacks the key cannot aim keys at one column.
pub struct KeyHasher(Zeroizing<[u8; 32]>);

impl KeyHasher {
    pub fn new(secret: &Secret) -> Self {
        Self(secret.derive("pir 1 key hash"))
    }

    /// Where a record goes. Those without a key are spread by their row, after a byte that no text has.
    pub fn place(&self, key: &[u8], row: u64) -> u64 {
        if key.is_empty() { self.hash(&(row << 8 | 0xff).to_le_bytes()) } else { self.hash(key) }
    }

    pub fn hash(&self, key: &[u8]) -> u64 {
        u64::from_le_bytes(blake3::keyed_hash(&self.0, key).as_bytes().as_chunks().0[0])
    }
}
