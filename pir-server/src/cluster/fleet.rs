//! The gateway's workers: finding them, and telling them what to hold.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use parking_lot::Mutex;
use pir_protocol::internal::pace::Line;
use pir_protocol::internal::quic::{self, Carrier, Close};
use pir_protocol::internal::{Identity, frame, udp};
use pir_protocol::{HostPort, Id, LinkError};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::journal::Journal;
use super::key::ClusterKey;
use super::orders::{MESSAGE_BYTES, Order, Plan, Report, SILENCE, Wanted};
use super::placement::{Name, ObjectId, random};
use crate::store::Standing;

const DISCOVERY: Duration = Duration::from_secs(1);
const HEARTBEAT: Duration = Duration::from_millis(500);
const WORKERS: usize = 1024;

#[derive(Debug)]
pub(crate) struct Fleet {
    hosts: Vec<HostPort>,
    journal: Arc<Journal>,
    identity: Identity,
    worker_id: Id,
    state: Mutex<State>,
    plan: watch::Sender<Plan>,
}

#[derive(Debug, Default)]
struct State {
    workers: BTreeMap<Name, (Arc<Line>, Report)>,
    /// The stamp of the first plan that had the present lists of workers.
    lists_since: u64,
    /// Whether those that are serving have had all their parts, and so are worth keeping until
    /// the coming ones do.
    is_established: bool,
    was_ever_warm: bool,
}

impl Fleet {
    pub(super) fn new(hosts: Vec<HostPort>, key: &ClusterKey, journal: Arc<Journal>) -> Self {
        let plan = watch::Sender::new(Plan { stamp: random() as u64 >> 1, ..Plan::default() });
        Self {
            hosts,
            journal,
            identity: key.gateway(),
            worker_id: key.worker().id(),
            state: Mutex::default(),
            plan,
        }
    }

    pub(super) fn want(&self, wanted: Vec<Wanted>) {
        let _state = self.state.lock();
        self.plan.send_if_modified(|plan| {
            let is_new = plan.wanted != wanted;
            (plan.wanted, plan.stamp) = (wanted, plan.stamp + u64::from(is_new));
            is_new
        });
    }

    /// The workers that answer now.
    pub(super) fn serving(&self) -> Vec<(Name, Arc<Line>)> {
        let (state, plan) = (self.state.lock(), self.plan.borrow());
        plan.serving.iter().map(|name| (*name, state.workers[name].0.clone())).collect()
    }

    pub(super) fn is_damaged(&self, segment: ObjectId) -> bool {
        self.state.lock().workers.values().any(|(_, report)| report.damaged.contains(&segment))
    }

    /// How many workers there are, and whether they have once had all that fits of the current versions.
    pub(crate) fn census(&self) -> (usize, bool) {
        let state = self.state.lock();
        (state.workers.len(), state.was_ever_warm)
    }

    /// Blocks until every worker follows the present plan, and none is still fetching `segment`.
    /// Tells whether that came about within `patience`.
    pub(super) fn await_plan(&self, segment: Option<ObjectId>, patience: Duration) -> bool {
        let (since, start) = (self.plan.borrow().stamp, Instant::now());
        let is_done = |(_, report): &(_, Report)| {
            (since..=self.plan.borrow().stamp).contains(&report.stamp)
                && segment.is_none_or(|id| !report.loading.contains(&id))
        };
        while !self.state.lock().workers.values().all(is_done) {
            if start.elapsed() >= patience {
                return false;
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        true
    }

    /// A worker stays for as long as it answers, even once its address is no longer listed.
    pub(super) async fn run(self: &Arc<Self>) {
        let (mut attending, mut known) = (JoinSet::new(), BTreeSet::new());
        let mut failures = HashMap::new();
        loop {
            while let Some(Ok((at, error))) = attending.try_join_next() {
                known.remove(&at);
                if failures.insert(at, error) != Some(error) {
                    let hint = "it or the gateway has another --cluster-key";
                    match error {
                        LinkError::WrongIdentity | LinkError::NotAdmitted => {
                            tracing::warn!(%at, "{hint}")
                        }
                        _ => tracing::warn!(%at, "a worker {error}"),
                    }
                }
            }
            let lookups = self.hosts.iter().map(|host| tokio::net::lookup_host(host.place()));
            let listed =
                BTreeSet::from_iter(join_all(lookups).await.into_iter().flatten().flatten());
            failures.retain(|at, _| listed.contains(at));
            for at in listed {
                if known.len() < WORKERS && known.insert(at) {
                    let fleet = self.clone();
                    attending.spawn(async move { (at, fleet.attend(at).await) });
                }
            }
            sleep(DISCOVERY).await;
        }
    }

    /// Keeps one worker up to date, until it fails.
    async fn attend(&self, at: SocketAddr) -> LinkError {
        let config = quic::client(&self.identity, self.worker_id, SILENCE, Carrier::Cluster);
        let line =
            match udp::connect_after(async { Ok(vec![at]) }, config, Carrier::Cluster, SILENCE)
                .await
            {
                Ok(connection) => Line::new(connection, None),
                Err(error) => return error,
            };
        let (mut plans, mut heard, mut sent, mut pause) =
            (self.plan.subscribe(), None, None, HEARTBEAT);
        let error = loop {
            // The first report only tells who it is. A plan without it would have it drop its parts.
            let news = {
                let (state, plan) = (self.state.lock(), plans.borrow_and_update());
                let is_listed = |(name, _)| state.workers.contains_key(&name);
                let is_due = |(_, stamp)| {
                    stamp != plan.stamp && (sent != Some(plan.stamp) || pause == HEARTBEAT)
                };
                heard.filter(|&heard| is_listed(heard) && is_due(heard)).map(|_| plan.clone())
            };
            // Another gateway may have the store by now, and the workers are then its to command.
            let news = news.filter(|_| self.journal.standing() > Standing::Nothing);
            if let Some(plan) = &news {
                (sent, pause) = (Some(plan.stamp), Duration::from_millis(1));
            }
            let report = match ask(&line, &Order::Follow(news)).await {
                Ok(report) => report,
                Err(error) => break error,
            };
            let is_first = heard.replace((report.name, report.stamp)).is_none();
            self.hear(&line, at, report);
            if !is_first {
                let _ = timeout(pause, plans.changed()).await;
                pause = HEARTBEAT.min(pause + pause / 2);
            }
        };
        Close::Done.apply(&line.connection);
        let mut state = self.state.lock();
        state.workers.retain(|_, (known, _)| !Arc::ptr_eq(known, &line));
        self.revise(&mut state);
        error
    }

    /// One worker may have several addresses, and the first that answers counts.
    fn hear(&self, line: &Arc<Line>, at: SocketAddr, report: Report) {
        let mut state = self.state.lock();
        let entry = state.workers.entry(report.name).or_insert_with(|| {
            tracing::info!(%at, "a worker has joined");
            (line.clone(), Report::default())
        });
        if Arc::ptr_eq(&entry.0, line) {
            entry.1 = report;
            self.revise(&mut state);
        }
    }

    /// Those that serve go on until the coming ones have their parts, unless one of them has died.
    fn revise(&self, state: &mut State) {
        self.plan.send_if_modified(|plan| {
            let staying = state.workers.iter().filter(|(_, (_, report))| !report.is_leaving);
            let coming = Vec::from_iter(staying.map(|(&name, _)| name));
            let all_say = |holds: fn(&Report) -> bool| {
                let mut reports = coming.iter().map(|name| &state.workers[name].1);
                let stamps = state.lists_since..=plan.stamp;
                coming == plan.coming
                    && !coming.is_empty()
                    && reports.all(|report| holds(report) && stamps.contains(&report.stamp))
            };
            let is_ready = all_say(|report| report.is_warm);
            // A table that does not fit must not keep out the owner, who could drop it.
            let is_settled = all_say(|report| report.is_warm || report.is_full);
            let is_intact = plan.serving.iter().all(|name| state.workers.contains_key(name));
            state.is_established =
                is_ready || (state.is_established && is_intact && !coming.is_empty());
            state.was_ever_warm |= is_settled;
            let serving =
                if state.is_established && !is_ready { &plan.serving } else { &coming }.clone();
            if (&serving, &coming) == (&plan.serving, &plan.coming) {
                return false;
            }
            tracing::info!(serving = serving.len(), coming = coming.len(), "workers changed");
            (plan.serving, plan.coming, plan.stamp) = (serving, coming, plan.stamp + 1);
            state.lists_since = plan.stamp;
            true
        });
    }
}

async fn ask(line: &Arc<Line>, order: &Order) -> Result<Report, LinkError> {
    let mut pace = line.pace(SILENCE);
    let (mut send, receive) =
        pace.wait(line.connection.open_bi()).await?.map_err(|end| quic::classify(&end))?;
    frame::send(&mut send, order, &[], &mut pace).await?;
    Ok(frame::receive(receive, MESSAGE_BYTES, pace).await?.0)
}
