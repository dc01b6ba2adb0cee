//! Brings a worker's memory into line with the plan: fetches the parts that it lacks, and drops the rest.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use parking_lot::{Mutex, RwLock};
use tokio::sync::watch;
use tokio::task::block_in_place;
use tokio::time::{sleep, timeout};

use super::objects::Objects;
use super::orders::{Plan, Report, Wanted};
use super::packed::Packed;
use super::placement::{Name, ObjectId, Parted};
use crate::StoreProblem;

/// Parts that are fetched at a time.
const FETCHES: usize = 4;
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(500);
/// A part that is missing or spoiled is tried again this often.
const RETRY: Duration = Duration::from_secs(5);

pub(super) struct Loader {
    pub(super) name: Name,
    objects: Objects,
    max_bytes: u64,
    pub(super) plan: watch::Sender<Plan>,
    pub(super) segments: Mutex<BTreeMap<ObjectId, Arc<RwLock<Packed>>>>,
    /// With the bytes that it holds.
    pub(super) report: Mutex<(Report, u64)>,
}

/// When each part that could not be had was last tried.
type Spoiled = BTreeMap<(ObjectId, usize), Instant>;

impl Loader {
    pub(super) fn new(name: Name, objects: Objects, max_bytes: u64) -> Self {
        let (plan, segments, report) = Default::default();
        Self { name, objects, max_bytes, plan, segments, report }
    }

    pub(super) async fn run(&self) {
        let (mut plans, mut spoiled, mut was_full) = (self.plan.subscribe(), Spoiled::new(), false);
        loop {
            let plan = plans.borrow_and_update().clone();
            let (due, is_full) = block_in_place(|| self.review(&plan, &mut spoiled));
            if is_full && !was_full {
                tracing::error!("its parts of the current versions pass --max-memory; add workers");
            }
            was_full = is_full;
            if due.is_empty() {
                let _ = timeout(RETRY, plans.changed()).await;
            }
            let fetched =
                join_all(due.iter().map(|(segment, part)| self.objects.part(segment, *part))).await;
            let mut has_failed = false;
            for ((segment, part), bytes) in due.into_iter().zip(fetched) {
                match bytes {
                    Ok(bytes) => {
                        let packed = self.segments.lock()[&segment.id].clone();
                        block_in_place(|| packed.write().put(part, &bytes));
                        spoiled.remove(&(segment.id, part));
                    }
                    Err(problem) => {
                        tracing::error!("cannot fetch a part: {problem}");
                        match problem {
                            StoreProblem::Failed(_) => has_failed = true,
                            _ => drop(spoiled.insert((segment.id, part), Instant::now())),
                        }
                    }
                }
            }
            if has_failed {
                sleep(PAUSE_AFTER_FAILURE).await;
            }
        }
    }

    /// Drops what is not wanted, and writes the report. Gives the next parts to fetch, and whether
    /// a current version does not fit.
    fn review(&self, plan: &Plan, spoiled: &mut Spoiled) -> (Vec<(Parted, usize)>, bool) {
        let mut report = Report { stamp: plan.stamp, is_warm: true, ..Report::default() };
        let (mut kept, mut due, mut is_full) = (BTreeMap::new(), Vec::new(), false);
        let (mut planned, mut held, mut lacking) = (0, 0, BTreeSet::new());
        for &Wanted { segment, parts, is_current } in &plan.wanted {
            let known = self.segments.lock().get(&segment.id).cloned();
            let new =
                || Packed::new(segment, self.name).ok().map(|packed| Arc::new(RwLock::new(packed)));
            let assigned = known.or_else(new).map(|packed| {
                let lists =
                    [&plan.serving, &plan.coming].map(|workers| packed.read().assignment(workers));
                let own = BTreeSet::from_iter(lists.iter().flat_map(|list| list.iter().copied()));
                ((own.len() * segment.part_bytes(0)) as u64, own, packed)
            });
            let Some((bytes, own, packed)) = assigned else {
                is_full |= is_current;
                continue;
            };
            if !packed.read().held().iter().all(|part| own.contains(part)) {
                packed.write().keep_only(&own);
            }
            let has = BTreeSet::from_iter(packed.read().held().iter().copied());
            let has_bytes = (has.len() * segment.part_bytes(0)) as u64;
            if planned + bytes > self.max_bytes {
                is_full |= is_current;
                // A new gateway finds its workers one by one, so the next plan may need just these.
                if planned + has_bytes <= self.max_bytes {
                    (planned, held) = (planned + has_bytes, held + has_bytes);
                    kept.insert(segment.id, packed);
                }
                continue;
            }
            (planned, held) = (planned + bytes, held + has_bytes);
            for &part in own.difference(&has).take_while(|&&part| part < parts) {
                let tried = spoiled.get(&(segment.id, part));
                let list = if tried.is_some() { &mut report.damaged } else { &mut report.loading };
                if list.last() != Some(&segment.id) {
                    list.push(segment.id);
                }
                report.is_warm &= tried.is_some() || !is_current;
                lacking.extend(tried.map(|_| (segment.id, part)));
                if due.len() < FETCHES && tried.is_none_or(|at| at.elapsed() >= RETRY) {
                    due.push((segment, part));
                }
            }
            kept.insert(segment.id, packed);
        }
        spoiled.retain(|part, _| lacking.contains(part));
        (report.is_warm, report.is_full) = (report.is_warm && !is_full, is_full);
        // Unmapping takes a while, so the old segments go after the lock.
        let old = std::mem::replace(&mut *self.segments.lock(), kept);
        drop(old);
        *self.report.lock() = (report, held);
        (due, is_full)
    }
}
