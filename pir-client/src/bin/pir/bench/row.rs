//! What is measured of one method on one size of table.

use serde::Serialize;

/// Times are in milliseconds, and bytes are payload over all servers.
#[derive(Clone, Default, Serialize)]
pub(super) struct Row {
    pub(super) method: String,
    pub(super) table_bytes: u64,
    /// The lookups behind the percentiles.
    pub(super) samples: usize,
    /// End to end, with all the servers and the client sharing this machine.
    pub(super) p50_ms: f64,
    pub(super) p99_ms: f64,
    /// Each server's median time for a lookup, while no other runs.
    pub(super) servers_alone_ms: Vec<f64>,
    /// Processor time, QUIC included. NaN where the system cannot tell it.
    pub(super) client_ms: f64,
    pub(super) bytes_up: u64,
    pub(super) bytes_down: u64,
    /// In batches of `batch_keys`, all on this machine.
    pub(super) lookups_per_second: f64,
    pub(super) batch_keys: usize,
    pub(super) load_ms: f64,
    pub(super) owner_peak_bytes: Option<u64>,
    pub(super) server_peak_bytes: Option<u64>,
    /// For the default scheme and field, what the ratios need.
    pub(super) against: Option<Against>,
}

#[derive(Clone, Serialize)]
pub(super) struct Against {
    pub(super) encoded_bytes: u64,
    pub(super) share_bytes: u64,
    /// Sending four shares over bare QUIC and syncing them, in turns with the load.
    pub(super) bare_load_ms: f64,
    /// What a delayed link adds to a lookup, in its own round trips.
    pub(super) round_trips: f64,
}

/// One result of a part that has no rows.
#[derive(Serialize)]
pub(super) struct Figure {
    pub(super) what: &'static str,
    pub(super) measured: f64,
}

impl Row {
    pub(super) const DIRECT: &str = "direct fetch";
    pub(super) const PLAIN: &str = "plain PIR";

    pub(super) fn payload(&self) -> f64 {
        (self.bytes_up + self.bytes_down) as f64
    }

    /// The mean over the servers.
    pub(super) fn server_ms(&self) -> f64 {
        self.servers_alone_ms.iter().sum::<f64>() / self.servers_alone_ms.len() as f64
    }
}
