//! Measures a server from inside its process, in the same way for ours and for the baselines.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::timing::{memory, since};

/// What a server did since it was last asked.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Readings {
    /// For each request: from when all of it has arrived until its answer is ready to send.
    pub(super) times: Vec<f64>,
    pub(super) received: u64,
    pub(super) sent: u64,
    /// The bytes of its shares that it has read back since it started.
    pub(super) scrubbed: u64,
    /// The most memory seen beside mapped files.
    pub(super) peak_memory: Option<u64>,
}

#[derive(Clone)]
pub(super) struct Probe {
    /// A file that all the servers of a run lock, to have the machine one at a time.
    turn: PathBuf,
    state: Arc<Mutex<(bool, Readings)>>,
}

impl Probe {
    pub(super) fn start(turn: PathBuf) -> Self {
        let probe = Self { turn, state: Arc::default() };
        let state = probe.state.clone();
        std::thread::spawn(move || {
            while let Some(now) = memory("self", "RssAnon") {
                let mut state = state.lock();
                state.1.peak_memory = state.1.peak_memory.max(Some(now));
                drop(state);
                std::thread::sleep(Duration::from_millis(50));
            }
        });
        probe
    }

    /// Hands over the readings, and sets whether requests from now on wait to be alone.
    pub(super) fn take(&self, alone: bool) -> Readings {
        let mut state = self.state.lock();
        let fresh = Readings { peak_memory: state.1.peak_memory, ..Readings::default() };
        std::mem::replace(&mut *state, (alone, fresh)).1
    }

    /// Times `work`, which gives its result and the bytes of its answer.
    pub(super) async fn watch<T>(
        &self,
        received: usize,
        work: impl Future<Output = (T, usize)>,
    ) -> T {
        let (alone, path) = (self.state.lock().0, self.turn.clone());
        let wait = move || File::create(path).and_then(|file| file.lock().map(|()| file));
        let _turn = if alone { Some(tokio::task::spawn_blocking(wait).await) } else { None };
        let start = Instant::now();
        let (result, sent) = work.await;
        let readings = &mut self.state.lock().1;
        readings.times.push(since(start));
        readings.received += received as u64;
        readings.sent += sent as u64;
        result
    }
}
