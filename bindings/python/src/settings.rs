//! What a reader and an owner are made with, and the warnings that they gather.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use pir_client::{Event, Options};
use pyo3::prelude::*;

use crate::error::{parse, usage};
use crate::job::Threads;

#[pyclass(frozen)]
pub(crate) struct Settings {
    pub(crate) home: PathBuf,
    pub(crate) options: Options,
    pub(crate) threads: Threads,
    pub(crate) warnings: Warnings,
}

#[derive(Clone, Default)]
pub(crate) struct Warnings(Arc<Mutex<Vec<String>>>);

#[pymethods]
impl Settings {
    #[new]
    fn new(home: Option<PathBuf>, timeout: f64, transport: &str) -> PyResult<Self> {
        if !(0.001..=3600.0).contains(&timeout) {
            return Err(usage("the timeout is in seconds, from 0.001 to 3600"));
        }
        let named = || std::env::var_os("PIR_HOME").filter(|home| !home.is_empty()).map(Into::into);
        let usual = || Some(directories::BaseDirs::new()?.data_local_dir().join("pir"));
        let home = home.or_else(named).or_else(usual);
        let home =
            home.ok_or_else(|| usage("there is no data folder for this user; pass a home"))?;

        let warnings = Warnings::default();
        let heard = warnings.clone();
        let options = Options::new().timeout(Duration::from_secs_f64(timeout));
        let options = options.transport(parse(transport)?).on_event(move |event| heard.hear(event));
        Ok(Self {
            home: std::path::absolute(home)?,
            options,
            threads: Threads::current()?,
            warnings,
        })
    }

    fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.warnings.0.lock())
    }
}

impl Warnings {
    pub(crate) fn add(&self, warning: impl Display) {
        self.0.lock().push(warning.to_string());
    }

    fn hear(&self, event: Event) {
        match event {
            Event::Bypassed(fault) => self.add(format_args!("{fault}; went on without it")),
            Event::NotCleared(fault) => {
                self.add(format_args!("{fault}. It may go on serving what it holds"))
            }
            Event::CacheFailed(error) => {
                self.add(format_args!(
                    "cannot use the cache, so versions seen now are forgotten: {error}"
                ));
            }
            Event::PartialKey(columns) => {
                self.add(format_args!(
                    "this table's keys have the parts {columns:?}; join them with commas"
                ));
            }
            Event::UnlikeKey(unlike) => self.add(unlike),
            Event::HintsFailed(table, error) => {
                self.add(format_args!("no hints on `{table}` for now: {error}"));
            }
            Event::Caution(caution) => self.add(caution),
            Event::Vector(warning) => self.add(warning),
            _ => {}
        }
    }
}
