//! A page's clock, and its one thread.

use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use pir_protocol::internal::runtime::{Instant, sleep};
use pir_reader::Runtime;

/// Far more than checking a signature or searching a column takes.
const LEAST_WORK: Duration = Duration::from_millis(4);

pub(crate) struct Clock(Instant);

impl Clock {
    pub(crate) fn new() -> Self {
        Self(Instant::now())
    }
}

impl Runtime for Clock {
    fn now(&self) -> Duration {
        self.0.elapsed()
    }

    fn sleep_until(&self, deadline: Duration) -> BoxFuture<'static, ()> {
        sleep(deadline.saturating_sub(self.now())).boxed()
    }

    fn hold_until(&self, deadline: Duration) -> BoxFuture<'static, ()> {
        while self.now() < deadline {}
        std::future::ready(()).boxed()
    }

    /// The work holds up every packet, so a server could time it. It is therefore drawn out to one
    /// of a few lengths, each twice the last.
    fn run_aside(&self, work: Box<dyn FnOnce() + Send>) {
        let (start, mut length) = (Instant::now(), LEAST_WORK);
        work();
        while length < start.elapsed() {
            length *= 2;
        }
        while start.elapsed() < length {}
    }
}
