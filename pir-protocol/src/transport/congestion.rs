//! CUBIC, which also counts what the peer has acknowledged, and keeps knocking during an outage.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use quinn::Connection;
use quinn::congestion::{Controller, ControllerFactory, CubicConfig};
use quinn_proto::RttEstimator;

use crate::transport::runtime::Instant;

/// Lets a query and its answer each go out in one flight; QUIC's usual 12 KB would not.
pub(crate) const INITIAL_WINDOW: u64 = 256 << 10;
/// A packet this small is a keep-alive or a window update, and no progress.
const CHATTER_BYTES: u64 = 128;

/// The bytes that the peer has acknowledged. The count starts again if the peer's address changes.
pub(crate) fn acknowledged(connection: &Connection) -> u64 {
    let controller = connection.congestion_state().into_any().downcast::<Congestion>();
    controller.map_or(0, |controller| controller.acknowledged)
}

pub(crate) struct CongestionConfig {
    /// How often a keep-alive wakes the connection: our own, or the client's.
    pub(crate) keep_alive: Duration,
}

impl ControllerFactory for CongestionConfig {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        let mut cubic = CubicConfig::default();
        cubic.initial_window(INITIAL_WINDOW);
        // A little sooner, so that the keep-alive finds the window open.
        let knock_interval = self.keep_alive * 9 / 10;
        Box::new(Congestion {
            cubic: Arc::new(cubic).build(now, mtu),
            mtu,
            acknowledged: 0,
            in_flight: 0,
            knock_interval,
            next_knock: now + knock_interval,
        })
    }
}

/// In an outage the window stays full, which holds back keep-alives too, and QUIC doubles the
/// time between its own probes. An outage of 20 seconds could so take 40 to end. Hence, while
/// nothing is acknowledged, the window lets a packet or two through at each keep-alive.
struct Congestion {
    cubic: Box<dyn Controller>,
    mtu: u16,
    acknowledged: u64,
    /// Too high by the bare acknowledgements that were sent since the last one arrived.
    in_flight: u64,
    knock_interval: Duration,
    next_knock: Instant,
}

impl Controller for Congestion {
    fn on_sent(&mut self, now: Instant, bytes: u64, last_packet: u64) {
        self.in_flight += bytes;
        if now >= self.next_knock {
            self.next_knock = now + self.knock_interval;
        }
        self.cubic.on_sent(now, bytes, last_packet);
    }

    fn on_ack(&mut self, now: Instant, sent: Instant, bytes: u64, idle: bool, rtt: &RttEstimator) {
        if bytes > CHATTER_BYTES {
            self.acknowledged += bytes;
        }
        self.cubic.on_ack(now, sent, bytes, idle, rtt);
    }

    fn on_end_acks(&mut self, now: Instant, in_flight: u64, idle: bool, largest: Option<u64>) {
        (self.in_flight, self.next_knock) = (in_flight, now + self.knock_interval);
        self.cubic.on_end_acks(now, in_flight, idle, largest);
    }

    fn on_congestion_event(&mut self, now: Instant, sent: Instant, persistent: bool, lost: u64) {
        self.in_flight = self.in_flight.saturating_sub(lost);
        self.cubic.on_congestion_event(now, sent, persistent, lost);
    }

    fn on_mtu_update(&mut self, mtu: u16) {
        self.mtu = mtu;
        self.cubic.on_mtu_update(mtu);
    }

    fn window(&self) -> u64 {
        let (window, with_knock) = (self.cubic.window(), self.in_flight + 2 * u64::from(self.mtu));
        if with_knock > window && Instant::now() >= self.next_knock { with_knock } else { window }
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(Self { cubic: self.cubic.clone_box(), ..*self })
    }

    fn initial_window(&self) -> u64 {
        self.cubic.initial_window()
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
