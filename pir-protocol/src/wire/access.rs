//! Who may query which tables, as the owner tells its servers.

use std::collections::{BTreeMap, BTreeSet};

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
pub struct Grant {
    /// Rises each time that the owner changes the scope.
    pub revision: u64,
    /// The tables.
    pub scope: Scope,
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
        let all = Grant { revision: 1, scope: Scope::All };
        let narrowed = Grant { revision: 2, scope: Scope::Only(BTreeSet::new()) };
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
