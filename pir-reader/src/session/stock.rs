//! The hints that one reader holds on one table, and how far their set-up is.

use std::sync::Arc;
use std::time::Duration;

use msvc_core::internal::hints::Hints;
use pir_protocol::Version;
use tokio::sync::{Mutex, watch};

use crate::Error;
use crate::formats::manifest::Manifest;

pub struct Stock {
    /// A fork copies the hints, and the copies must never be spent.
    process: u32,
    /// A hinted request holds the lock until it ends, so that one is in flight at a time.
    pub(crate) held: Arc<Mutex<Vec<Held>>>,
    pub(crate) state: watch::Sender<State>,
}

/// Hints, whole or still arriving, with the one segment that their seed serves.
pub(crate) struct Held<T = Hints> {
    pub(crate) segment: Arc<Manifest>,
    pub(crate) hints: T,
    pub(crate) width: usize,
    /// When the seed has served long enough.
    pub(crate) until: Duration,
}

#[derive(Default)]
pub(crate) struct State {
    pub(crate) memory: u64,
    /// The newest version that a lookup has been on.
    pub(crate) seen: Version,
    /// The version that `missing` is for, unless something has changed since it was worked out.
    pub(crate) planned: Option<Version>,
    /// What all the hints of that version take.
    pub(crate) bytes: u64,
    /// The part of them that has yet to arrive.
    pub(crate) missing: f64,
    /// Whether a lookup has had to drop the hints, so that the next set-up must wait.
    pub(crate) is_lost: bool,
    /// What has stopped the last try.
    pub(crate) failure: Option<Error>,
}

impl Stock {
    pub(crate) fn new() -> Self {
        let state = watch::Sender::new(State { missing: 1.0, ..State::default() });
        Self { process: std::process::id(), held: Arc::default(), state }
    }

    pub(crate) fn is_in_its_process(&self) -> bool {
        self.process == std::process::id()
    }

    /// From 0 to 1.
    pub fn progress(&self) -> f64 {
        1.0 - self.state.borrow().missing
    }

    pub fn bytes(&self) -> u64 {
        self.state.borrow().bytes
    }

    /// Waits until the newest version seen has all its hints, or a try has failed.
    pub async fn ready(&self) -> Result<(), Error> {
        let is_over =
            |state: &State| state.failure.is_some() || !state.is_stale() && state.missing == 0.0;
        let mut changes = self.state.subscribe();
        let state = changes.wait_for(is_over).await.expect("the sender is borrowed");
        state.failure.clone().map_or(Ok(()), Err)
    }
}

impl<T> Held<T> {
    /// The seats are compared too, since a server that has had the seed must never be asked.
    pub(crate) fn serves(&self, segment: &Manifest, now: Duration) -> bool {
        self.segment.version == segment.version
            && self.segment.outline.seats == segment.outline.seats
            && now < self.until
    }
}

impl State {
    pub(crate) fn is_stale(&self) -> bool {
        self.planned < Some(self.seen)
    }
}
