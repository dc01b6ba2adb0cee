//! Settings that readers and owners share, and what they hear while they wait.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use pir_datasets::Warning;
use pir_protocol::internal::limits;
use pir_protocol::{FileError, InvalidValue, ServerAddress, TableName};
use pir_reader::ServerFault;

use crate::{Caution, Error, Unlike};

/// Settings for a [`Reader`](crate::Reader) or an [`Owner`](crate::Owner).
#[derive(Clone)]
pub struct Options {
    pub(crate) timeout: Duration,
    pub(crate) transport: Transport,
    pub(crate) cache: Option<PathBuf>,
    pub(crate) scratch: Option<PathBuf>,
    listener: Arc<dyn Fn(Event) + Send + Sync>,
}

impl Options {
    /// A time-out of five seconds, no cache on disk, and no listener.
    pub fn new() -> Self {
        Self {
            timeout: Duration::from_secs(5),
            transport: Transport::Auto,
            cache: None,
            scratch: None,
            listener: Arc::new(drop),
        }
    }

    /// How long a server may be silent, up to an hour. A transfer that makes progress goes on.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout.min(limits::LONGEST_SILENCE);
        self
    }

    /// How to reach servers. TCP goes through the proxy that `HTTPS_PROXY` and `NO_PROXY` give.
    pub fn transport(mut self, transport: Transport) -> Self {
        self.transport = transport;
        self
    }

    /// Keeps sealed manifests in this folder. That saves a download, and carries the newest
    /// version seen from one run to the next, so that servers cannot all go back to an older
    /// one. An owner's default is in its home.
    pub fn cache(mut self, folder: impl Into<PathBuf>) -> Self {
        self.cache = Some(folder.into());
        self
    }

    /// Where an owner sorts what does not fit in memory, in `export`, `update` and `reshare`. The
    /// default is its home. Nothing readable is written there, and nothing is left.
    pub fn scratch(mut self, folder: impl Into<PathBuf>) -> Self {
        self.scratch = Some(folder.into());
        self
    }

    /// Calls `listener` with warnings and progress. It must not block.
    pub fn on_event(mut self, listener: impl Fn(Event) + Send + Sync + 'static) -> Self {
        self.listener = Arc::new(listener);
        self
    }

    pub(crate) fn tell(&self, event: Event) {
        (self.listener)(event);
    }

    pub(crate) fn caution(&self, caution: Caution) {
        self.tell(Event::Caution(caution));
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Options");
        fields.field("timeout", &self.timeout).field("cache", &self.cache).finish_non_exhaustive()
    }
}

/// What carries the connections to servers. Their security is the same on each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// UDP, and TCP too if that has not connected within a quarter of a second.
    #[default]
    Auto,
    /// Only UDP.
    Udp,
    /// Only the tunnel: on the server's own TCP port, or at its web URL.
    Tcp,
}

impl FromStr for Transport {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        match text {
            "auto" => Ok(Self::Auto),
            "udp" => Ok(Self::Udp),
            "tcp" => Ok(Self::Tcp),
            _ => Err(InvalidValue::Transport),
        }
    }
}

/// Something that happened on the way to a result.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// A server failed or lied, and the work went on without it.
    Bypassed(ServerFault),
    /// The cache cannot be used, so another run will not know which versions this one saw.
    CacheFailed(FileError),
    /// The table's key has these columns, and a key that was looked up has fewer parts.
    PartialKey(Vec<String>),
    /// Another process is changing the owner's home, and this one waits for it.
    Waiting,
    /// Shares are on their way to or from the servers.
    #[non_exhaustive]
    Progress {
        /// Bytes of one share so far.
        done: u64,
        /// Bytes of one share in all.
        total: u64,
    },
    /// A server that was removed, or that a table has left, could not be told. It may still serve
    /// what it holds, to the readers that it knows of.
    NotCleared(ServerFault),
    /// Something to check about a vector's file, such as how many of its variants matched.
    Vector(Warning),
    /// A long upload has lost this server. It waits for it, and then goes on from the last part.
    Resuming(ServerFault),
    /// Something that the owner's user should hear of.
    Caution(Caution),
    /// A key is absent, but is not spelled as the table's are.
    UnlikeKey(Unlike),
    /// A table's hints could not be set up. Ordinary queries serve until a later try succeeds.
    HintsFailed(TableName, Error),
    /// A replica that was behind on this table has been given what it lacked.
    CaughtUp(TableName, ServerAddress),
    /// A batch is on its way, in parts.
    #[non_exhaustive]
    Batch {
        /// The vectors whose products have been verified.
        done: usize,
        /// All of them.
        total: usize,
    },
}
