//! Records in columns, sorted so that one column answers for any key.

use std::collections::BTreeMap;
use std::sync::Arc;

use pir_protocol::Geometry;
use pir_protocol::internal::Secret;
use pir_protocol::internal::batch::Form;
use pir_text::{KeyKind, KeyRule, Match, Mismatch};
use zeroize::Zeroizing;

use super::encoding::Encoded;
use super::place::{Place, Placer};
use super::record::Record;

/// A table's part of its manifest.
#[derive(Clone)]
pub struct Layout {
    pub names: Arc<[String]>,
    pub records: u64,
    /// The names of the key's columns; none when records are keyed by position.
    pub key: Vec<String>,
    pub composite: bool,
    pub ignore_case: bool,
    pub hash_secret: Secret,
    /// Where each column starts.
    pub boundaries: Arc<[Place]>,
    pub matching: Option<Match>,
    /// Whether the owner has asked for them.
    pub short_queries: bool,
}

/// A key as it is stored, and the one column that can hold it.
pub struct Target {
    key: Zeroizing<String>,
    place: Place,
    pub column: usize,
}

/// The records of each entry that answers for a key, by the length of the entry's code. A deleted
/// entry has none, and one that is missing is left to the segments below.
pub type Entries = BTreeMap<usize, Vec<Record>>;

impl Layout {
    pub fn fits(&self, geometry: Geometry) -> bool {
        self.boundaries.len() == geometry.shape().columns
            && self.records <= geometry.share_bytes()
            && (!self.short_queries || Form::Short.most_keys(&[geometry]) > 0)
    }

    pub fn rule(&self) -> KeyRule {
        KeyRule::new(self.composite, self.ignore_case)
    }

    pub fn kind(&self) -> &'static KeyKind {
        KeyKind::of(self.matching)
    }

    /// Whether its entries may cover other keys, and so are ordered by their codes.
    pub fn covers(&self) -> bool {
        self.kind().cover.is_some()
    }

    pub fn placer(&self) -> Placer {
        Placer::new(&self.hash_secret, self.kind().cover)
    }

    /// A key that is looked up, as it would be stored.
    pub fn spell(&self, typed: &str) -> Result<String, Mismatch> {
        Ok(self.kind().spell_typed(&self.rule().normalize(typed))?.into_owned())
    }

    /// A key that cannot be spelled gets a column like any other, and is not in it.
    pub fn locate(&self, typed: &str) -> Target {
        let key = self.spell(typed).unwrap_or_default();
        let place = self.placer().place(key.as_bytes(), 0);
        let column = self.boundaries.partition_point(|first| *first <= place).saturating_sub(1);
        Target { key: key.into(), place, column }
    }

    /// Whether `typed` has too few commas to be any record's key.
    pub fn lacks_parts(&self, typed: &str) -> bool {
        typed.split(',').count() < self.key.len()
    }

    /// What the target's column says of it. Records that have no key match nothing.
    pub fn find(&self, target: &Target, column: &[u8]) -> Entries {
        let cover = self.kind().cover;
        let mut found = Entries::new();
        for (record, _) in Encoded::all(column).filter(|(record, _)| !record.key.is_empty()) {
            let length = match cover.map(|code| code(record.key)) {
                Some(code) if target.place.code.starts_with(&code) => code.len(),
                None if record.key == target.key.as_bytes() => 0,
                _ => continue,
            };
            let decoded = (!record.is_tombstone()).then(|| Record::decode(record, &self.names));
            found.entry(length).or_default().extend(decoded);
        }
        found
    }
}
