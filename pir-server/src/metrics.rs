//! Counts of what a server has done.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use parking_lot::Mutex;

use crate::exposition::{Exposition, Histogram};

#[derive(Debug)]
pub(crate) struct Metrics(Mutex<Counts>);

impl Default for Metrics {
    fn default() -> Self {
        let started = UNIX_EPOCH.elapsed().unwrap_or_default();
        // Prometheus sees no rise in a counter's first sample, and one of these is worth an alert.
        let refusals = ["Full", "WriteFailed"].map(|reason| (reason.to_owned(), 0)).into();
        Self(Mutex::new(Counts { started, refusals, ..Counts::default() }))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Counts {
    started: Duration,
    pub(crate) latency: Histogram,
    pub(crate) scrubs: u64,
    pub(crate) scrubbed_bytes: u64,
    pub(crate) queries: u64,
    pub(crate) passes: u64,
    pub(crate) evaluations: u64,
    pub(crate) computing: Duration,
    pub(crate) failed_handshakes: u64,
    pub(crate) refusals: BTreeMap<String, u64>,
}

impl Counts {
    /// What a worker and a server both tell.
    pub(crate) fn exposition(&self) -> Exposition {
        let mut page = Exposition::default();
        page.labelled("build_info", "The release.", "version", [(env!("CARGO_PKG_VERSION"), 1)]);
        page.single("start_time_seconds", "When it started, since 1970.", self.started.as_secs());
        page.single("queries_total", "Queries computed.", self.queries);
        page.single("passes_total", "Passes over a share.", self.passes);
        page.single("compute_seconds_total", "Time spent in passes.", self.computing.as_secs_f64());
        page.single("failed_handshakes_total", "Handshakes that failed.", self.failed_handshakes);
        page
    }
}

impl Metrics {
    pub(crate) fn counts(&self) -> Counts {
        self.0.lock().clone()
    }

    pub(crate) fn count_pass(&self, queries: usize, took: Duration) {
        let mut counts = self.0.lock();
        counts.queries += queries as u64;
        counts.passes += 1;
        counts.computing += took;
    }

    pub(crate) fn count_answer(&self, took: Duration) {
        self.0.lock().latency.add(took);
    }

    pub(crate) fn count_scrub(&self) {
        self.0.lock().scrubs += 1;
    }

    pub(crate) fn count_scrubbed(&self, bytes: u64) {
        self.0.lock().scrubbed_bytes += bytes;
    }

    pub(crate) fn count_evaluations(&self, elements: usize) {
        self.0.lock().evaluations += elements as u64;
    }

    pub(crate) fn count_failed_handshake(&self) {
        self.0.lock().failed_handshakes += 1;
    }

    /// Keeps only the first word of `reason`, so that the labels are few.
    pub(crate) fn count_refusal(&self, mut reason: String) {
        reason.truncate(reason.find(' ').unwrap_or(reason.len()));
        *self.0.lock().refusals.entry(reason).or_default() += 1;
    }
}
