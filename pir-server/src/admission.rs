//! Shares out connections, memory and rate, so that one reader cannot take them all.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use pir_protocol::{Id, Refusal, limits};

/// Something of which there is only so much, and of which each peer may hold a quarter.
#[derive(Debug)]
pub(crate) struct Pool<P = Id> {
    capacity: usize,
    held: Mutex<Held<P>>,
}

#[derive(Debug)]
struct Held<P> {
    total: usize,
    by_peer: HashMap<P, usize>,
}

/// A part of a [`Pool`], given back on drop.
#[derive(Debug)]
pub(crate) struct Lease<P: Copy + Eq + Hash = Id> {
    pool: Arc<Pool<P>>,
    peer: P,
    amount: usize,
}

impl<P: Copy + Eq + Hash> Pool<P> {
    pub(crate) fn new(capacity: usize) -> Arc<Self> {
        Arc::new(Self { capacity, held: Mutex::new(Held { total: 0, by_peer: HashMap::new() }) })
    }

    /// A peer that holds nothing may take more than its quarter. Otherwise a table with very
    /// tall columns could never be read.
    pub(crate) fn take(self: &Arc<Self>, peer: P, amount: usize) -> Option<Lease<P>> {
        let mut held = self.held.lock();
        let own = held.by_peer.get(&peer).copied().unwrap_or(0);
        // An oversized lease counts as a quarter in the total, so that it shuts nobody out.
        let quarter = self.capacity.div_ceil(4);
        let counted = amount.min(quarter);
        if own + counted > quarter || held.total + counted > self.capacity {
            return None;
        }
        held.total += counted;
        held.by_peer.insert(peer, own + counted);
        Some(Lease { pool: self.clone(), peer, amount: counted })
    }

    pub(crate) fn in_use(&self) -> usize {
        self.held.lock().total
    }
}

impl<P: Copy + Eq + Hash> Drop for Lease<P> {
    fn drop(&mut self) {
        let mut held = self.pool.held.lock();
        held.total -= self.amount;
        if let Some(own) = held.by_peer.remove(&self.peer).filter(|&own| own > self.amount) {
            held.by_peer.insert(self.peer, own - self.amount);
        }
    }
}

/// A token bucket for each reader, which holds one second's worth, or one full request.
#[derive(Debug)]
pub(crate) struct Rate {
    per_second: f64,
    buckets: Mutex<HashMap<Id, (f64, Instant)>>,
}

impl Rate {
    pub(crate) fn new(per_second: u32) -> Self {
        Self { per_second: per_second.into(), buckets: Mutex::default() }
    }

    pub(crate) fn spend(&self, peer: Id, queries: usize, now: Instant) -> Result<(), Refusal> {
        let full = self.per_second.max(limits::QUERIES as f64);
        let mut buckets = self.buckets.lock();
        let (tokens, filled) = buckets.entry(peer).or_insert((full, now));
        *tokens = full.min(*tokens + now.duration_since(*filled).as_secs_f64() * self.per_second);
        *filled = now.max(*filled);
        if *tokens < queries as f64 {
            return Err(Refusal::RateLimited);
        }
        *tokens -= queries as f64;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use pir_protocol::{Identity, Secret};

    use super::*;

    fn peers<const N: usize>() -> [Id; N] {
        [(); N].map(|()| Identity::new(Secret::generate()).id())
    }

    #[test]
    fn a_greedy_peer_leaves_room_for_others() {
        let (pool, [greedy, huge, third, fourth, fifth]) = (Pool::new(100), peers());
        let held: Vec<_> = std::iter::from_fn(|| pool.take(greedy, 5)).collect();
        assert_eq!(held.len(), 5);
        let rest = [pool.take(huge, 1000), pool.take(third, 25), pool.take(fourth, 25)];
        assert!(rest.iter().all(Option::is_some));
        assert!(pool.take(fifth, 1).is_none());
        drop((held, rest));
        assert_eq!((pool.in_use(), pool.held.lock().by_peer.len()), (0, 0));
    }

    #[test]
    fn each_reader_has_its_own_rate() {
        let (rate, [one, other], start) = (Rate::new(200), peers(), Instant::now());
        assert_eq!(rate.spend(one, 200, start), Ok(()));
        assert_eq!(rate.spend(one, 1, start), Err(Refusal::RateLimited));
        assert_eq!(rate.spend(other, 1, start), Ok(()));
        let later = start + Duration::from_millis(500);
        assert_eq!(rate.spend(one, 101, later), Err(Refusal::RateLimited));
        assert_eq!(rate.spend(one, 100, later), Ok(()));
    }
}
