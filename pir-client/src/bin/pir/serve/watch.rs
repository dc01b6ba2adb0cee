//! What an operator sees: counts, and a log of failures. Neither depends on a key or on a result.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pir_client::ServerFault;
use pir_server::internal::{Exposition, Histogram};

use super::problem::{Code, Problem};
use crate::remedy::advised;
use crate::terminal;

/// A line of the log is not repeated sooner.
const QUIET: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Watch {
    counts: Mutex<Counts>,
    said: Mutex<HashMap<String, Instant>>,
}

#[derive(Default)]
struct Counts {
    keys: u64,
    lookups: Histogram,
    errors: BTreeMap<Code, u64>,
    /// These two are by the server's address.
    lies: BTreeMap<String, u64>,
    outages: BTreeMap<String, u64>,
}

impl Watch {
    pub(super) fn answered(&self, keys: usize, took: Duration) {
        let mut counts = self.counts.lock();
        counts.keys += keys as u64;
        counts.lookups.add(took);
    }

    pub(super) fn failed(&self, problem: &Problem) {
        *self.counts.lock().errors.entry(problem.code).or_default() += 1;
        if problem.code != Code::OverQuota {
            problem.servers.iter().for_each(|fault| self.count(fault));
        }
        if problem.code.status().is_server_error() {
            self.warn(problem.to_string());
        }
    }

    pub(super) fn bypassed(&self, fault: &ServerFault) {
        self.count(fault);
        self.warn(format!("{}; went on without it", advised(fault)));
    }

    pub(super) fn warn(&self, message: String) {
        let mut said = self.said.lock();
        said.retain(|_, when| when.elapsed() < QUIET);
        if !said.contains_key(&message) {
            said.insert(message.clone(), Instant::now());
            drop(said);
            terminal::warn(message);
        }
    }

    pub(super) fn exposition(&self) -> Exposition {
        let (counts, mut page) = (self.counts.lock(), Exposition::default());
        page.single("serve_keys_total", "Keys and ranges that were answered.", counts.keys);
        page.histogram(
            "serve_lookup_seconds",
            "Time until an answer is verified.",
            &counts.lookups,
        );
        page.labelled("serve_errors_total", "Requests with no result.", "code", &counts.errors);
        page.labelled("serve_lies_total", "Lookups that met a lie.", "server", &counts.lies);
        let help = "Lookups that met a server that was down or refused.";
        page.labelled("serve_outages_total", help, "server", &counts.outages);
        page
    }

    fn count(&self, fault: &ServerFault) {
        let mut counts = self.counts.lock();
        let by_server = if fault.fault.is_lie() { &mut counts.lies } else { &mut counts.outages };
        *by_server.entry(fault.server.at.to_string()).or_default() += 1;
    }
}
