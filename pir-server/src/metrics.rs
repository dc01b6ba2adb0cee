//! Counts of what a server has done.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::Mutex;

use crate::exposition::Exposition;

#[derive(Debug, Default)]
pub(crate) struct Metrics(Mutex<Counts>);

#[derive(Clone, Debug, Default)]
pub(crate) struct Counts {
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
