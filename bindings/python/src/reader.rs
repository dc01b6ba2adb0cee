//! The reader's jobs.

use pir_client::{Record, Vector};
use pyo3::prelude::*;

use crate::credential::Credential;
use crate::job::{Job, Threads};
use crate::settings::Settings;
use crate::source::{Reading, Source};

#[pyclass(frozen)]
pub(crate) struct Reader {
    pub(crate) inner: pir_client::Reader,
    pub(crate) threads: Threads,
}

#[pymethods]
impl Reader {
    #[new]
    fn new(credential: &Credential, settings: &Settings) -> Self {
        let options = settings.options.clone().cache(settings.home.join("cache"));
        let inner = pir_client::Reader::new(credential.0.clone(), options);
        Self { inner, threads: settings.threads }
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

    fn apply(
        &self,
        matrix: String,
        vector: Source,
        reading: Reading,
        missing_as_zero: bool,
    ) -> PyResult<Job> {
        let (reader, vector) =
            (self.inner.clone(), Vector::from_file(vector.into(), reading.options()?));
        self.threads.job(async move {
            let product = reader.apply(&matrix, vector.missing_as_zero(missing_as_zero)).await?;
            Ok((product.values, product.labels))
        })
    }

    fn evaluate(&self, polynomial: String, point: Vec<(String, String)>) -> PyResult<Job> {
        let reader = self.inner.clone();
        self.threads.job(async move {
            let point = Vec::from_iter(point.iter().map(|(name, value)| (&name[..], &value[..])));
            reader.evaluate(&polynomial, &point).await
        })
    }

    fn close(&self) -> PyResult<Job> {
        let closed = self.inner.clone().close();
        self.threads.job(futures_util::FutureExt::map(closed, Ok))
    }
}
