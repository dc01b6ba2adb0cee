//! Records in columns, sorted so that one column answers for any key.

use std::collections::BTreeMap;
use std::sync::Arc;

use pir_protocol::Geometry;
use pir_protocol::internal::Secret;
use pir_protocol::internal::batch::Form;
use pir_text::{KeyRule, Match, Mismatch};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

use super::encoding::Encoded;
use super::place::{Place, Placer};
use super::record::Record;

/// A table's part of its manifest. Its encoding is that of format 1, and format 2 appends the rest.
#[derive(Clone, Serialize, Deserialize)]
pub struct Layout {
    pub names: Arc<[String]>,
    pub records: u64,
    /// The names of the key's columns; none when records are keyed by position.
    pub key: Vec<String>,
    pub composite: bool,
    pub ignore_case: bool,
    pub hash_secret: Secret,
    /// Where each column starts.
    #[serde(serialize_with = "to_hashes", deserialize_with = "from_hashes")]
    pub boundaries: Arc<[Place]>,
    #[serde(skip)]
    pub matching: Option<Match>,
    /// Whether the owner has asked for them.
    #[serde(skip)]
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

    pub fn placer(&self) -> Placer {
        Placer::new(&self.hash_secret, self.matching)
    }

    /// A key that is looked up, as it would be stored.
    pub fn spell(&self, typed: &str) -> Result<String, Mismatch> {
        let key = self.rule().normalize(typed);
        // Any text may have a prefix, however long it is.
        match self.matching.filter(|&matching| matching != Match::Prefix) {
            Some(matching) => Ok(matching.spell(&key)?.into_owned()),
            None => Ok(key.into_owned()),
        }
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
        let mut found = Entries::new();
        for (record, _) in Encoded::all(column).filter(|(record, _)| !record.key.is_empty()) {
            let length = match self.matching.map(|matching| matching.code(record.key)) {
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

fn to_hashes<S: Serializer>(boundaries: &[Place], to: S) -> Result<S::Ok, S::Error> {
    to.collect_seq(boundaries.iter().map(|boundary| boundary.hash))
}

fn from_hashes<'a, D: Deserializer<'a>>(from: D) -> Result<Arc<[Place]>, D::Error> {
    Ok(Vec::deserialize(from)?.into_iter().map(Place::at).collect())
}
