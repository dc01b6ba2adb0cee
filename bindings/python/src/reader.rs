//! The reader's jobs.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use pir_client::{Hints, Record, Vector, Vectors};
use pyo3::prelude::*;

use crate::credential::Credential;
use crate::job::{Job, Threads};
use crate::settings::Settings;
use crate::source::{Reading, Source};

#[pyclass(frozen)]
pub(crate) struct Reader {
    inner: pir_client::Reader,
    threads: Threads,
    hints: Arc<Mutex<HashMap<String, Hints>>>,
}

impl Reader {
    pub(crate) fn around(inner: pir_client::Reader, threads: Threads) -> Self {
        Self { inner, threads, hints: Arc::default() }
    }
}

#[pymethods]
impl Reader {
    #[new]
    fn new(credential: &Credential, settings: &Settings) -> Self {
        let options = settings.options.clone().cache(settings.home.join("cache"));
        let inner = pir_client::Reader::new(credential.0.clone(), options);
        Self::around(inner, settings.threads)
    }

    /// Each record is JSON text.
    fn get_many(&self, table: String, keys: Vec<String>, passwords: bool) -> PyResult<Job> {
        let reader = self.inner.clone();
        self.threads.job(async move {
            let found = match passwords {
                true => reader.get_passwords(&table, &keys).await?,
                false => reader.get_many(&table, &keys).await?,
            };
            let as_json = |records: &Vec<_>| Vec::from_iter(records.iter().map(Record::to_json));
            Ok(Vec::from_iter(found.iter().map(as_json)))
        })
    }

    fn use_hints(&self, table: String, memory: u64, wait: bool) -> PyResult<Job> {
        let (reader, all) = (self.inner.clone(), self.hints.clone());
        self.threads.job(async move {
            let hints = reader.use_hints(&table, memory).await?;
            all.lock().insert(table, hints.clone());
            if wait { hints.ready().await } else { Ok(()) }
        })
    }

    fn hints_progress(&self, table: &str) -> f64 {
        self.hints.lock().get(table).map_or(0.0, Hints::progress)
    }

    fn apply(
        &self,
        matrix: String,
        vector: Source,
        reading: Reading,
        missing_as_zero: bool,
        round: Option<u16>,
    ) -> PyResult<Job> {
        let vector = Vector::from_file(vector.into(), reading.options()?);
        let (reader, vector) =
            (self.inner.clone(), vector.missing_as_zero(missing_as_zero).round(round));
        self.threads.job(async move {
            let product = reader.apply(&matrix, vector).await?;
            Ok((vec![product.values], product.labels, None::<()>, product.largest_error, false))
        })
    }

    fn apply_batch(
        &self,
        matrix: String,
        vectors: Source,
        reading: Reading,
        missing_as_zero: bool,
        round: Option<u16>,
    ) -> PyResult<Job> {
        let vectors = Vectors::from_file(vectors.into(), reading.options()?);
        let (reader, vectors) =
            (self.inner.clone(), vectors.missing_as_zero(missing_as_zero).round(round));
        self.threads.job(async move {
            let all = reader.apply_batch(&matrix, vectors).await?;
            let names = all.vector_labels.map(|(_, labels)| labels);
            Ok((all.values, all.labels, names, all.largest_error, all.is_modular))
        })
    }

    fn evaluate(
        &self,
        polynomial: String,
        point: Vec<(String, String)>,
        exact: bool,
    ) -> PyResult<Job> {
        let reader = self.inner.clone();
        self.threads.job(async move {
            let point = Vec::from_iter(point.iter().map(|(name, value)| (&name[..], &value[..])));
            match exact {
                true => reader.evaluate_exact(&polynomial, &point).await,
                false => reader.evaluate(&polynomial, &point).await,
            }
        })
    }

    fn close(&self) -> PyResult<Job> {
        let closed = self.inner.clone().close();
        self.threads.job(futures_util::FutureExt::map(closed, Ok))
    }
}
