//! Work that runs without the interpreter's lock, and that its caller can wait for or give up.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use pir_client::Error;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use tokio::runtime::{Builder, Runtime};
use tokio::task::AbortHandle;
use tokio::time::timeout;

use crate::error::{raise, usage};

/// How soon Ctrl-C is noticed.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// Makes a result into Python's objects, once the lock is held again.
type Finish = Box<dyn FnOnce(Python<'_>) -> PyResult<Py<PyAny>> + Send>;

/// The threads of one process. A fork copies none of them, so its child needs its own.
#[derive(Clone, Copy)]
pub(crate) struct Threads {
    process: u32,
    runtime: &'static Runtime,
}

#[pyclass(frozen)]
pub(crate) struct Job {
    threads: Threads,
    work: Mutex<Option<BoxFuture<'static, Finish>>>,
    started: Mutex<Option<AbortHandle>>,
    outcome: Arc<Mutex<Option<Finish>>>,
}

impl Threads {
    pub(crate) fn current() -> PyResult<Self> {
        static LATEST: Mutex<Option<Threads>> = Mutex::new(None);
        let (mut latest, process) = (LATEST.lock(), std::process::id());
        if let Some(threads) = latest.filter(|threads| threads.process == process) {
            return Ok(threads);
        }
        let runtime = Builder::new_multi_thread().thread_name("pir").enable_all().build()?;
        Ok(*latest.insert(Self { process, runtime: Box::leak(Box::new(runtime)) }))
    }

    pub(crate) fn job<T: for<'py> IntoPyObject<'py> + Send + 'static>(
        self,
        work: impl Future<Output = Result<T, Error>> + Send + 'static,
    ) -> PyResult<Job> {
        if self.process != std::process::id() {
            return Err(usage(
                "this object was made before a fork; make a new one in this process",
            ));
        }
        let work = work.map(|outcome| -> Finish {
            Box::new(move |py| outcome.map_err(raise)?.into_py_any(py))
        });
        let (started, outcome) = Default::default();
        Ok(Job { threads: self, work: Mutex::new(Some(work.boxed())), started, outcome })
    }
}

#[pymethods]
impl Job {
    /// Runs it on this thread. A signal whose handler raises an exception withdraws it.
    fn wait(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        let mut work = self.take()?;
        let finish = py.detach(|| {
            let _entered = self.threads.runtime.enter();
            loop {
                match self.threads.runtime.block_on(timeout(SIGNAL_INTERVAL, &mut work)) {
                    Ok(finish) => return Ok(finish),
                    Err(_) => {
                        if let Err(signal) = Python::attach(|py| py.check_signals()) {
                            drop(work);
                            return Err(signal);
                        }
                    }
                }
            }
        });
        finish?(py)
    }

    /// Runs it in the background, and then calls `on_end` from another thread.
    fn start(&self, on_end: Py<PyAny>) -> PyResult<()> {
        let (work, outcome) = (self.take()?, self.outcome.clone());
        let task = self.threads.runtime.spawn(async move {
            // After a panic there is no outcome, but the caller must still wake.
            let finish = std::panic::AssertUnwindSafe(work).catch_unwind().await;
            *outcome.lock() = finish.ok();
            // The wait for the interpreter's lock must not hold up the connections.
            tokio::task::spawn_blocking(move || Python::try_attach(|py| drop(on_end.call0(py))));
        });
        *self.started.lock() = Some(task.abort_handle());
        Ok(())
    }

    fn result(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        let finish = self.outcome.lock().take();
        finish.ok_or_else(|| pyo3::exceptions::PyRuntimeError::new_err("it has no result"))?(py)
    }

    fn cancel(&self) {
        self.started.lock().iter().for_each(AbortHandle::abort);
    }
}

impl Job {
    fn take(&self) -> PyResult<BoxFuture<'static, Finish>> {
        self.work.lock().take().ok_or_else(|| usage("it has already run"))
    }
}

/// Runs work that blocks where it holds up neither a connection nor Ctrl-C.
pub(crate) async fn aside<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let ended = tokio::task::spawn_blocking(work).await;
    ended.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
}
