//! One seat on many machines.
//!
//! A product is the sum of its parts' products. The gateway has the seat's identity and keeps the
//! parts in an object store. Each worker holds some of them in memory, and has no other state.
//!
//! | Object | Holds |
//! |---|---|
//! | `state/N` | the catalog: the seat's and the owner's IDs, the gateway that wrote it, and each table's versions and unfinished uploads. N has 20 digits, and the highest counts. |
//! | `access/RANDOM` | grants and revoked IDs |
//! | `register` | what a folder's `register` has |
//! | `tally/N` | what a folder's `tally/N` has |
//! | `segments/RANDOM/part-K` | one range of columns, of each of the seat's shares in turn |
//! | `segments/RANDOM/manifest-ID` | one reader's manifest |
//!
//! Each change creates the next `state/N`, on condition that the name is free. A gateway and its
//! workers speak QUIC in the protocol's own frames, with keys derived from the cluster key. Their
//! messages are in `orders.rs`.

mod bucket;
mod catalog;
mod connect;
mod failure;
mod fleet;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod journal;
mod key;
mod loader;
mod objects;
mod orders;
mod packed;
mod patience;
mod placement;
mod remote;
mod sum;
mod worker;

use std::sync::Arc;

use fleet::Fleet;
use journal::Journal;
use key::ClusterKey;
use objects::Objects;
use pir_protocol::Id;
pub use worker::{Worker, WorkerConfig};

use crate::store::Opened;
use crate::{Cluster, Error};

/// What a server has beside its store if it is a gateway.
#[derive(Debug)]
pub(crate) struct Gateway {
    journal: Arc<Journal>,
    pub(crate) fleet: Arc<Fleet>,
}

impl Gateway {
    /// Takes the store over from any other gateway.
    pub(crate) async fn open(
        cluster: &Cluster,
        server: Id,
        owner: Id,
    ) -> Result<(Self, Opened), Error> {
        let key = ClusterKey::read(&cluster.key)?;
        let objects = Arc::new(Objects::open(&cluster.store, key.clone())?);
        let journal = Arc::new(Journal::claim(objects.clone(), server, owner).await?);
        let fleet = Arc::new(Fleet::new(cluster.workers.clone(), &key, journal.clone()));
        let opened = bucket::open(objects, journal.clone(), fleet.clone()).await?;
        Ok((Self { journal, fleet }, opened))
    }

    /// Looks after the workers and the hold on the store, until another gateway has that.
    pub(crate) async fn run(&self) {
        tokio::select! {
            () = self.journal.hold() => {}
            () = self.fleet.run() => {}
        }
    }
}
