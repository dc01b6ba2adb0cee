//! What the global options make of a command: its home, its role, and its temporary folder.

use std::cell::{Cell, OnceCell};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use pir_client::{Credential, Event, Options, Owner, Reader, Transport};
use tempfile::TempDir;

use crate::failure::Failure;
use crate::remedy::advised;
use crate::terminal::{self, Progress};

#[derive(clap::Args)]
#[command(next_help_heading = "Global options")]
pub(crate) struct Global {
    /// Folder for keys and caches [default: the platform's data folder]
    #[arg(long, global = true, env = "PIR_HOME", hide_env_values = true, value_name = "DIR")]
    home: Option<PathBuf>,
    /// Act as this reader, not as the owner
    #[arg(
        long,
        global = true,
        env = "PIR_CREDENTIAL",
        hide_env_values = true,
        value_name = "FILE"
    )]
    credential: Option<PathBuf>,
    /// How long a server may be silent
    #[arg(
        long,
        global = true,
        env = "PIR_TIMEOUT",
        hide_env_values = true,
        value_name = "SECONDS"
    )]
    #[arg(default_value = "5", value_parser = seconds)]
    timeout: Duration,
    /// udp, tcp, or auto, which tries UDP and then TCP
    #[arg(long, global = true, env = "PIR_TRANSPORT", hide_env_values = true, value_name = "T")]
    #[arg(default_value = "auto")]
    transport: Transport,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.001..=3600.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected seconds, from 0.001 to 3600")
}

pub(crate) struct Context {
    global: Global,
    pub(crate) progress: Progress,
    /// Whoever has been connected, to say goodbye at the end.
    owner: OnceCell<Owner>,
    reader: OnceCell<Reader>,
    is_closed: Cell<bool>,
    /// Outlives the runtime, so that nothing can write to it after it is removed.
    scratch: Arc<OnceLock<TempDir>>,
}

impl Context {
    pub(crate) fn new(global: Global) -> Self {
        let (owner, reader, is_closed, scratch) = Default::default();
        Self { global, progress: Progress::new(), owner, reader, is_closed, scratch }
    }

    pub(crate) fn owner(&self) -> Result<&Owner, Failure> {
        self.owner_with(self.options())
    }

    fn owner_with(&self, options: Options) -> Result<&Owner, Failure> {
        let owner = Owner::open(self.owner_home()?, options)?;
        Ok(self.owner.get_or_init(|| owner))
    }

    pub(crate) async fn reader(&self) -> Result<&Reader, Failure> {
        self.reader_with(self.options()).await
    }

    pub(crate) async fn reader_with(&self, options: Options) -> Result<&Reader, Failure> {
        let reader = match &self.global.credential {
            Some(path) => {
                Reader::new(Credential::read(path)?, options.cache(self.home()?.join("cache")))
            }
            None => self.owner_with(options)?.reader().await?,
        };
        Ok(self.reader.get_or_init(|| reader))
    }

    pub(crate) fn owner_home(&self) -> Result<PathBuf, Failure> {
        if self.global.credential.is_some() {
            return Err(Failure::NotOwner);
        }
        self.home()
    }

    fn home(&self) -> Result<PathBuf, Failure> {
        let default = || Some(directories::BaseDirs::new()?.data_local_dir().join("pir"));
        self.global.home.clone().or_else(default).ok_or(Failure::NoHome)
    }

    /// Where a large table is sorted. The system's own temporary folder is often held in memory, so
    /// it is the home unless the user has named another.
    pub(crate) fn sorting_folder(&self) -> Option<PathBuf> {
        let named = std::env::var_os("TMPDIR").filter(|folder| !folder.is_empty());
        named.map(PathBuf::from).or_else(|| self.home().ok().filter(|home| home.is_dir()))
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.global.timeout
    }

    pub(crate) fn options(&self) -> Options {
        let progress = self.progress.clone();
        let options = self.sorting_folder().into_iter().fold(Options::new(), Options::scratch);
        let options = options.timeout(self.global.timeout).transport(self.global.transport);
        options.on_event(move |event| match event {
            Event::Progress { done, total, .. } => progress.advance(done, total),
            Event::Bypassed(fault) => progress.suspend(|| {
                terminal::warn(format_args!("{}; went on without it", advised(&fault)))
            }),
            Event::NotCleared(fault) => progress.suspend(|| {
                terminal::warn(format_args!(
                    "{}. It may go on serving what it holds until `pir status` reaches it",
                    advised(&fault)
                ));
            }),
            Event::CacheFailed(error) => progress.suspend(|| {
                terminal::warn(format_args!(
                    "cannot use the cache, so versions seen now are forgotten: {error}"
                ));
            }),
            Event::UnlikeKey(unlike) => progress.suspend(|| terminal::warn(unlike)),
            Event::PartialKey(columns) => terminal::warn(format_args!(
                "this table's keys have {} parts; type them as one word, with commas: {:.200}",
                columns.len(),
                pir_datasets::printable(&columns.join(","))
            )),
            Event::Caution(caution) => progress.suspend(|| terminal::warn(caution)),
            Event::CaughtUp(table, replica) => progress.suspend(|| {
                terminal::note(format_args!(
                    "Brought replica {} up to date on `{table}`.",
                    replica.at
                ))
            }),
            Event::Vector(warning) => progress.suspend(|| terminal::warn(warning)),
            Event::Batch { done, total, .. } => progress.count(done, total),
            Event::Resuming(fault) => progress.suspend(|| {
                terminal::warn(format_args!("{fault}. The upload goes on if it comes back"))
            }),
            Event::Waiting => {
                progress.suspend(|| terminal::note("Waiting for another pir command on this home."))
            }
            _ => {}
        })
    }

    /// A folder that is removed when the command ends, however it ends.
    pub(crate) fn scratch(&self) -> Result<&Path, Failure> {
        if let Some(made) = self.scratch.get() {
            return Ok(made.path());
        }
        let made = tempfile::Builder::new().prefix("pir-").tempdir();
        let made = made.map_err(Failure::system("make a temporary folder"))?;
        Ok(self.scratch.get_or_init(|| made).path())
    }

    /// Removes that folder from another thread, for a command that cannot end by itself.
    pub(crate) fn last_resort(&self) -> impl FnOnce() + Send + use<> {
        let scratch = Arc::downgrade(&self.scratch);
        move || {
            if let Some(folder) = scratch.upgrade().as_deref().and_then(OnceLock::get) {
                let _ = std::fs::remove_dir_all(folder);
            }
        }
    }

    pub(crate) fn has_scratch(&self) -> bool {
        self.scratch.get().is_some()
    }

    pub(crate) async fn close(&self) {
        if !self.is_closed.replace(true) {
            match (self.reader.get(), self.owner.get()) {
                (Some(reader), _) => reader.clone().close().await,
                (None, Some(owner)) => owner.clone().close().await,
                (None, None) => {}
            }
        }
        // Only now, since this waits for any results that are being printed.
        self.progress.clear();
    }
}

/// Runs work that blocks on a thread of its own, which an interrupt does not wait for.
pub(crate) async fn detached<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let (done, result) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || drop(done.send(work())));
    result.await.expect("the thread does not panic")
}
