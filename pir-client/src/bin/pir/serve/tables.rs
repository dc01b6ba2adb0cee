//! The reader as other threads use it, and what it has learned of each table.

use std::collections::BTreeMap;

use futures_util::FutureExt;
use futures_util::future::{join_all, try_join_all};
use parking_lot::Mutex;
use pir_client::{Error, Match, Reader, Scheme, TableName, Usage};
use pir_reader::internal::table::Asked;
use pir_reader::internal::{About, Answers};
use tokio::runtime::Handle;

use super::problem::{Code, Problem};

pub(super) struct Tables {
    reader: Reader,
    /// The runtime of the reader's connections.
    network: Handle,
    /// Those of `--range`.
    ranges: Vec<TableName>,
    /// Each that has answered, until the servers say that it is gone.
    known: Mutex<BTreeMap<TableName, About>>,
}

impl Tables {
    pub(super) fn new(reader: Reader, mut ranges: Vec<TableName>) -> Self {
        ranges.sort();
        ranges.dedup();
        Self { reader, network: Handle::current(), ranges, known: Mutex::default() }
    }

    pub(super) fn known(&self) -> BTreeMap<TableName, About> {
        self.known.lock().clone()
    }

    pub(super) async fn look_up(
        &self,
        table: &TableName,
        keys: Vec<Asked>,
    ) -> Result<Answers, Problem> {
        let (reader, name) = (self.reader.clone(), table.clone());
        let answers = self.run(async move { reader.look_up(name.as_str(), keys).await }).await;
        self.note(table, answers, |answers| &answers.about)
    }

    /// As it was last seen.
    pub(super) async fn about(&self, table: &TableName) -> Result<About, Problem> {
        let known = self.known.lock().get(table).cloned();
        match known {
            Some(about) => Ok(about),
            // Callers who come together share the download of the manifest.
            None => Ok(self.look_up(table, Vec::new()).await?.about),
        }
    }

    /// As it is now, if a lookup could be made.
    pub(super) async fn probe(&self, table: &TableName) -> Result<About, Problem> {
        let (reader, name) = (self.reader.clone(), table.clone());
        let about = self.run(async move { reader.snapshot(name.as_str()).await?.probe().await });
        self.note(table, about.await, |about| about)
    }

    /// The tables of `--range` that have this kind of hash. There is at least one.
    pub(super) async fn ranges_of(&self, kind: Match) -> Result<Vec<TableName>, Problem> {
        // A lookup shows that a table has another kind by now, but none is made in one that is left out.
        let has_kind = async |table| match self.about(table).await?.matching == Some(kind) {
            true => Ok(true),
            false => self.probe_range(table).await.map(|about| about.matching == Some(kind)),
        };
        let fits = try_join_all(Vec::from_iter(self.ranges.iter().map(has_kind))).await?;
        let fitting = self.ranges.iter().zip(fits).filter(|(_, fits)| *fits);
        let fitting = Vec::from_iter(fitting.map(|(table, _)| table.clone()));
        Some(fitting).filter(|fitting| !fitting.is_empty()).ok_or_else(|| {
            let cause = format!("no table of --range was loaded with {}", kind.option());
            Problem::new(Code::NoRangeTable, cause)
        })
    }

    /// Whether every table of `--range` can be read, and every other that has been and still exists.
    pub(super) async fn check(&self) -> Result<(), Problem> {
        let others = Vec::from_iter(self.known().into_keys().filter(|t| !self.ranges.contains(t)));
        let probe = async |table| match self.probe(table).await {
            Err(problem) if problem.may_pass() => Err(problem),
            _ => Ok(()),
        };
        tokio::try_join!(
            try_join_all(Vec::from_iter(self.ranges.iter().map(|table| self.probe_range(table)))),
            try_join_all(Vec::from_iter(others.iter().map(probe)))
        )?;
        if self.known.lock().is_empty() { self.check_connections().await } else { Ok(()) }
    }

    async fn probe_range(&self, table: &TableName) -> Result<About, Problem> {
        let about = self.probe(table).await?;
        let lack = match (about.kind().has_passwords(), about.is_encrypted) {
            (true, false) => return Ok(about),
            (false, _) => "was not loaded with --passwords, as --range needs",
            (true, true) => "has encrypted records, and so no ranges for --range",
        };
        Err(Problem::new(Code::NoRangeTable, format!("`{table}` {lack}")))
    }

    /// Only a table tells which server has which seat. Until there is one, as many servers must
    /// answer as the usual scheme needs.
    async fn check_connections(&self) -> Result<(), Problem> {
        let session = self.reader.session().clone();
        let connect = async move {
            let links = session.known_links().await;
            let made = join_all(Vec::from_iter(links.iter().map(|link| link.connect()))).await;
            let failed =
                links.iter().zip(made).filter_map(|(link, made)| Some((link, made.err()?)));
            let faults = Vec::from_iter(failed.map(|(link, error)| link.blame(error)));
            match links.len() {
                0 => Err(Error::from(Usage::NoServers)),
                all if all - faults.len() < all.min(Scheme::default().seats()) => {
                    Err(Error::Unavailable(faults))
                }
                _ => Ok(()),
            }
        };
        Ok(self.run(connect).await?)
    }

    /// Dropping the result withdraws the work.
    fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> impl Future<Output = T> {
        let (work, result) = work.remote_handle();
        self.network.spawn(work);
        result
    }

    fn note<T>(
        &self,
        table: &TableName,
        outcome: Result<T, Error>,
        about: impl Fn(&T) -> &About,
    ) -> Result<T, Problem> {
        let (outcome, mut known) = (outcome.map_err(Problem::from), self.known.lock());
        match outcome.as_ref().map(about) {
            Ok(about) if known.get(table).is_some_and(|seen| seen.version >= about.version) => {}
            Ok(about) => drop(known.insert(table.clone(), about.clone())),
            Err(problem) if problem.may_pass() => {}
            Err(_) => drop(known.remove(table)),
        }
        outcome
    }
}
