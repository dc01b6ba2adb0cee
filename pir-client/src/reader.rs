//! The reader on this machine: QUIC, a cache folder, and vectors from files.

use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use pir_datasets::internal::Batch;
use pir_datasets::{Input, ReadOptions};
use pir_protocol::Id;
use pir_protocol::internal::quic::Carrier;
use pir_reader::internal::table::{Asked, Typed};
use pir_reader::internal::{About, Answers, Fetched, Session, Upkeep, parse_name};
use pir_reader::quic::Quic;
use pir_reader::{Product, Products, Record};
use tokio::task::JoinSet;

use crate::batch::read_points;
use crate::host::{self, blocking};
use crate::pool::Pool;
use crate::{Credential, Error, Event, Hints, Options, Vector, Vectors};

/// The name of a batch's column of labels, and the label of each row.
type Labels = Option<(String, Vec<String>)>;

/// Asks the servers, and returns only what it has verified.
///
/// It connects when first used and keeps its connections, so later lookups take one round
/// trip. Clones share them. Its methods need a Tokio runtime.
///
/// Lookups in one table that wait at the same time are pooled into one call, which costs a server
/// little more than one of them. Each still has a result of its own. A list of more than 1,024
/// keys goes by itself.
///
/// # Errors
/// Each method gives [`Error::Lied`] or [`Error::Unavailable`] when some seat has no server
/// that answers truly, and [`Error::Usage`] for a name that is unknown or of another kind.
#[derive(Clone)]
pub struct Reader {
    inner: pir_reader::Reader,
    pool: Arc<Pool>,
    /// The work behind each table's hints, which ends with the last clone.
    upkeep: Arc<Mutex<JoinSet<()>>>,
    quic: Arc<Quic>,
    id: Id,
    options: Options,
}

impl Reader {
    /// The reader that `credential` was made for.
    pub fn new(credential: Credential, options: Options) -> Self {
        let (id, identity) = (credential.id(), credential.0.identity());
        let name = credential.0.cache_name();
        let (host, quic) =
            host::new(identity, credential.0.introduction(), Carrier::LightUdp, &name, &options);
        Self::around(pir_reader::Reader::new(credential.0, host), quic, id, options)
    }

    pub(crate) fn around(
        inner: pir_reader::Reader,
        quic: Arc<Quic>,
        id: Id,
        options: Options,
    ) -> Self {
        Self { pool: Pool::new(inner.clone()), upkeep: Arc::default(), inner, quic, id, options }
    }

    /// The records of `key`, in file order. None at all is a verified "no such key".
    ///
    /// A table that [matches](crate::Match) gives those of every entry that covers the key, the most
    /// specific first.
    pub async fn get(&self, table: &str, key: &str) -> Result<Vec<Record>, Error> {
        Ok(self.get_many(table, &[key]).await?.pop().unwrap_or_default())
    }

    /// The records of each key, all from one version of the table. Servers answer a thousand
    /// keys in a few passes, and learn only how many there are.
    pub async fn get_many(
        &self,
        table: &str,
        keys: &[impl AsRef<str> + Sync],
    ) -> Result<Vec<Vec<Record>>, Error> {
        self.records(table, Typed::Keys.all(keys)).await
    }

    /// The same for passwords, on a table of [their hashes](crate::Match::passwords). Each is hashed
    /// here, exactly as it is, and no error repeats one.
    pub async fn get_passwords(
        &self,
        table: &str,
        passwords: &[impl AsRef<str> + Sync],
    ) -> Result<Vec<Vec<Record>>, Error> {
        self.records(table, Typed::Passwords.all(passwords)).await
    }

    async fn records(&self, table: &str, keys: Vec<Asked>) -> Result<Vec<Vec<Record>>, Error> {
        let answers = self.look_up(table, keys).await?;
        Ok(answers.into_records(self.session(), &false.into()).collect::<Result<_, _>>()?)
    }

    /// A result for each key by itself, for the `pir` command.
    #[doc(hidden)]
    pub async fn look_up(&self, table: &str, keys: Vec<Asked>) -> Result<Answers, Error> {
        Ok(self.pool.look_up(table, keys).await?)
    }

    /// For the `pir` command.
    #[doc(hidden)]
    pub fn session(&self) -> &Arc<Session> {
        &self.inner.session
    }

    /// For a list whose results are too many to hold at once.
    pub async fn snapshot(&self, table: &str) -> Result<Snapshot<'_>, Error> {
        Ok(Snapshot(self.inner.snapshot(table).await?))
    }

    /// Keeps hints on a table in at most `memory` bytes, with which a lookup of a few keys reads
    /// only a small part of it. On a table of 1 GiB, 100 MB make that 30 to 40 times cheaper.
    ///
    /// The set-up runs in the background, and again after a merge. Ordinary queries serve meanwhile.
    /// Hints must not be copied, so do not use them in a virtual machine that may be restored
    /// twice from one snapshot. The child of a fork goes without them.
    ///
    /// # Errors
    /// [`Error::Usage`] at once, if this reader or this table cannot have hints. Servers that fail
    /// are tried again, and each failure is an [`Event::HintsFailed`].
    pub async fn use_hints(&self, table: &str, memory: u64) -> Result<Hints, Error> {
        let (stock, upkeep) = Upkeep::start(self.session(), parse_name(table)?, memory).await?;
        if let Some(upkeep) = upkeep {
            self.upkeep.lock().spawn(upkeep.run());
        }
        Ok(Hints(stock))
    }

    /// The names of the columns that make a table's key; none if it is keyed by position.
    pub async fn key_columns(&self, table: &str) -> Result<Vec<String>, Error> {
        Ok(self.inner.key_columns(table).await?)
    }

    /// The product of a matrix and `vector`, exactly.
    pub async fn apply(&self, matrix: &str, vector: Vector) -> Result<Product, Error> {
        let read = |len, labels| async move {
            let mut vector = blocking(move || vector.read(len, labels)).await?;
            vector.warnings.drain(..).for_each(|said| self.options.tell(Event::Vector(said)));
            Ok(vector)
        };
        self.inner.apply(matrix, read).await
    }

    /// The product with each of `vectors`, all from one version of the matrix. They share the
    /// servers' passes over it, and none is sent unless all can be.
    pub async fn apply_batch(&self, matrix: &str, vectors: Vectors) -> Result<Products, Error> {
        let mut labels = None;
        let read = |wanted| self.read_batch(move || vectors.read(&wanted), &mut labels);
        let mut products = self.inner.apply_all(matrix, read, &self.progress()).await?;
        products.vector_labels = labels;
        Ok(products)
    }

    /// The value of a polynomial modulo q, in decimal. `point` gives each variable a decimal integer.
    pub async fn evaluate(
        &self,
        polynomial: &str,
        point: &[(&str, &str)],
    ) -> Result<String, Error> {
        Ok(self.inner.evaluate(polynomial, point).await?)
    }

    /// Its true value, as a decimal or else as `p/q`. `point` gives each variable a decimal or such a
    /// fraction, and is refused before anything is sent if the value might not fit the field.
    pub async fn evaluate_exact(
        &self,
        polynomial: &str,
        point: &[(&str, &str)],
    ) -> Result<String, Error> {
        Ok(self.inner.evaluate_one(polynomial, point, true).await?)
    }

    /// The value at the point in each row of a file, and any labels of the rows, for the `pir` command.
    #[doc(hidden)]
    pub async fn evaluate_file(
        &self,
        polynomial: &str,
        (input, options): (Input, ReadOptions),
        is_exact: bool,
    ) -> Result<(Vec<String>, Labels), Error> {
        let mut labels = None;
        let read =
            |wanted| self.read_batch(move || read_points(input, &options, &wanted), &mut labels);
        let values = self.inner.evaluate_all(polynomial, read, is_exact, &self.progress()).await?;
        Ok((values, labels))
    }

    async fn read_batch<T: Send + 'static>(
        &self,
        read: impl FnOnce() -> Result<(T, Batch), Error> + Send + 'static,
        labels: &mut Labels,
    ) -> Result<T, Error> {
        let (rows, batch) = blocking(read).await?;
        batch.warnings.into_iter().for_each(|said| self.options.tell(Event::Vector(said)));
        *labels = batch.labels;
        Ok(rows)
    }

    fn progress(&self) -> impl Fn(usize, usize) + Sync {
        |done, total| self.options.tell(Event::Batch { done, total })
    }

    /// The bytes of all packets on its open connections, both ways, for the benchmark.
    #[doc(hidden)]
    pub fn traffic(&self) -> u64 {
        let (sent, received) = self.quic.traffic();
        sent + received
    }

    /// Tells the servers that it is done. Call it before the process exits; until they notice,
    /// abandoned connections count against the reader's limit. It first waits a few
    /// milliseconds, so that its time does not show how long the last result took to decode.
    pub async fn close(self) {
        self.upkeep.lock().abort_all();
        self.inner.close().await;
    }
}

/// Looks a long list up a part at a time, in the version that its first part finds current.
///
/// Servers see how long the program takes between two parts.
#[derive(Debug)]
pub struct Snapshot<'a>(pir_reader::Snapshot<'a>);

impl Snapshot<'_> {
    /// Says how many keys its parts will have in all, so that a list which would pass a quota is
    /// refused before any of it is counted.
    #[must_use]
    pub fn expecting(self, keys: usize) -> Self {
        Self(self.0.expecting(keys))
    }

    /// As [`Reader::get_many`]. It gives [`Usage::Changed`](crate::Usage::Changed) if the servers
    /// no longer keep the version of the earlier results.
    pub async fn get_many(
        &mut self,
        keys: &[impl AsRef<str> + Sync],
    ) -> Result<Vec<Vec<Record>>, Error> {
        Ok(self.0.get_many(keys).await?)
    }

    /// The half of that which servers can time, for the `pir` command.
    #[doc(hidden)]
    pub async fn fetch(&mut self, keys: Vec<Asked>) -> Result<Fetched, Error> {
        Ok(self.0.fetch(keys).await?)
    }

    /// Whether a lookup could be made now, for the `pir` command.
    #[doc(hidden)]
    pub async fn probe(self) -> Result<About, Error> {
        Ok(self.0.probe().await?)
    }

    /// Tells the listener of each server that the lookups had to do without.
    pub fn finish(self) {
        self.0.finish();
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("id", &self.id).finish_non_exhaustive()
    }
}
