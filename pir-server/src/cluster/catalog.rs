//! All that a seat has, in one value, which is written whole for each change.

use std::collections::{BTreeMap, BTreeSet};

use pir_protocol::{Id, TableName, Version};
use serde::{Deserialize, Serialize};

use super::orders::Wanted;
use super::placement::{ObjectId, Parted};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Catalog {
    pub(super) server: Id,
    pub(super) owner: Id,
    /// The gateway process that wrote it.
    pub(super) writer: u128,
    /// The access list, which may be large and seldom changes, is an object of its own.
    pub(super) access: Option<ObjectId>,
    pub(super) tables: BTreeMap<TableName, Listing>,
    pub(super) uploads: BTreeMap<(TableName, Version), Parted>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Listing {
    pub(super) current: Option<Version>,
    /// `None` marks one that was discarded.
    pub(super) versions: BTreeMap<Version, Option<Parted>>,
}

impl Catalog {
    pub(super) const ACCESS_FOLDER: &str = "access";

    pub(super) fn new(server: Id, owner: Id) -> Self {
        let (tables, uploads) = Default::default();
        Self { server, owner, writer: 0, access: None, tables, uploads }
    }

    /// Each folder or object that it refers to.
    pub(super) fn names(&self) -> BTreeSet<String> {
        let held = self.tables.values().flat_map(|table| table.versions.values().flatten());
        let segments = held.chain(self.uploads.values()).map(Parted::folder);
        segments.chain(self.access.map(|id| id.within(Self::ACCESS_FOLDER))).collect()
    }

    /// What workers are to hold, the most needed first: the current versions, those that are to
    /// come, and last those that have been replaced.
    pub(super) fn wanted(&self, uploaded: impl Fn(&Parted) -> usize) -> Vec<Wanted> {
        let coming =
            |&segment: &Parted| Wanted { segment, parts: uploaded(&segment), is_current: false };
        let mut ranked = Vec::from_iter(self.uploads.values().map(|segment| (1, coming(segment))));
        for table in self.tables.values() {
            let mut needed = table.current;
            for (&version, segment) in table.versions.iter().rev() {
                let Some(segment) = *segment else { continue };
                let is_current = needed == Some(version);
                needed = if is_current { segment.file.below } else { needed };
                let rank = if is_current { 0 } else { 1 + u8::from(Some(version) < table.current) };
                ranked.push((rank, Wanted { segment, parts: segment.parts(), is_current }));
            }
        }
        ranked.sort_by_key(|(rank, _)| *rank);
        ranked.into_iter().map(|(_, wanted)| wanted).collect()
    }
}
