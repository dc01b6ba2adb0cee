//! Reads the shares back, slowly and for ever, so that a server finds damage before a reader does.

use std::sync::{Arc, Weak};
use std::time::Duration;

use pir_protocol::TableName;
use tokio::sync::watch;
use tokio::time::sleep;

use crate::Config;
use crate::metrics::Metrics;
use crate::store::{Holding, Store, on_disk};

/// Between two passes, so that a server with small tables is mostly idle.
const REST: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(crate) struct Scrub {
    bytes_per_second: u64,
    /// Only the benchmark sets it, to see what the reading costs.
    pub(crate) is_paused: watch::Sender<bool>,
}

impl Scrub {
    pub(crate) fn new(config: &Config) -> Self {
        let usual = 8 << 20;
        // A store's provider may charge for the traffic.
        #[cfg(feature = "cluster")]
        let usual = if config.cluster.is_some() { 256 << 10 } else { usual };
        Self {
            bytes_per_second: config.scrub_rate.unwrap_or(usual).max(1),
            is_paused: watch::Sender::new(false),
        }
    }

    /// It never ends.
    pub(crate) async fn run(&self, store: &Store, metrics: &Metrics) {
        loop {
            for (table, segment) in store.in_use() {
                let is_damaged = self.is_damaged(&segment, metrics).await;
                if let Some((segment, is_damaged)) = segment.upgrade().zip(is_damaged)
                    && on_disk(move || Ok(segment.judge(is_damaged))).await == Ok(true)
                {
                    report(&table, is_damaged);
                }
            }
            metrics.count_scrub();
            sleep(REST).await;
        }
    }

    /// `None` if some of it could not be read for another reason, or it was removed meanwhile.
    async fn is_damaged(&self, segment: &Weak<Holding>, metrics: &Metrics) -> Option<bool> {
        let size = |own: Arc<Holding>| (own.shares.pages(), own.geometry().seat_bytes(own.seat()));
        let (pages, bytes) = segment.upgrade().map(size)?;
        let pause =
            Duration::from_secs_f64(bytes as f64 / pages as f64 / self.bytes_per_second as f64);
        let mut verdict = Some(false);
        for page in 0..pages {
            sleep(pause).await;
            self.is_paused.subscribe().wait_for(|is_paused| !is_paused).await.ok()?;
            let segment = segment.upgrade()?;
            match on_disk(move || Ok(segment.shares.is_sound(page))).await.ok()? {
                Some(true) => metrics.count_scrubbed(bytes / pages),
                Some(false) => return Some(true),
                None => verdict = None,
            }
        }
        verdict
    }
}

fn report(table: &TableName, is_damaged: bool) {
    if is_damaged {
        tracing::error!(
            %table,
            "a share is damaged, so the table is refused; the owner's `pir reshare` mends it"
        );
    } else {
        tracing::info!(%table, "a damaged share is sound again");
    }
}
