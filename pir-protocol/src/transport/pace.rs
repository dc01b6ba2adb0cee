//! The one rule for every wait on a stream: progress goes on, and silence ends it.
//!
//! A stream says little about progress. Its writes end in a buffer, its reads stand still behind
//! one lost packet, and it shares a connection, which shares a link. So progress is measured in
//! packets, on the [`Line`] and on the [`Uplink`] as a whole.
//!
//! Each request starts with the time-out as its allowance. Waiting uses the allowance up, and
//! traffic earns it back, but never past the time-out. To keep going, a client must move 4 KiB a
//! second over all its connections together, and 512 bytes a second on the connection that it waits
//! for. Once the connection has carried twice the combined size of the request and its response,
//! only the response's own bytes earn time, at the lower of those two rates.
//!
//! A server applies the same rule to a reader, with an allowance of 20 seconds and the rate of 512
//! bytes a second. If a request arrives too slowly, the server refuses it as busy, and the reader
//! sends it again. If a response is taken too slowly, the server cuts it off, and the reader asks
//! once more. The owner's allowance is an hour, since an upload stands still while the owner waits
//! for another server.
//!
//! These are the allowances, where T is the client's time-out:
//!
//! | Wait | Ends after |
//! |---|---|
//! | A client, for a server that sends no packet at all | T |
//! | A client, for a server that is connected and scanning | T, and 1 s more for each 100 MB that it must scan; a scan serves 16 binary queries or 4 prime ones |
//! | The owner, for a connected server to write to its disk | six times T, and 1 s more for each 5 MiB of a share |
//! | A client, for a server that it can do without, such as a spare replica or the handshake of a removed server | a fifth of T, the lookup of its name included |
//! | A reader, for a server that a version which it has used before is not on | as long again as the lookup took, from a fiftieth to a fifth of T |
//! | The owner, for another copy of its home to publish a version that the servers have pledged | a fifth of T, and then it finishes that version itself |
//! | A client, for a manifest of a version that other servers deny and none confirms | T |
//! | A client, for the name of a host that it needs | the system resolver's own time-outs, and at most two minutes; this time is not counted against the server |
//! | The owner, for a server that is lost in the middle of a long upload | twelve times T |
//! | A server, for a handshake, and then for a member or a stranger to introduce itself | 10 s each |
//! | An owner's command, for another on the same home | 20 minutes |

use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use quinn::Connection;

use crate::LinkError;
use crate::transport::congestion;
use crate::transport::runtime::{Instant, within};
use crate::values::limits;

/// How often a long wait looks at its line. Most waits are over before the first look.
const LOOK_INTERVAL: Duration = Duration::from_millis(250);

/// All the connections of one client, which share its link to the network.
#[derive(Debug, Default)]
pub struct Uplink {
    lines: Mutex<Vec<Weak<Line>>>,
    moved: AtomicU64,
}

impl Uplink {
    fn moved(&self) -> u64 {
        for line in self.lines.lock().iter().filter_map(Weak::upgrade) {
            line.moved();
        }
        self.moved.load(Relaxed)
    }
}

/// A connection, and a count of what has crossed it.
#[derive(Debug)]
pub struct Line {
    /// The connection.
    pub connection: Connection,
    uplink: Option<Arc<Uplink>>,
    meter: Mutex<Meter>,
    /// Each [`Pace`] holds a clone, so that they can be counted.
    exchanges: Arc<()>,
}

#[derive(Debug, Default)]
struct Meter {
    acknowledged: u64,
    received: u64,
    stream_frames: u64,
    moved: u64,
}

impl Line {
    /// A server has no `uplink` to give, since it cannot see its client's other connections.
    pub fn new(connection: Connection, uplink: Option<Arc<Uplink>>) -> Arc<Self> {
        let (meter, exchanges) = Default::default();
        let line = Arc::new(Self { connection, uplink, meter, exchanges });
        if let Some(uplink) = &line.uplink {
            let mut lines = uplink.lines.lock();
            lines.retain(|line| line.strong_count() > 0);
            lines.push(Arc::downgrade(&line));
        }
        line
    }

    /// The pace of one request and its response, which may stand still for `patience`.
    pub fn pace(self: &Arc<Self>, patience: Duration) -> Pace {
        Pace {
            line: self.clone(),
            exchange: self.exchanges.clone(),
            account: Account::new(patience),
            last_look: None,
        }
    }

    /// The bytes that the peer has acknowledged, with their packets' overhead.
    pub fn delivered(&self) -> u64 {
        congestion::acknowledged(&self.connection)
    }

    /// The bytes that have arrived, either way. Keep-alives alone add nothing.
    fn moved(&self) -> u64 {
        let mut meter = self.meter.lock();
        let (stats, acknowledged) = (self.connection.stats(), self.delivered());
        let (received, stream_frames) = (stats.udp_rx.bytes, stats.frame_rx.stream);
        let mut more = acknowledged.saturating_sub(meter.acknowledged);
        if stream_frames > meter.stream_frames {
            more += received - meter.received;
        }
        *meter = Meter { acknowledged, received, stream_frames, moved: meter.moved + more };
        if let Some(uplink) = &self.uplink {
            uplink.moved.fetch_add(more, Relaxed);
        }
        meter.moved
    }
}

/// The time that one exchange has left. Waiting uses it up, and progress earns it back.
#[derive(Debug)]
pub struct Pace {
    line: Arc<Line>,
    exchange: Arc<()>,
    account: Account,
    last_look: Option<Look>,
}

#[derive(Debug)]
struct Look {
    at: Instant,
    line: u64,
    /// As it was when the line last moved.
    uplink: Option<u64>,
}

impl Pace {
    /// Allows `more` time, for work that the peer is now to do in silence.
    pub fn extend(&mut self, more: Duration) {
        self.account.patience += more;
        self.account.left += more;
    }

    /// Notes that `bytes` more of this exchange are to cross the line.
    pub fn expect(&mut self, bytes: u64) {
        // Twice, for what is lost and sent again.
        self.account.due = self.account.due.saturating_add(bytes.saturating_mul(2));
    }

    /// Notes that `bytes` of this exchange have been read.
    pub(crate) fn received(&mut self, bytes: usize) {
        if self.account.due == 0 {
            self.account.earn(bytes as u64, None);
        }
    }

    /// Waits for `step`. The time between two waits is the caller's, and is not counted.
    ///
    /// # Errors
    /// [`LinkError::Stalled`] once the time is used up.
    pub async fn wait<T>(&mut self, step: impl Future<Output = T>) -> Result<T, LinkError> {
        let interval = LOOK_INTERVAL.min(self.account.patience / 8);
        let mut step = pin!(step);
        self.last_look.take_if(|look| look.at.elapsed() > 2 * interval);
        loop {
            let start = Instant::now();
            let outcome = within(interval.min(self.account.left), &mut step).await;
            self.account.left = self.account.left.saturating_sub(start.elapsed());
            let is_due = match &self.last_look {
                Some(look) => look.at.elapsed() >= interval,
                None => self.account.left + interval <= self.account.patience,
            };
            if is_due || outcome.is_none() {
                self.look();
            }
            match outcome {
                Some(value) => return Ok(value),
                None if self.account.left.is_zero() => return Err(LinkError::Stalled),
                None => {}
            }
        }
    }

    fn look(&mut self) {
        let uplink = self.line.uplink.as_ref().map(|uplink| uplink.moved());
        let mut look = Look { at: Instant::now(), line: self.line.moved(), uplink };
        match &self.last_look {
            Some(last) if last.line == look.line => look.uplink = last.uplink,
            Some(last) => {
                let on_uplink = uplink.zip(last.uplink).map(|(now, then)| now - then);
                let exchanges = Arc::strong_count(&self.exchange) as u64 - 1;
                self.account.credit(look.line - last.line, on_uplink, exchanges);
            }
            None => {}
        }
        self.last_look = Some(look);
    }
}

/// The arithmetic of a [`Pace`].
#[derive(Debug)]
struct Account {
    patience: Duration,
    /// Never more than `patience`, so that a peer cannot save up time for a stall.
    left: Duration,
    /// How much more of the line's traffic can be this exchange's. Without this bound, a peer
    /// could hold an exchange for ever with padding, or by serving only the others.
    due: u64,
}

impl Account {
    fn new(patience: Duration) -> Self {
        // A whole flight may arrive before the packet that says how long it is.
        Self { patience, left: patience, due: congestion::INITIAL_WINDOW }
    }

    /// QUIC lets a connection's streams take turns, so each has an equal part of its traffic.
    fn credit(&mut self, on_line: u64, on_uplink: Option<u64>, exchanges: u64) {
        if self.due > 0 {
            self.due = self.due.saturating_sub(on_line.div_ceil(exchanges));
            self.earn(on_line, on_uplink);
        }
    }

    fn earn(&mut self, on_line: u64, on_uplink: Option<u64>) {
        let by_line = Duration::from_secs(on_line) / limits::SLOWEST_LINE;
        let by_uplink = on_uplink.map(|bytes| Duration::from_secs(bytes) / limits::SLOWEST_UPLINK);
        let earned = by_line.min(by_uplink.unwrap_or(by_line));
        self.left = self.left.saturating_add(earned).min(self.patience);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// The seconds for which an exchange that is due `bytes` lasts at these steady rates.
    fn lasts(bytes: u64, on_line: u64, on_uplink: Option<u64>, exchanges: u64) -> u64 {
        let mut account = Account::new(5 * SECOND);
        account.due += bytes;
        let goes_on = |_: &u64| {
            account.left = account.left.saturating_sub(SECOND / 8);
            let has_time = !account.left.is_zero();
            account.credit(on_line / 8, on_uplink.map(|rate| rate / 8), exchanges);
            has_time
        };
        (0..800_000).take_while(goes_on).count() as u64 / 8 + 1
    }

    #[test]
    fn silence_and_a_trickle_end_after_the_patience() {
        assert_eq!(lasts(1 << 30, 0, Some(1 << 20), 1), 5);
        assert_eq!(lasts(1 << 30, 50, Some(1 << 20), 1), 6);
        assert_eq!(lasts(1 << 30, 50, None, 32), 6);
        assert_eq!(lasts(1 << 30, 2048, Some(2048), 1), 10);
    }

    #[test]
    fn a_small_part_of_a_slow_link_is_enough() {
        assert!(lasts(1 << 20, 1000, Some(9000), 1) > 1048);
        assert!(lasts(1 << 20, 1000, None, 32) > 32 * 1048);
    }

    #[test]
    fn traffic_that_cannot_be_the_exchanges_own_earns_nothing() {
        assert_eq!(lasts(256 << 10, 64 << 10, Some(64 << 10), 1), 8 + 5);
        assert_eq!(lasts(256 << 10, 64 << 10, Some(64 << 10), 4), 32 + 5);
    }
}
