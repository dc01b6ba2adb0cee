//! How long a request to the store may stand still, and how often it is made again.
//!
//! The library repeats no conditional write after a reset, and no request after a stall.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use crate::StoreProblem;

/// Short enough for a second try within a gateway's lease. It doubles with each stall.
const FIRST_ALLOWANCE: Duration = Duration::from_secs(3);
/// A body that is slower than this counts as stalled.
const SLOWEST_BYTES_PER_SECOND: f64 = 1e6;
/// Tries go on for this long, and there are at least three.
const PERSISTENCE: Duration = Duration::from_secs(10);
const LEAST_TRIES: u32 = 3;

/// The pauses between the tries of one thing.
pub(super) struct Pauses {
    start: Instant,
    tries: u32,
}

impl Pauses {
    pub(super) fn new() -> Self {
        Self { start: Instant::now(), tries: 0 }
    }

    /// Waits before another try, unless it is time to give up.
    pub(super) async fn allow_another(&mut self) -> bool {
        self.tries += 1;
        let goes_on = self.tries < LEAST_TRIES || self.start.elapsed() < PERSISTENCE;
        if goes_on {
            sleep(Duration::from_millis(50 << self.tries.min(5))).await;
        }
        goes_on
    }
}

/// Makes `request` until it succeeds, or fails in a way that no other try would mend.
pub(super) async fn patiently<T, F: Future<Output = Result<T, StoreProblem>>>(
    request: impl Fn(Allowance) -> F,
) -> Result<T, StoreProblem> {
    let mut pauses = Pauses::new();
    loop {
        match request(Allowance(FIRST_ALLOWANCE * (1 << pauses.tries.min(2)))).await {
            Err(StoreProblem::Failed(_)) if pauses.allow_another().await => {}
            outcome => return outcome,
        }
    }
}

/// What one try may take, beside the time for its bytes.
#[derive(Clone, Copy)]
pub(super) struct Allowance(Duration);

impl Allowance {
    pub(super) async fn limit<T>(
        self,
        bytes: usize,
        step: impl Future<Output = T>,
    ) -> Result<T, StoreProblem> {
        let limit = self.0 + Duration::from_secs_f64(bytes as f64 / SLOWEST_BYTES_PER_SECOND);
        let stalled =
            |_| StoreProblem::Failed(format!("it did not answer within {} s", limit.as_secs()));
        timeout(limit, step).await.map_err(stalled)
    }
}
