//! The owner's jobs.

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

use pir_client::{
    Dataset, Error, Match, MatrixOptions, PolynomialOptions, Summary, TableOptions, Update,
};
use pyo3::prelude::*;

use crate::credential::Credential;
use crate::error::{parse, raise, usage};
use crate::job::{Job, Threads, aside};
use crate::reader::Reader;
use crate::settings::{Settings, Warnings};
use crate::source::{Reading, Source};

#[pyclass(frozen)]
pub(crate) struct Owner {
    inner: pir_client::Owner,
    home: PathBuf,
    threads: Threads,
    warnings: Warnings,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Layout {
    key: Vec<String>,
    by_row: bool,
    ignore_case: bool,
    matching: Option<String>,
    passwords: Option<String>,
    also_key: Vec<String>,
    split: Option<char>,
    range_end: Option<String>,
    audience: Option<String>,
    short_queries: bool,
    encrypt_records: bool,
    allow_lag: bool,
    quota: Option<i64>,
    max_shrink: Option<u8>,
}

#[pymethods]
impl Owner {
    #[new]
    fn new(py: Python<'_>, settings: &Settings, create: bool) -> PyResult<Self> {
        let Settings { home, options, threads, warnings } = settings;
        let open = if create { pir_client::Owner::init } else { pir_client::Owner::open };
        let inner = py.detach(|| open(home, options.clone())).map_err(raise)?;
        Ok(Self { inner, home: home.clone(), threads: *threads, warnings: warnings.clone() })
    }

    #[getter]
    fn id(&self) -> String {
        self.inner.id().to_string()
    }

    fn add_servers(&self, lines: Vec<String>, seat: Option<usize>) -> PyResult<Job> {
        let servers = lines.iter().map(|line| parse(line)).collect::<PyResult<Vec<_>>>()?;
        let owner = self.inner.clone();
        self.threads.job(async move { owner.add_servers(&servers, seat).await })
    }

    fn load(
        &self,
        name: String,
        source: Source,
        reading: Reading,
        layout: Layout,
        scheme: &str,
    ) -> PyResult<Job> {
        let mut options = TableOptions::default();
        (options.read, options.scratch) = (reading.options()?, Some(self.home.clone()));
        (options.key.columns, options.key.by_row) = (layout.key, layout.by_row);
        (options.key.ignore_case, options.short_queries) =
            (layout.ignore_case, layout.short_queries);
        options.max_shrink = layout.max_shrink;
        options.encrypt_records = layout.encrypt_records;
        options.allow_lag = layout.allow_lag;
        options.quota = quota_of(layout.quota)?;
        options.key.matching = match (&layout.matching, &layout.passwords) {
            (kind, None) => kind.as_deref().map(parse).transpose()?,
            (None, Some(digest)) => Some(Match::passwords(digest).map_err(usage)?),
            (Some(_), Some(_)) => return Err(usage("give match or passwords, and not both")),
        };
        options.key.also = layout.also_key;
        options.key.split = layout.split;
        options.key.range_end = layout.range_end;
        options.audience = layout.audience.as_deref().map(parse).transpose()?;
        self.load_with(name, scheme, move || Dataset::table(source.into(), &options))
    }

    fn load_matrix(
        &self,
        name: String,
        source: Source,
        reading: Reading,
        numbers: (bool, bool, Option<u16>),
        scheme: &str,
    ) -> PyResult<Job> {
        let mut options = MatrixOptions::default();
        options.read = reading.options()?;
        (options.modular, options.transpose, options.round) = numbers;
        self.load_with(name, scheme, move || Dataset::matrix(source.into(), &options))
    }

    fn load_polynomial(&self, name: String, source: Source, scheme: &str) -> PyResult<Job> {
        self.load_with(name, scheme, || {
            Dataset::polynomial(source.into(), &PolynomialOptions::default())
        })
    }

    fn update(
        &self,
        name: String,
        source: Option<Source>,
        reading: Reading,
        deleted: Vec<String>,
        since: Option<Source>,
        max_shrink: Option<u8>,
    ) -> PyResult<Job> {
        let mut update = deleted.into_iter().fold(Update::new(), Update::delete);
        if let Some(source) = source {
            update = update.file(source.into(), reading.options()?);
        }
        if let Some(old) = since {
            update = max_shrink.into_iter().fold(update.since(old.into()), Update::max_shrink);
        }
        let (owner, warnings) = (self.inner.clone(), self.warnings.clone());
        self.threads.job(async move {
            let done = owner.update(&name, update).await?;
            done.warnings.iter().for_each(|warning| warnings.add(warning));
            Ok((done.version.0, done.keys, done.records, done.deleted))
        })
    }

    fn grant(
        &self,
        reader: String,
        tables: Option<Vec<String>>,
        quota: Option<i64>,
    ) -> PyResult<Job> {
        let (owner, quota) = (self.inner.clone(), quota_of(quota)?);
        self.threads.job(async move {
            let tables = tables.as_deref().map(borrowed);
            owner.grant_with_quota(&reader, tables.as_deref(), quota).await.map(Credential)
        })
    }

    fn invite(
        &self,
        readers: Vec<String>,
        tables: Vec<String>,
        expires: Option<u64>,
        quota: Option<i64>,
    ) -> PyResult<Job> {
        let at = |seconds| UNIX_EPOCH.checked_add(Duration::from_secs(seconds));
        let expires = expires.map(|end| at(end).ok_or_else(|| usage("that expiry is too late")));
        let (owner, expires) = (self.inner.clone(), expires.transpose()?);
        let quota = quota_of(quota)?;
        self.threads.job(async move {
            let all = owner.invite_with_quota(&readers, &borrowed(&tables), expires, quota).await?;
            Ok(Vec::from_iter(all.into_iter().map(Credential)))
        })
    }

    fn invite_public(&self) -> PyResult<Job> {
        let owner = self.inner.clone();
        self.threads.job(aside(move || owner.invite_public().map(Credential)))
    }

    fn revoke(&self, reader: String) -> PyResult<Job> {
        let owner = self.inner.clone();
        self.threads.job(async move { owner.revoke(&reader).await })
    }

    fn reshare(&self, name: String) -> PyResult<Job> {
        let owner = self.inner.clone();
        self.threads.job(async move { Ok(owner.reshare(&name).await?.version.0) })
    }

    fn drop_table(&self, name: String) -> PyResult<Job> {
        let owner = self.inner.clone();
        self.threads.job(async move { owner.drop_table(&name).await })
    }

    fn reader(&self) -> PyResult<Job> {
        let (owner, threads) = (self.inner.clone(), self.threads);
        threads.job(async move { Ok(Reader::around(owner.reader().await?, threads)) })
    }

    fn close(&self) -> PyResult<Job> {
        let closed = self.inner.clone().close();
        self.threads.job(futures_util::FutureExt::map(closed, Ok))
    }
}

impl Owner {
    fn load_with(
        &self,
        name: String,
        scheme: &str,
        read: impl FnOnce() -> Result<Dataset, Error> + Send + 'static,
    ) -> PyResult<Job> {
        let (owner, warnings, scheme) = (self.inner.clone(), self.warnings.clone(), parse(scheme)?);
        self.threads.job(async move {
            let dataset = aside(read).await?;
            match dataset.summary() {
                Summary::Table(table) => {
                    table.warnings().iter().for_each(|said| warnings.add(said))
                }
                Summary::Matrix(matrix) => {
                    matrix.description.warnings.iter().for_each(|said| warnings.add(said));
                    if let Some(error) = &matrix.largest_error {
                        warnings.add(format_args!("rounding moves a result by at most {error} times its vector's largest magnitude"));
                    }
                }
                Summary::Polynomial(polynomial) => {
                    polynomial.warnings.iter().for_each(|said| warnings.add(said))
                }
                _ => {}
            }
            Ok(owner.load(&name, dataset, scheme).await?.version.0)
        })
    }
}

fn quota_of(given: Option<i64>) -> PyResult<Option<NonZeroU64>> {
    let positive = |number| u64::try_from(number).ok().and_then(NonZeroU64::new);
    given.map(|number| positive(number).ok_or_else(|| usage("a quota is at least 1"))).transpose()
}

fn borrowed(names: &[String]) -> Vec<&str> {
    names.iter().map(String::as_str).collect()
}
