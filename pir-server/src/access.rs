//! Who gets in, and to what.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use pir_protocol::stored::{FileError, Stored};
use pir_protocol::{AccessList, Id, Refusal, Request, disk, limits};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use crate::store::write_failed;

#[derive(Serialize, Deserialize)]
pub(crate) struct AccessFile(AccessList);

impl Stored for AccessFile {
    const KIND: &str = "access";
    const FORMAT: u32 = 1;
}

/// The owner's key and the readers that the owner has admitted.
#[derive(Debug)]
pub(crate) struct Access {
    owner: Id,
    list: watch::Sender<AccessList>,
    /// Locked for the whole of a change, so that two merges cannot lose one another.
    path: Mutex<PathBuf>,
}

impl Access {
    pub(crate) fn open(dir: &Path, owner: Id) -> Result<Self, FileError> {
        let path = dir.join("access");
        let list = disk::load(&path)?.map(|AccessFile(list)| list).unwrap_or_default();
        Ok(Self { owner, list: watch::Sender::new(list), path: Mutex::new(path) })
    }

    pub(crate) fn is_owner(&self, peer: Id) -> bool {
        peer == self.owner
    }

    pub(crate) fn admits(&self, peer: Id) -> bool {
        self.is_owner(peer) || self.list.borrow().grants.contains_key(&peer)
    }

    pub(crate) fn allows(&self, peer: Id, request: &Request) -> bool {
        if self.is_owner(peer) {
            return true;
        }
        let (Request::Current { table }
        | Request::Manifest { table }
        | Request::ManifestOf { table, .. }
        | Request::QuerySegments { table, .. }
        | Request::Query { table, .. }) = request
        else {
            return false;
        };
        self.list.borrow().grants.get(&peer).is_some_and(|grant| grant.scope.covers(table))
    }

    /// Returns when `peer` is no longer admitted.
    pub(crate) async fn revoked(&self, peer: Id) {
        let mut changes = self.list.subscribe();
        while self.admits(peer) && changes.changed().await.is_ok() {}
    }

    /// Each reader, with the revision of its grant.
    pub(crate) fn readers(&self) -> BTreeMap<Id, u64> {
        self.list.borrow().grants.iter().map(|(&id, grant)| (id, grant.revision)).collect()
    }

    /// Blocks on the disk.
    pub(crate) fn merge(&self, other: AccessList) -> Result<(), Refusal> {
        let path = self.path.lock();
        let mut list = self.list.borrow().clone();
        list.merge(other);
        if list.grants.len() > limits::READERS || list.revoked.len() > limits::REVOKED {
            return Err(Refusal::TooLarge);
        }
        if list == *self.list.borrow() {
            return Ok(());
        }
        let file = AccessFile(list);
        disk::save(&path, &file).map_err(write_failed)?;
        tracing::info!(
            readers = file.0.grants.len(),
            revoked = file.0.revoked.len(),
            "access changed"
        );
        self.list.send_replace(file.0);
        Ok(())
    }
}
