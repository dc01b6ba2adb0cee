//! Who may query which tables, as the owner tells its servers.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU64;

use serde::{Deserialize, Serialize};

use crate::values::codec;
use crate::{Id, TableName};

/// A hash by which two ends tell whether they have the same thing.
pub type Tag = [u8; 32];

/// Who may query. Lists only ever merge, so an old one can neither restore nor cut off a reader.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct AccessList {
    /// The readers.
    pub grants: BTreeMap<Id, Grant>,
    /// Keys that are never admitted again.
    pub revoked: BTreeSet<Id>,
}

impl AccessList {
    /// Takes in every revocation of `other`, and every grant that is newer than its own.
    pub fn merge(&mut self, other: Self) {
        self.revoked.extend(other.revoked);
        for (reader, grant) in other.grants {
            if self.grants.get(&reader).is_none_or(|own| own.revision < grant.revision) {
                self.grants.insert(reader, grant);
            }
        }
        self.grants.retain(|reader, _| !self.revoked.contains(reader));
    }

    /// Whether merging `other` would change nothing.
    pub fn includes(&self, other: &Self) -> bool {
        let has_grant = |(reader, grant): (&Id, &Grant)| {
            self.revoked.contains(reader)
                || self.grants.get(reader).is_some_and(|own| own.revision >= grant.revision)
        };
        self.revoked.is_superset(&other.revoked) && other.grants.iter().all(has_grant)
    }

    /// The BLAKE3 hash of its encoding.
    pub fn tag(&self) -> Tag {
        blake3::hash(&codec::encode(self)).into()
    }
}

/// What one reader may query.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "StoredGrant", into = "StoredGrant")]
pub struct Grant {
    /// Rises each time that the owner changes the rest.
    pub revision: u64,
    /// The tables.
    pub scope: Scope,
    /// What it may have evaluated in a day on each encrypted table, in place of the table's quota.
    pub quota: Option<NonZeroU64>,
}

/// One with no quota has the bytes that every release reads, and no earlier release reads any other.
#[derive(Serialize, Deserialize)]
struct StoredGrant(u64, Terms);

#[derive(Serialize, Deserialize)]
enum Terms {
    All,
    Only(BTreeSet<TableName>),
    WithQuota(Scope, NonZeroU64),
}

impl From<Grant> for StoredGrant {
    fn from(Grant { revision, scope, quota }: Grant) -> Self {
        let terms = match (scope, quota) {
            (Scope::All, None) => Terms::All,
            (Scope::Only(tables), None) => Terms::Only(tables),
            (scope, Some(quota)) => Terms::WithQuota(scope, quota),
        };
        Self(revision, terms)
    }
}

impl From<StoredGrant> for Grant {
    fn from(StoredGrant(revision, terms): StoredGrant) -> Self {
        let (scope, quota) = match terms {
            Terms::All => (Scope::All, None),
            Terms::Only(tables) => (Scope::Only(tables), None),
            Terms::WithQuota(scope, quota) => (scope, Some(quota)),
        };
        Self { revision, scope, quota }
    }
}

/// A set of tables.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scope {
    /// Every table, later ones included.
    All,
    /// These names.
    Only(BTreeSet<TableName>),
}

impl Scope {
    /// Whether `table` is in it.
    pub fn covers(&self, table: &TableName) -> bool {
        match self {
            Self::All => true,
            Self::Only(tables) => tables.contains(table),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_old_list_undoes_nothing() {
        let (kept, revoked, later) = (Id([1; 32]), Id([2; 32]), Id([3; 32]));
        let all = Grant { revision: 1, scope: Scope::All, quota: None };
        let narrowed = Grant { revision: 2, scope: Scope::Only(BTreeSet::new()), quota: None };
        let old = AccessList {
            grants: [(kept, all.clone()), (revoked, all.clone())].into(),
            revoked: [].into(),
        };
        let new = AccessList {
            grants: [(kept, narrowed), (later, all)].into(),
            revoked: [revoked].into(),
        };
        assert!(new.includes(&old) && new.includes(&new) && !old.includes(&new));
        for (mut first, second) in [(old.clone(), new.clone()), (new.clone(), old)] {
            first.merge(second);
            assert_eq!(first, new);
        }
    }
}
