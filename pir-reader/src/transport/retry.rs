//! Whether a fault is worth another try on the same server, and how long to wait before it.

use std::time::Duration;

use pir_protocol::{LinkError, Refusal};

use crate::Fault;

pub(crate) struct Retry {
    timeout: Duration,
    /// The time-out runs from the first fault, since the first try may have been a long transfer.
    deadline: Option<Duration>,
    tries: u32,
}

impl Retry {
    pub(crate) fn new(timeout: Duration) -> Self {
        Self { timeout, deadline: None, tries: 0 }
    }

    pub(crate) fn allows(&self, fault: Fault, now: Duration) -> bool {
        match fault {
            Fault::Refused(Refusal::Busy | Refusal::RateLimited) => {
                self.deadline.is_none_or(|deadline| now < deadline)
            }
            // A server resets a connection from before its restart, and a stream that it has shed.
            Fault::Link(LinkError::Lost) => self.tries == 0,
            _ => false,
        }
    }

    pub(crate) fn pause(&mut self, now: Duration) -> Duration {
        self.deadline.get_or_insert(now.saturating_add(self.timeout));
        self.tries += 1;
        Duration::from_millis(2 << self.tries.min(9))
    }
}
