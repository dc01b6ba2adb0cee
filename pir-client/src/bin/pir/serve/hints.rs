//! The tables of `--hints`: starting their set-ups, and telling how far they are.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use pir_client::{Error, Fault, Hints, Reader, TableName};
use pir_protocol::internal::ByteSize;

use super::problem::{Code, Problem};
use crate::terminal::note;

/// How often the log tells of a first set-up that is still running.
const REPORTS: Duration = Duration::from_secs(5);

pub(super) struct Hinted(Vec<Arc<Table>>);

struct Table {
    name: TableName,
    hints: Hints,
    /// Until the first set-up has ended, or has shown that there can be none.
    is_awaited: AtomicBool,
}

impl Hinted {
    /// The tables share the memory equally.
    pub(super) async fn start(
        reader: &Reader,
        mut names: Vec<TableName>,
        memory: u64,
    ) -> Result<Self, Error> {
        names.sort();
        names.dedup();
        let (each, mut tables) = (memory / names.len().max(1) as u64, Vec::new());
        for name in names {
            let hints = reader.use_hints(name.as_str(), each).await?;
            let table = Arc::new(Table { name, hints, is_awaited: true.into() });
            tokio::spawn(table.clone().follow());
            tables.push(table);
        }
        Ok(Self(tables))
    }

    pub(super) fn progress(&self) -> impl Iterator<Item = (&TableName, f64)> {
        self.0.iter().map(|table| (&table.name, table.hints.progress()))
    }

    pub(super) fn check(&self) -> Result<(), Problem> {
        let awaited = self.0.iter().find(|table| table.is_awaited.load(Relaxed));
        awaited.map_or(Ok(()), |table| Err(Problem::new(Code::Unavailable, table.report())))
    }
}

impl Table {
    async fn follow(self: Arc<Self>) {
        let start = Instant::now();
        let is_too_old = |fault: Fault| matches!(fault, Fault::TooOldFor(_));
        loop {
            match tokio::time::timeout(REPORTS, self.hints.ready()).await {
                Ok(Ok(())) => break note(self.summary(start.elapsed())),
                Ok(Err(Error::Usage(_))) => break,
                Ok(Err(error)) if error.faults().iter().any(|one| is_too_old(one.fault)) => break,
                Ok(Err(_)) => tokio::time::sleep(Duration::from_millis(250)).await,
                Err(_) => note(self.report()),
            }
        }
        self.is_awaited.store(false, Relaxed);
    }

    fn summary(&self, took: Duration) -> String {
        let (name, took) = (&self.name, took.as_secs_f64());
        match self.hints.bytes() {
            0 => format!("`{name}` is too small to need hints, and gets them if it grows."),
            bytes => format!("Set up {} of hints on `{name}` in {took:.1} s.", ByteSize(bytes)),
        }
    }

    fn report(&self) -> String {
        let percent = (100.0 * self.hints.progress()).floor();
        format!("the set-up of hints on `{}` is at {percent}%", self.name)
    }
}
