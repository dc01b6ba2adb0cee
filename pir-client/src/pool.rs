//! Lookups that wait at the same time leave as one call, which costs a server little more than one.
//!
//! Nothing waits for company. Each table has one call in flight, and the next leaves as soon as
//! that has its columns. They are searched on another thread, so what one call finds delays no other.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use futures_util::future::join_all;
use parking_lot::Mutex;
use pir_protocol::{Refusal, TableName};
use pir_reader::internal::table::Asked;
use pir_reader::internal::{Answers, Fetched, parse_name};
use pir_reader::{Error, ServerFault};
use tokio::runtime::Handle;
use tokio::sync::oneshot;

/// A longer list gains little from company, and would keep others waiting, so it goes by itself.
const POOLED_KEYS: usize = 1024;

pub(crate) struct Pool {
    reader: pir_reader::Reader,
    /// A table has a queue just while a task works it off.
    queues: Mutex<HashMap<TableName, VecDeque<Caller>>>,
}

struct Caller {
    keys: Vec<Asked>,
    reply: Reply,
}

type Reply = oneshot::Sender<Result<Answers, Error>>;

/// The right to work off one table's queue.
struct Turn {
    pool: Arc<Pool>,
    table: TableName,
    has_queue: bool,
}

impl Pool {
    pub(crate) fn new(reader: pir_reader::Reader) -> Arc<Self> {
        Arc::new(Self { reader, queues: Mutex::default() })
    }

    /// The call begins after this does, so its version is as new as that of a call of one's own.
    pub(crate) async fn look_up(
        self: &Arc<Self>,
        table: &str,
        keys: Vec<Asked>,
    ) -> Result<Answers, Error> {
        if keys.len() <= POOLED_KEYS
            && let Ok(outcome) = self.join(parse_name(table)?, keys.clone()).await
        {
            return outcome;
        }
        // The queue is lost with its task, as when another caller's runtime has shut down.
        self.reader.look_up(table, keys).await
    }

    fn join(
        self: &Arc<Self>,
        table: TableName,
        keys: Vec<Asked>,
    ) -> oneshot::Receiver<Result<Answers, Error>> {
        let (reply, outcome) = oneshot::channel();
        let mut queues = self.queues.lock();
        let is_first = !queues.contains_key(&table);
        queues.entry(table.clone()).or_default().push_back(Caller { keys, reply });
        drop(queues);
        if is_first {
            tokio::spawn(Turn { pool: self.clone(), table, has_queue: true }.work());
        }
        outcome
    }
}

impl Turn {
    async fn work(mut self) {
        while let Some(callers) = self.waiting() {
            self.call(callers).await;
        }
    }

    /// Takes all who still wait, or else gives the queue up.
    fn waiting(&mut self) -> Option<Vec<Caller>> {
        let mut queues = self.pool.queues.lock();
        let queue = queues.get_mut(&self.table)?;
        let callers = Vec::from_iter(queue.drain(..).filter(|caller| !caller.reply.is_closed()));
        if callers.is_empty() {
            queues.remove(&self.table);
            self.has_queue = false;
            return None;
        }
        Some(callers)
    }

    /// One call, for as many of `callers` as one request has room for. It is withdrawn if all give up.
    async fn call(&self, callers: Vec<Caller>) {
        let (mut lists, mut replies): (Vec<_>, Vec<_>) =
            callers.into_iter().map(|caller| (caller.keys, caller.reply)).unzip();
        let snapshot = self.pool.reader.snapshot(self.table.as_str());
        let mut snapshot = match while_awaited(&mut replies, snapshot).await {
            Some(Ok(snapshot)) => snapshot,
            Some(Err(error)) => return fail(replies, &error),
            None => return,
        };

        let (room, mut keys) = (snapshot.room(), 0);
        let fits = |list: &&Vec<Asked>| {
            keys += list.len();
            keys <= room
        };
        let taken = lists.iter().take_while(fits).count().max(1);
        self.put_back(lists.drain(taken..).zip(replies.drain(taken..)));

        match while_awaited(&mut replies, snapshot.fetch(lists.concat())).await {
            Some(Ok(fetched)) => {
                snapshot.finish();
                let (counts, runtime) = (lists.iter().map(Vec::len).collect(), Handle::current());
                tokio::task::spawn_blocking(move || {
                    runtime.block_on(deal(fetched, counts, replies))
                });
            }
            Some(Err(error)) => {
                let (again, refused) = match keys_left(&error, &lists, snapshot.candidates()) {
                    Some(left) => within(left, lists, replies),
                    None => (Vec::new(), replies),
                };
                self.put_back(again.into_iter());
                fail(refused, &error);
            }
            None => {}
        }
    }

    /// They are the first of the next call.
    fn put_back(&self, callers: impl DoubleEndedIterator<Item = (Vec<Asked>, Reply)>) {
        if let Some(queue) = self.pool.queues.lock().get_mut(&self.table) {
            callers.rev().for_each(|(keys, reply)| queue.push_front(Caller { keys, reply }));
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if self.has_queue {
            self.pool.queues.lock().remove(&self.table);
        }
    }
}

/// The result of `work`, unless nobody waits for it any more.
async fn while_awaited<T>(replies: &mut [Reply], work: impl Future<Output = T>) -> Option<T> {
    tokio::select! {
        biased;
        outcome = work => Some(outcome),
        _ = join_all(replies.iter_mut().map(Reply::closed)) => None,
    }
}

fn fail(replies: Vec<Reply>, error: &Error) {
    replies.into_iter().for_each(|to| drop(to.send(Err(error.clone()))));
}

/// How many keys may be tried again, if it is their number that has failed a call.
fn keys_left(error: &Error, lists: &[Vec<Asked>], candidates: usize) -> Option<u64> {
    let Error::Unavailable(faults) = error else { return None };
    // A server does not say how many its rate allows.
    if faults.iter().all(|blamed| blamed.fault == Refusal::RateLimited.into()) {
        return Some(lists.iter().map(|list| list.len() as u64).sum::<u64>() / 2);
    }
    let Refusal::OverQuota { left, .. } = ServerFault::over_quota(faults)? else { return None };
    Some(left / candidates as u64)
}

/// The callers whose keys fit in `left`, first come first, and the rest. Should a server refuse a
/// call that fits, nobody tries again.
fn within(
    mut left: u64,
    lists: Vec<Vec<Asked>>,
    replies: Vec<Reply>,
) -> (Vec<(Vec<Asked>, Reply)>, Vec<Reply>) {
    if lists.iter().map(|list| list.len() as u64).sum::<u64>() <= left {
        return (Vec::new(), replies);
    }
    let fits = |(list, _): &(Vec<Asked>, Reply)| {
        left.checked_sub(list.len() as u64).inspect(|&rest| left = rest).is_some()
    };
    let (again, refused): (_, Vec<_>) = lists.into_iter().zip(replies).partition(fits);
    (again, refused.into_iter().map(|(_, reply)| reply).collect())
}

/// Gives each caller the results of its own keys.
async fn deal(fetched: Fetched, counts: Vec<usize>, replies: Vec<Reply>) {
    let Answers { about, each } = fetched.answers().await;
    let mut each = each.into_iter();
    for (count, reply) in counts.into_iter().zip(replies) {
        let own = Answers { about: about.clone(), each: each.by_ref().take(count).collect() };
        drop(reply.send(Ok(own)));
    }
}
