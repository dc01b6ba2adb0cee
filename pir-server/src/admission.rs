//! Shares out connections, memory and rate, so that one reader cannot take them all.
//!
//! A request that is larger than half of a reader's part of the queue counts as only that half, and
//! a reader may have one such large request at a time. A server takes four large requests at once
//! from granted readers, four from members and eight from strangers. With buckets, each takes up to
//! 32 MiB. Against the rate limit, a request with buckets counts as 100 keys plus a fifth of its
//! own keys. A long list may overdraw its address's rate, and the other strangers there then wait
//! until that is made up.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use pir_protocol::Refusal;
use pir_protocol::internal::limits;

use crate::caller::Party;

/// A pool for each kind of party, so that no kind can crowd out another.
#[derive(Debug)]
pub(crate) struct Pools([Arc<Pool>; 4]);

impl Pools {
    /// Granted readers have `readers` between them, and so have members.
    pub(crate) fn new(owner: usize, readers: usize, strangers: usize) -> Self {
        let sizes = [(owner, 4), (readers, 4), (readers, 4), (strangers, 8)];
        Self(sizes.map(|(capacity, parts)| Pool::new(capacity, parts)))
    }

    pub(crate) fn take(&self, party: Party, amount: usize) -> Option<Lease> {
        let kind = match party {
            Party::Owner => 0,
            Party::Granted(_) => 1,
            Party::Member(_) => 2,
            Party::Stranger(_) => 3,
        };
        self.0[kind].take(party, amount)
    }

    pub(crate) fn in_use(&self) -> usize {
        self.0.iter().map(|pool| pool.in_use()).sum()
    }
}

/// Something of which there is only so much, and of which each peer may hold one part.
#[derive(Debug)]
struct Pool {
    capacity: usize,
    parts: usize,
    held: Mutex<Held>,
}

#[derive(Debug, Default)]
struct Held {
    total: usize,
    by_peer: HashMap<Party, usize>,
    with_large: HashSet<Party>,
}

/// A part of a [`Pool`], given back on drop.
#[derive(Debug)]
pub(crate) struct Lease {
    pool: Arc<Pool>,
    peer: Party,
    amount: usize,
    is_large: bool,
}

impl Pool {
    fn new(capacity: usize, parts: usize) -> Arc<Self> {
        Arc::new(Self { capacity, parts, held: Mutex::default() })
    }

    /// A large lease, as for buckets or very tall columns, counts as half a part, so that it shuts
    /// nobody out. A peer may have one, and there may be as many as there are parts.
    fn take(self: &Arc<Self>, peer: Party, amount: usize) -> Option<Lease> {
        let (mut held, part) = (self.held.lock(), self.capacity.div_ceil(self.parts));
        let own = held.by_peer.get(&peer).copied().unwrap_or(0);
        let counted = amount.min(part.div_ceil(2));
        let is_large = counted < amount;
        if own + counted > part || held.total + counted > self.capacity {
            return None;
        }
        if is_large && (held.with_large.len() == self.parts || !held.with_large.insert(peer)) {
            return None;
        }
        held.total += counted;
        held.by_peer.insert(peer, own + counted);
        Some(Lease { pool: self.clone(), peer, amount: counted, is_large })
    }

    fn in_use(&self) -> usize {
        self.held.lock().total
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut held = self.pool.held.lock();
        held.total -= self.amount;
        if self.is_large {
            held.with_large.remove(&self.peer);
        }
        if let Some(own) = held.by_peer.remove(&self.peer).filter(|&own| own > self.amount) {
            held.by_peer.insert(self.peer, own - self.amount);
        }
    }
}

/// A token bucket for each party, which holds one second's worth, or one full request.
#[derive(Debug)]
pub(crate) struct Rate {
    per_second: f64,
    buckets: Mutex<HashMap<Party, (f64, Instant)>>,
}

impl Rate {
    pub(crate) fn new(per_second: u32) -> Self {
        Self { per_second: per_second.into(), buckets: Mutex::default() }
    }

    /// Whether a request of this many queries can ever be paid for.
    pub(crate) fn can_hold(&self, queries: usize) -> bool {
        queries as f64 <= self.full()
    }

    /// Strangers may run their address into debt. Otherwise a long list would never find the bucket
    /// full enough while others there ask for single keys.
    pub(crate) fn spend(&self, party: Party, queries: usize, now: Instant) -> Result<(), Refusal> {
        let full = self.full();
        let level = |(tokens, filled): (f64, Instant)| {
            full.min(tokens + now.duration_since(filled).as_secs_f64() * self.per_second)
        };
        let mut buckets = self.buckets.lock();
        if buckets.len() == buckets.capacity() {
            // A full bucket is as good as none, so the map grows only with those who are asking now.
            buckets.retain(|_, bucket| level(*bucket) < full);
            let left = buckets.len();
            buckets.reserve(left);
        }
        let bucket = buckets.entry(party).or_insert((full, now));
        *bucket = (level(*bucket), now.max(bucket.1));
        let tokens = &mut bucket.0;
        let may_owe = matches!(party, Party::Stranger(_)) && self.can_hold(queries);
        if *tokens < if may_owe { 1.0 } else { queries as f64 } {
            return Err(Refusal::RateLimited);
        }
        *tokens -= queries as f64;
        Ok(())
    }

    /// Gives back what was spent on queries that were not taken on.
    pub(crate) fn refund(&self, party: Party, queries: usize) {
        self.buckets.lock().entry(party).and_modify(|(tokens, _)| *tokens += queries as f64);
    }

    fn full(&self) -> f64 {
        self.per_second.max(limits::QUERIES as f64)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::caller::Network;

    fn stranger(number: u32) -> Party {
        Party::Stranger(Network::of(std::net::Ipv4Addr::from_bits(number).into()))
    }

    fn peers<const N: usize>() -> [Party; N] {
        std::array::from_fn(|number| stranger(number as u32))
    }

    #[test]
    fn strangers_from_every_network_take_only_their_own_room_and_are_forgotten() {
        let (pools, rate, start) = (Pools::new(4, 4, 16), Rate::new(200), Instant::now());
        let places = Vec::from_iter((0..1000).filter_map(|n| pools.take(stranger(n / 5), 1)));
        assert_eq!(Vec::from_iter(places[..4].iter().map(|p| p.peer)), [0, 0, 1, 1].map(stranger));
        let id = pir_protocol::Id::AUDIENCE;
        let others = [Party::Owner, Party::Granted(id), Party::Member(id)];
        assert!(places.len() == 16 && others.iter().all(|&party| pools.take(party, 1).is_some()));

        for number in 0..100_000 {
            rate.spend(stranger(number), 1, start + Duration::from_millis(number.into())).unwrap();
        }
        assert!(rate.buckets.lock().capacity() < 100);
    }

    #[test]
    fn a_greedy_peer_leaves_room_for_others() {
        let (pool, [greedy, huge, third, fourth, fifth]) = (Pool::new(100, 4), peers());
        let held: Vec<_> = std::iter::from_fn(|| pool.take(greedy, 5)).collect();
        assert_eq!(held.len(), 5);
        let mut rest = Vec::from_iter([huge, third, fourth].map(|peer| pool.take(peer, 1000)));
        assert!(pool.take(huge, 1000).is_none());
        rest.extend([pool.take(huge, 12), pool.take(fifth, 20)]);
        assert!(rest.iter().all(Option::is_some));
        assert!(pool.take(stranger(9), 20).is_none() && pool.take(stranger(9), 11).is_some());
        assert!(pool.take(stranger(9), 12).is_none());
        drop((held, rest));
        assert_eq!((pool.in_use(), pool.held.lock().by_peer.len()), (0, 0));
    }

    #[test]
    fn each_reader_has_its_own_rate() {
        let (rate, start) = (Rate::new(200), Instant::now());
        let [one, other] =
            [pir_protocol::Id::AUDIENCE, pir_protocol::Id::SHARED_KEY].map(Party::Granted);
        assert_eq!(rate.spend(one, 200, start), Ok(()));
        assert_eq!(rate.spend(one, 1, start), Err(Refusal::RateLimited));
        assert_eq!(rate.spend(other, 1, start), Ok(()));
        let later = start + Duration::from_millis(500);
        assert_eq!(rate.spend(one, 101, later), Err(Refusal::RateLimited));
        assert_eq!(rate.spend(one, 100, later), Ok(()));
    }

    #[test]
    fn a_strangers_long_list_is_taken_on_credit_and_then_paid_for() {
        let (rate, [office], start) = (Rate::new(200), peers(), Instant::now());
        let at = |millis| start + Duration::from_millis(millis);
        assert_eq!(rate.spend(office, 201, start), Err(Refusal::RateLimited));
        assert_eq!([199, 200].map(|queries| rate.spend(office, queries, start)), [Ok(()); 2]);
        assert_eq!(rate.spend(office, 1, at(990)), Err(Refusal::RateLimited));
        assert_eq!(rate.spend(office, 1, at(1010)), Ok(()));
    }
}
