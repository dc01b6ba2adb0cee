//! Room for clients who have yet to show who they are.
//!
//! Anyone can take a place and stall. So a full room refuses no newcomer, who may be the owner,
//! and turns out the oldest client of the network that has the most places.

use std::cmp::Reverse;
use std::collections::HashMap;

use parking_lot::Mutex;
use tokio::sync::oneshot::{self, Receiver, Sender};

use crate::caller::Network;

const PLACES: usize = 1024;
/// Once this many are taken, a client must first prove its address.
const CALM: usize = PLACES / 4;

/// In order of arrival. A client that has not proved its address has no network.
#[derive(Default)]
pub(crate) struct HandshakeRoom(Mutex<Vec<(Option<Network>, Sender<()>)>>);

/// It completes when its holder is turned out, and dropping it frees the place.
pub(crate) type Place = Receiver<()>;

impl HandshakeRoom {
    pub(crate) fn enter(&self, network: Option<Network>) -> Option<Place> {
        let mut waiting = self.0.lock();
        waiting.retain(|(_, place)| !place.is_closed());
        if network.is_none() && waiting.len() >= CALM {
            return None;
        }
        if waiting.len() >= PLACES {
            let mut places = HashMap::<_, usize>::new();
            waiting.iter().for_each(|(network, _)| *places.entry(*network).or_default() += 1);
            let oldest = (0..waiting.len()).min_by_key(|&at| Reverse(places[&waiting[at].0]))?;
            waiting.remove(oldest);
        }
        let (sender, place) = oneshot::channel();
        waiting.push((network, sender));
        Some(place)
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot::error::TryRecvError;

    use super::*;

    #[test]
    fn a_flood_turns_out_its_own_and_never_a_newcomer_from_elsewhere() {
        let network = |n: usize| Some(Network::of(std::net::Ipv4Addr::from_bits(n as u32).into()));
        let is_in = |place: &mut Place| place.try_recv() == Err(TryRecvError::Empty);
        let room = HandshakeRoom::default();
        let flood = || Vec::from_iter((0..2 * PLACES).flat_map(|n| room.enter(network(n % 300))));
        let mut earlier = flood();
        assert!(room.enter(None).is_none());
        let mut owner = room.enter(network(999)).unwrap();
        let mut later = flood();
        assert!(is_in(&mut owner));
        let staying = earlier.iter_mut().chain(&mut later).map(is_in).filter(|&is_in| is_in);
        assert_eq!(staying.count(), PLACES - 1);
        drop((earlier, later));
        assert!(room.enter(None).is_some());
    }
}
