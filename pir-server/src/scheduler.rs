//! Runs Compute off the network threads, and answers all waiting queries in one pass.
//!
//! Nothing waits for company: a pass starts as soon as the last one ends, with whatever has
//! arrived by then. Peers take turns, so a long queue of one delays another by one pass.

use std::collections::VecDeque;
use std::io;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Instant;

use msvc_core::Backend;
use parking_lot::{Condvar, Mutex};
use pir_protocol::Refusal;
use tokio::sync::oneshot;

use crate::caller::Party;
use crate::metrics::Metrics;
use crate::scan::{Answers, Queries};
use crate::store::Holding;

#[derive(Debug)]
pub(crate) struct Scheduler {
    queue: Arc<Queue>,
    backend: Backend,
    metrics: Arc<Metrics>,
}

#[derive(Debug, Default)]
struct Queue {
    state: Mutex<State>,
    ready: Condvar,
}

#[derive(Debug, Default)]
struct State {
    jobs: Turns<Job>,
    closed: bool,
}

enum Job {
    Scan(Scan),
    /// Other work that keeps a core busy, and that takes a turn like a pass.
    Other(Box<dyn FnOnce() + Send>),
}

struct Scan {
    holding: Arc<Holding>,
    queries: Queries,
    is_guests: bool,
    done: oneshot::Sender<Answers>,
}

impl Scan {
    /// How much of a pass it takes. Buckets and sums need one to themselves.
    fn room(&self) -> usize {
        if self.queries.batch.shares_a_pass() { self.queries.batch.keys } else { usize::MAX }
    }
}

impl Scheduler {
    pub(crate) fn start(
        threads: Option<NonZeroUsize>,
        backend: Backend,
        metrics: Arc<Metrics>,
    ) -> io::Result<Self> {
        let pool = crate::scan::threads(threads)?;
        let queue = Arc::<Queue>::default();
        let scheduler = Self { queue: queue.clone(), backend, metrics: metrics.clone() };
        // The loop is itself on the pool, so a pass starts without another change of thread.
        // The pool's threads live until it returns.
        pool.spawn(move || {
            while let Some(job) = queue.next() {
                match job {
                    Job::Scan(first) => run_pass(queue.pass_with(first), backend, &metrics),
                    Job::Other(work) => work(),
                }
            }
        });
        Ok(scheduler)
    }

    /// Queues them at once, before the result is awaited.
    pub(crate) fn compute(
        &self,
        peer: Party,
        holding: Arc<Holding>,
        queries: Queries,
    ) -> impl Future<Output = Answers> + use<> {
        let (done, answers) = oneshot::channel();
        self.queue
            .push(peer, Job::Scan(Scan { holding, queries, is_guests: peer.is_guest(), done }));
        async { answers.await.unwrap_or(Err(Refusal::Busy)) }
    }

    /// Several segments' queries in one turn, for passes so short that waking a thread for each
    /// would take as long as they do.
    pub(crate) async fn compute_each(
        &self,
        peer: Party,
        parts: Vec<(Arc<Holding>, Queries)>,
    ) -> Result<Vec<Vec<Vec<u8>>>, Refusal> {
        let (backend, metrics) = (self.backend, self.metrics.clone());
        let pass = move |(holding, queries): &(Arc<Holding>, Queries)| {
            counted_pass(holding, &[queries], backend, &metrics).remove(0)
        };
        self.run(peer, move || parts.iter().map(pass).collect()).await?
    }

    /// Does `work` in the peer's turn.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        peer: Party,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let (done, outcome) = oneshot::channel();
        self.queue.push(peer, Job::Other(Box::new(|| drop(done.send(work())))));
        outcome.await.map_err(|_| Refusal::Busy)
    }
}

impl Drop for Scheduler {
    fn drop(&mut self) {
        self.queue.state.lock().closed = true;
        self.queue.ready.notify_one();
    }
}

impl Queue {
    fn push(&self, peer: Party, job: Job) {
        self.state.lock().jobs.push(peer.turn(), job);
        self.ready.notify_one();
    }

    fn next(&self) -> Option<Job> {
        let mut state = self.state.lock();
        self.ready.wait_while(&mut state, |state| state.jobs.is_empty() && !state.closed);
        state.jobs.take(|_| true)
    }

    /// `first`, and all that waits and can share its pass.
    fn pass_with(&self, first: Scan) -> Vec<Scan> {
        // Guests could fill every pass, which would make the owner's and granted readers' own longer.
        let (holding, takes_guests) = (first.holding.clone(), first.is_guests);
        let mut room = holding.geometry().batch_queries().saturating_sub(first.room());
        let (mut state, mut scans) = (self.state.lock(), vec![first]);
        while let Some(Job::Scan(scan)) = state.jobs.take(|job| {
            matches!(job, Job::Scan(scan) if Arc::ptr_eq(&scan.holding, &holding)
                && scan.room() <= room
                && (takes_guests || !scan.is_guests))
        }) {
            room -= scan.room();
            scans.push(scan);
        }
        scans
    }
}

fn run_pass(jobs: Vec<Scan>, backend: Backend, metrics: &Metrics) {
    let requests = Vec::from_iter(jobs.iter().map(|job| &job.queries));
    let answers = counted_pass(&jobs[0].holding, &requests, backend, metrics);
    for (job, answers) in jobs.into_iter().zip(answers) {
        // Nobody listens if the connection has closed.
        let _ = job.done.send(answers);
    }
}

fn counted_pass(
    holding: &Holding,
    requests: &[&Queries],
    backend: Backend,
    metrics: &Metrics,
) -> Vec<Answers> {
    let start = Instant::now();
    let answers = holding.compute(requests, backend);
    metrics.count_pass(requests.iter().map(|one| one.batch.keys).sum(), start.elapsed());
    answers
}

/// A queue for each peer, the peer that was served longest ago first.
struct Turns<T>(VecDeque<(Party, VecDeque<T>)>);

impl<T> Turns<T> {
    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn push(&mut self, peer: Party, item: T) {
        match self.0.iter_mut().find(|(id, _)| *id == peer) {
            Some((_, items)) => items.push_back(item),
            None => self.0.push_back((peer, [item].into())),
        }
    }

    /// The first wanted item of the first peer that has one. That peer goes to the back.
    fn take(&mut self, wanted: impl Fn(&T) -> bool) -> Option<T> {
        let mut peers = self.0.iter().enumerate();
        let (turn, place) =
            peers.find_map(|(turn, (_, items))| Some((turn, items.iter().position(&wanted)?)))?;
        let (peer, mut items) = self.0.remove(turn)?;
        let item = items.remove(place);
        if !items.is_empty() {
            self.0.push_back((peer, items));
        }
        item
    }
}

impl<T> Default for Turns<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> std::fmt::Debug for Turns<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "<work of {} peers>", self.0.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_peer_does_not_wait_behind_a_long_queue() {
        let [greedy, late] = [Party::Member(pir_protocol::Id::AUDIENCE), Party::Owner];
        let mut turns = Turns::default();
        (1..=4).for_each(|item| turns.push(greedy, item));
        (10..=11).for_each(|item| turns.push(late, item));
        assert_eq!(turns.take(|&item| item == 3), Some(3));
        let order: Vec<_> = std::iter::from_fn(|| turns.take(|_| true)).collect();
        assert_eq!(order, [10, 1, 11, 2, 4]);
    }
}
