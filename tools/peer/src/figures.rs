//! What is measured of each system, and the table that compares the two.

use std::fmt;
use std::time::Duration;

use pir_protocol::internal::ByteSize;

use crate::{RECORD_BYTES, TURNS};

pub struct SetUp {
    pub time: Duration,
    /// The bytes that a client fetches before its first lookup.
    pub download: usize,
}

/// One server's part in one lookup.
pub struct Exchange {
    pub time: Duration,
    pub query: usize,
    pub answer: usize,
}

pub struct Figures {
    set_up: SetUp,
    servers: usize,
    one_server: Duration,
    all_servers: Duration,
    sent: usize,
    received: usize,
}

impl Figures {
    pub fn new(set_up: SetUp, lookups: &[Vec<Exchange>]) -> Self {
        let total = |lookup: &Vec<Exchange>| lookup.iter().map(|exchange| exchange.time).sum();
        Self {
            set_up,
            servers: lookups[0].len(),
            one_server: median(lookups.iter().flatten().map(|exchange| exchange.time).collect()),
            all_servers: median(lookups.iter().map(total).collect()),
            sent: lookups[0].iter().map(|exchange| exchange.query).sum(),
            received: lookups[0].iter().map(|exchange| exchange.answer).sum(),
        }
    }
}

fn median(mut times: Vec<Duration>) -> Duration {
    times.sort_unstable();
    times[times.len() / 2]
}

pub struct Report {
    pub size: ByteSize,
    pub is_pinned: bool,
    pub peer: Figures,
    pub ours: Figures,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { size, is_pinned, peer, ours } = self;
        let cores =
            if *is_pinned { "one core" } else { "not pinned, so our set-up had more cores" };
        writeln!(
            f,
            "{size} of {RECORD_BYTES}-byte records; {cores}; medians of {TURNS} lookups\n"
        )?;
        let rows = [
            ["", "ChalametPIR", "ours", "ratio"].map(str::to_owned),
            row("servers", peer.servers, ours.servers),
            times("set-up", peer.set_up.time, ours.set_up.time),
            times("server time, one server", peer.one_server, ours.one_server),
            times("server time, all servers", peer.all_servers, ours.all_servers),
            sizes("query, to all servers", peer.sent, ours.sent),
            sizes("answer, from all servers", peer.received, ours.received),
            sizes("hint or manifest", peer.set_up.download, ours.set_up.download),
        ];
        for [what, peer, ours, ratio] in rows {
            let line = format!("{what:<25}{peer:>12}{ours:>12}{ratio:>9}");
            writeln!(f, "{}", line.trim_end())?;
        }
        writeln!(f, "\nChalametPIR needs only one server. Ours needs several that do not collude.")
    }
}

type Row = [String; 4];

fn times(what: &str, peer: Duration, ours: Duration) -> Row {
    let ratio = peer.div_duration_f64(ours);
    [what.to_owned(), format!("{peer:.2?}"), format!("{ours:.2?}"), format!("{ratio:.1}")]
}

fn sizes(what: &str, peer: usize, ours: usize) -> Row {
    row(what, ByteSize(peer as u64), ByteSize(ours as u64))
}

fn row(what: &str, peer: impl ToString, ours: impl ToString) -> Row {
    [what.to_owned(), peer.to_string(), ours.to_string(), String::new()]
}
