//! A poor link between clients and servers, made of UDP relays on loopback, so it needs no root.

use std::collections::hash_map::{Entry, HashMap};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use pir_client::ServerAddress;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio::net::UdpSocket;
use tokio::runtime::Runtime;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

/// A packet that would wait longer for its turn is dropped, as by a router.
const QUEUE: Duration = Duration::from_millis(400);

#[derive(Clone, Copy, Default)]
pub(crate) struct Quality {
    /// In each direction, for all servers together. `None` is no limit.
    pub(crate) kilobits: Option<u32>,
    pub(crate) loss: f64,
    pub(crate) round_trip: Duration,
}

pub(crate) struct Wire {
    state: Arc<Mutex<State>>,
    runtime: Runtime,
}

struct State {
    quality: Quality,
    rng: StdRng,
    /// When each direction has sent all that it has taken.
    free_at: [Instant; 2],
    sent_up: usize,
    /// How many bytes go up before an outage, and its length.
    next_outage: Option<(usize, Duration)>,
    down_until: Instant,
}

type Packet = (Instant, Arc<UdpSocket>, SocketAddr, Vec<u8>);

impl Wire {
    pub(super) fn new() -> Self {
        let state = State {
            quality: Quality::default(),
            rng: StdRng::seed_from_u64(1),
            free_at: [Instant::now(); 2],
            sent_up: 0,
            next_outage: None,
            down_until: Instant::now(),
        };
        Self { state: Arc::new(Mutex::new(state)), runtime: Runtime::new().unwrap() }
    }

    pub(crate) fn set(&self, quality: Quality) {
        self.state.lock().quality = quality;
    }

    /// Drops everything for `length`, once `bytes` more have gone towards the servers.
    pub(crate) fn cut_after(&self, bytes: usize, length: Duration) {
        let mut state = self.state.lock();
        state.next_outage = Some((state.sent_up + bytes, length));
    }

    pub(crate) fn was_cut(&self) -> bool {
        self.state.lock().next_outage.is_none()
    }

    /// The address at which `server` is reached over this link.
    pub(super) fn to(&self, server: &ServerAddress) -> ServerAddress {
        let front = Arc::new(self.runtime.block_on(UdpSocket::bind("127.0.0.1:0")).unwrap());
        let at = server.at.with_port(front.local_addr().unwrap().port());
        let upstream = SocketAddr::from(([127, 0, 0, 1], server.at.port()));
        let state = self.state.clone();
        self.runtime.spawn(async move {
            let (up, down) = (lane(), lane());
            let (mut backs, mut buffer) = (HashMap::new(), [0; 2048]);
            while let Ok((len, client)) = front.recv_from(&mut buffer).await {
                if let Entry::Vacant(place) = backs.entry(client) {
                    let back = Arc::new(UdpSocket::bind("127.0.0.1:0").await.unwrap());
                    place.insert(back.clone());
                    let (state, front, down) = (state.clone(), front.clone(), down.clone());
                    tokio::spawn(async move {
                        let mut buffer = [0; 2048];
                        while let Ok(len) = back.recv(&mut buffer).await {
                            let Some(due) = state.lock().admit(1, len) else { continue };
                            let _ = down.send((due, front.clone(), client, buffer[..len].to_vec()));
                        }
                    });
                }
                let Some(due) = state.lock().admit(0, len) else { continue };
                let _ = up.send((due, backs[&client].clone(), upstream, buffer[..len].to_vec()));
            }
        });
        ServerAddress { id: server.id, at }
    }
}

impl State {
    /// When a packet arrives, if it does.
    fn admit(&mut self, direction: usize, len: usize) -> Option<Instant> {
        let now = Instant::now();
        if let Some((_, length)) = self.next_outage.take_if(|(at, _)| *at <= self.sent_up) {
            self.down_until = now + length;
        }
        let start = self.free_at[direction].max(now);
        if now < self.down_until || start > now + QUEUE || self.rng.random_bool(self.quality.loss) {
            return None;
        }
        let on_wire = |kilobits| Duration::from_millis(8 * len as u64) / kilobits;
        self.free_at[direction] = start + self.quality.kilobits.map_or(Duration::ZERO, on_wire);
        self.sent_up += if direction == 0 { len } else { 0 };
        Some(self.free_at[direction] + self.quality.round_trip / 2)
    }
}

/// Sends each packet when it is due, in order.
fn lane() -> mpsc::UnboundedSender<Packet> {
    let (sender, mut packets) = mpsc::unbounded_channel::<Packet>();
    tokio::spawn(async move {
        while let Some((due, socket, to, packet)) = packets.recv().await {
            if due > Instant::now() {
                sleep_until(due).await;
            }
            let _ = socket.send_to(&packet, to).await;
        }
    });
    sender
}
