//! Pledges, by which a server lets only one change follow each version.
//!
//! A pledge is open until its version is published or aborted. Meanwhile nothing else removes that
//! version, since an owner may already have been told that every server has pledged.
//! Publication empties the pledge, so that a server which loses `current` does not open it again.

use std::collections::BTreeMap;

use pir_protocol::internal::limits;
use pir_protocol::{Id, Refusal, TableName, Version};

use super::Store;

/// Each of these blocks on the disk.
impl Store {
    pub(crate) fn pledge(
        &self,
        name: &TableName,
        version: Version,
        after: Option<Version>,
        sealed: &[u8],
    ) -> Result<(), Refusal> {
        let _changing = self.changing.lock();
        if self.pledge_len(name, version)?.is_some() {
            return Ok(());
        }
        let current = self.current(name);
        if current != after || current >= Some(version) || self.open_pledge(name)?.is_some() {
            return Err(Refusal::Contested);
        }
        self.keep_beside(name, version, Id::PLEDGE, sealed)
    }

    /// Once this has succeeded, the version can never be pledged here.
    pub(crate) fn discard(&self, name: &TableName, version: Version) -> Result<(), Refusal> {
        let _changing = self.changing.lock();
        if self.pledge_len(name, version)?.is_some() {
            return Err(Refusal::Contested);
        }
        self.remove_unpublished(name, version)
    }

    pub(crate) fn abort(&self, name: &TableName, version: Version) -> Result<(), Refusal> {
        let _changing = self.changing.lock();
        self.remove_unpublished(name, version)
    }

    pub(crate) fn open_pledges(&self) -> Result<BTreeMap<TableName, Version>, Refusal> {
        let names = Vec::from_iter(self.tables.read().keys().cloned());
        let open = |name| self.open_pledge(&name).map(|open| Some((name, open?))).transpose();
        names.into_iter().filter_map(open).collect()
    }

    /// One whose version can never be published, for want of a segment below it, holds nothing up.
    pub(super) fn open_pledge(&self, name: &TableName) -> Result<Option<Version>, Refusal> {
        let staged = self.tables.read().get(name).map(super::Table::unpublished);
        for version in staged.unwrap_or_default().into_iter().rev() {
            let is_whole = self.segments(name, version, limits::SEGMENTS).is_ok();
            if is_whole && self.pledge_len(name, version)? > Some(0) {
                return Ok(Some(version));
            }
        }
        Ok(None)
    }

    /// The caller holds `changing`.
    pub(super) fn close_pledge(&self, name: &TableName, version: Version) -> Result<(), Refusal> {
        match self.pledge_len(name, version)? {
            Some(1..) => self.keep_beside(name, version, Id::PLEDGE, &[]),
            _ => Ok(()),
        }
    }

    fn pledge_len(&self, name: &TableName, version: Version) -> Result<Option<u64>, Refusal> {
        match self.holding(name, version).map(|holding| holding.shares.manifest_len(Id::PLEDGE)) {
            Ok(Err(Refusal::NoManifest)) | Err(_) => Ok(None),
            Ok(len) => len.map(Some),
        }
    }

    fn remove_unpublished(&self, name: &TableName, version: Version) -> Result<(), Refusal> {
        self.medium.remove_uploads(name, &|begun| begun == version)?;
        self.remove(name, |table, staged| staged == version && Some(staged) > table.current)
    }
}
