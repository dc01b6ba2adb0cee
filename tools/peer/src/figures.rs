//! What is measured of each system, and the table that compares them.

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
    name: &'static str,
    set_up: SetUp,
    servers: usize,
    one_server: Duration,
    all_servers: Duration,
    sent: usize,
    received: usize,
}

impl Figures {
    pub fn new(name: &'static str, set_up: SetUp, lookups: &[Vec<Exchange>]) -> Self {
        let total = |lookup: &Vec<Exchange>| lookup.iter().map(|exchange| exchange.time).sum();
        Self {
            name,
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
    pub systems: [Figures; 3],
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { size, is_pinned, systems } = self;
        let cores =
            if *is_pinned { "one core" } else { "not pinned, so our set-up had more cores" };
        writeln!(
            f,
            "{size} of {RECORD_BYTES}-byte records; {cores}; medians of {TURNS} lookups\n"
        )?;
        let mut row = |what: &str, cell: fn(&Figures) -> String| {
            let cells = systems.iter().map(|system| format!("{:>13}", cell(system)));
            writeln!(f, "{what:<25}{}", String::from_iter(cells))
        };
        row("", |one| one.name.to_owned())?;
        row("servers", |one| one.servers.to_string())?;
        row("set-up", |one| format!("{:.2?}", one.set_up.time))?;
        row("server time, one server", |one| format!("{:.2?}", one.one_server))?;
        row("server time, all servers", |one| format!("{:.2?}", one.all_servers))?;
        row("query, to all servers", |one| bytes(one.sent))?;
        row("answer, from all servers", |one| bytes(one.received))?;
        row("hint or manifest", |one| bytes(one.set_up.download))?;
        writeln!(f, "\nThe peers need only one server. Ours needs several that do not collude.")
    }
}

fn bytes(count: usize) -> String {
    ByteSize(count as u64).to_string()
}
