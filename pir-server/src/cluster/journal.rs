//! The catalog in the store, and the rule by which only one gateway serves it.
//!
//! Each change creates `state/N` for the next N, on condition that it does not exist, and a new
//! gateway begins with such a change. So of two gateways only one can go on. The other may not know
//! yet, and so answers only for [`LEASE`] after it last saw that its own N was the highest. The new
//! one changes nothing until that long after its claim.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pir_protocol::Id;
use pir_protocol::internal::codec;
use tokio::time::{sleep, timeout};

use super::catalog::Catalog;
use super::objects::Objects;
use super::patience::Pauses;
use super::placement::{Parted, random};
use crate::StoreProblem;
use crate::store::Standing;

const FOLDER: &str = "state";
const CATALOG_BYTES: usize = 64 << 20;
/// So many earlier catalogs stay, that a listing which changes overtake still finds a recent one.
const KEPT: usize = 4;
const LEASE: Duration = Duration::from_secs(6);
const RENEWAL: Duration = Duration::from_millis(1500);
/// For two clocks that run at slightly different speeds.
const MARGIN: Duration = Duration::from_millis(200);

#[derive(Debug)]
pub(super) struct Journal {
    objects: Arc<Objects>,
    /// The highest N that is known to be ours. It is locked for the whole of a change.
    number: tokio::sync::Mutex<u64>,
    /// As last acknowledged. A change that failed may be in the store, until the next replaces it.
    catalog: Mutex<Arc<Catalog>>,
    /// `None` once another gateway has the store.
    confirmed: Mutex<Option<Instant>>,
    changes_from: Instant,
}

impl Journal {
    pub(super) async fn claim(
        objects: Arc<Objects>,
        server: Id,
        owner: Id,
    ) -> Result<Self, StoreProblem> {
        let (writer, mut pauses) = (random(), Pauses::new());
        let (number, catalog) = loop {
            // A gateway that is still running may get in first with a change of its own.
            let last = numbers(&objects).await?.into_iter().max();
            let found = match last {
                Some(last) => read(&objects, last).await,
                None if is_unused(&objects).await? => Ok(Catalog::new(server, owner)),
                // An empty catalog would make strays of them all.
                None => Err(StoreProblem::NoCatalog),
            };
            let catalog = match found {
                Err(StoreProblem::Missing(_)) if pauses.allow_another().await => continue,
                found => Catalog { writer, ..found? },
            };
            if (catalog.server, catalog.owner) != (server, owner) {
                return Err(StoreProblem::OtherSeat {
                    server: catalog.server,
                    owner: catalog.owner,
                });
            }
            let number = last.map_or(0, |last| last.saturating_add(1));
            if objects.create(&name(number), &codec::encode(&catalog)).await?
                && numbers(&objects).await?.into_iter().max() == Some(number)
            {
                break (number, catalog);
            }
            if !pauses.allow_another().await {
                return Err(conflict(number));
            }
        };
        if objects.create(&name(number), &codec::encode(&catalog)).await? {
            return Err(StoreProblem::Unconditional);
        }
        let now = Instant::now();
        let journal = Self {
            objects,
            number: number.into(),
            catalog: Mutex::new(Arc::new(catalog)),
            confirmed: Mutex::new(now.checked_sub(LEASE).or(Some(now))),
            changes_from: if number == 0 { now } else { now + LEASE + MARGIN },
        };
        journal.confirm().await.map(|()| journal)
    }

    pub(super) fn catalog(&self) -> Arc<Catalog> {
        self.catalog.lock().clone()
    }

    pub(super) fn standing(&self) -> Standing {
        match *self.confirmed.lock() {
            Some(at) if at.elapsed() < LEASE && Instant::now() >= self.changes_from => {
                Standing::Change
            }
            Some(at) if at.elapsed() < LEASE => Standing::Read,
            _ => Standing::Nothing,
        }
    }

    /// Renews the lease until another gateway has the store.
    pub(super) async fn hold(&self) {
        loop {
            match timeout(LEASE, self.confirm()).await {
                Ok(Ok(())) => {}
                Ok(Err(StoreProblem::TakenOver)) => return,
                Ok(Err(problem)) => tracing::error!("cannot use the store: {problem}"),
                Err(_) => tracing::error!(
                    "the store does not answer, so every request is refused as busy"
                ),
            }
            sleep(RENEWAL).await;
        }
    }

    pub(super) async fn change(
        &self,
        change: impl FnOnce(&mut Catalog),
    ) -> Result<(), StoreProblem> {
        let mut number = self.number.lock().await;
        let before = self.catalog();
        let mut catalog = Catalog::clone(&before);
        change(&mut catalog);
        let (bytes, mut pauses) = (codec::encode(&catalog), Pauses::new());
        // The name may be taken by an earlier change of ours, which seemed to fail and did not.
        while !self.objects.create(&name(*number + 1), &bytes).await? {
            match read(&self.objects, *number + 1).await {
                Ok(found) if found.writer == before.writer => *number += 1,
                Ok(_) => {
                    *self.confirmed.lock() = None;
                    return Err(StoreProblem::TakenOver);
                }
                // S3 may also refuse while another write of the name is on its way.
                Err(StoreProblem::Missing(_)) if pauses.allow_another().await => {
                    self.confirm().await?
                }
                Err(StoreProblem::Missing(_)) => return Err(conflict(*number + 1)),
                Err(problem) => return Err(problem),
            }
        }
        *number += 1;
        // The name was also free if a later gateway had used it and deleted it.
        self.confirm().await?;
        *self.catalog.lock() = Arc::new(catalog);
        Ok(())
    }

    /// Sees that the last catalog is ours, and deletes old ones.
    pub(super) async fn confirm(&self) -> Result<(), StoreProblem> {
        let (start, writer) = (Instant::now(), self.catalog().writer);
        let mut numbers = numbers(&self.objects).await?;
        numbers.sort_unstable();
        let last = numbers.pop().ok_or_else(|| StoreProblem::Missing(FOLDER.into()))?;
        let is_ours = match self.number.try_lock().map(|number| *number) {
            Ok(number) if number == last => true,
            _ => read(&self.objects, last).await?.writer == writer,
        };
        let mut confirmed = self.confirmed.lock();
        *confirmed = confirmed.filter(|_| is_ours).map(|at| at.max(start));
        confirmed.ok_or(StoreProblem::TakenOver)?;
        // One that stays is deleted the next time.
        let objects = self.objects.clone();
        tokio::spawn(async move {
            for &old in numbers.iter().rev().skip(KEPT) {
                let _ = objects.delete(&name(old)).await;
            }
        });
        Ok(())
    }
}

fn name(number: u64) -> String {
    format!("{FOLDER}/{number:020}")
}

fn conflict(number: u64) -> StoreProblem {
    StoreProblem::Failed(format!("it keeps refusing to create {}, as a conflict", name(number)))
}

async fn numbers(objects: &Objects) -> Result<Vec<u64>, StoreProblem> {
    let names = objects.list(FOLDER).await?;
    Ok(names
        .iter()
        .filter_map(|name| name.strip_prefix(FOLDER)?.strip_prefix('/')?.parse().ok())
        .collect())
}

async fn is_unused(objects: &Objects) -> Result<bool, StoreProblem> {
    Ok(objects.list(Parted::FOLDER).await?.is_empty()
        && objects.list(Catalog::ACCESS_FOLDER).await?.is_empty())
}

async fn read(objects: &Objects, number: u64) -> Result<Catalog, StoreProblem> {
    let bytes = objects.get(&name(number), CATALOG_BYTES).await?;
    codec::decode(&bytes).ok_or_else(|| StoreProblem::Newer(name(number)))
}
