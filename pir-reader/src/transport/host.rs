//! All that a reader takes from the program around it.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use pir_protocol::internal::{Ability, Request, Response};
use pir_protocol::{LinkError, ServerAddress, TableName, Version};

use crate::{Error, Fault, ServerFault, Tried, Unlike};

/// A reader's surroundings.
#[derive(Clone)]
pub struct Host {
    /// The way to the servers.
    pub transport: Arc<dyn Transport>,
    /// The clock, and a place for slow work.
    pub runtime: Arc<dyn Runtime>,
    /// Without one, the newest version seen is forgotten with the reader.
    pub cache: Option<Arc<dyn Cache>>,
    /// How long a server may be silent. The transport must keep to the same.
    pub timeout: Duration,
    /// Hears what happened on the way to a result. It must not block.
    pub listener: Arc<dyn Fn(Notice) + Send + Sync>,
}

/// A response other than a refusal, and the bytes that follow it.
pub type Reply = (Response, Box<dyn Body>);

/// Connections to servers. Both ends of each must have proved their pinned keys, since the
/// reader's privacy rests on each share reaching only its own seat. A reader who is not
/// [granted](crate::Credential::introduction) must introduce itself on each.
pub trait Transport: Send + Sync {
    /// Completes once there is an open connection.
    fn connect<'a>(&'a self, server: &'a ServerAddress) -> BoxFuture<'a, Result<(), LinkError>>;

    /// The ways that the last attempt to connect took, if it reached nobody.
    fn tried(&self, _server: &ServerAddress) -> Vec<Tried> {
        Vec::new()
    }

    /// Whether there is an open connection to `server`, and both ends have `ability`.
    fn can(&self, server: &ServerAddress, ability: Ability) -> bool;

    /// Sends one request, once. `work` is the time that the server may take beyond the time-out.
    /// Dropping the future withdraws the request.
    fn ask<'a>(
        &'a self,
        server: &'a ServerAddress,
        request: &'a Request,
        body: &'a [Bytes],
        work: Duration,
    ) -> BoxFuture<'a, Result<Reply, Fault>>;

    /// Closes every connection, so that the servers free their places at once.
    fn close(&self);
}

/// The raw bytes that follow a response.
pub trait Body: Send {
    /// How many more the server announced. It may have lied.
    fn remaining(&self) -> u64;

    /// The next `len`.
    fn read(&mut self, len: usize) -> BoxFuture<'_, Result<Vec<u8>, LinkError>>;
}

/// Time and threads.
pub trait Runtime: Send + Sync {
    /// The time since any fixed moment. It never goes back.
    fn now(&self) -> Duration;

    /// Completes once [`now`](Self::now) has reached `deadline`.
    fn sleep_until(&self, deadline: Duration) -> BoxFuture<'static, ()>;

    /// As [`sleep_until`](Self::sleep_until), and nothing meanwhile shows when earlier work ended.
    /// A runtime whose work holds up its packets must go on holding them up.
    fn hold_until(&self, deadline: Duration) -> BoxFuture<'static, ()> {
        self.sleep_until(deadline)
    }

    /// Starts work that blocks or takes long, where it holds up no request. Decoding takes longer
    /// for some keys, so a runtime that runs it in line lets servers time it between requests.
    fn run_aside(&self, work: Box<dyn FnOnce() + Send>);
}

/// What one reader keeps from run to run. Its methods may block, and report their own failures.
pub trait Cache: Send + Sync {
    /// The highest version of a table that was ever saved.
    fn load(&self, table: &TableName) -> Option<Kept>;

    /// The sealed manifest of a version that the highest one rests on.
    fn segment(&self, table: &TableName, version: Version) -> Option<Vec<u8>>;

    /// Keeps a sealed manifest, and the servers that it names. `segments` has its version and then
    /// those that it rests on. No other older one is needed any more.
    fn save(
        &self,
        table: &TableName,
        segments: &[Version],
        sealed: &[u8],
        servers: &[ServerAddress],
    );

    /// Notes that every seat has been asked for a version newer than this.
    fn confirm(&self, table: &TableName, version: Version);

    /// The servers that were saved. They are only hints.
    fn servers(&self) -> Vec<ServerAddress>;
}

/// A version in a [`Cache`].
#[derive(Clone)]
pub struct Kept {
    /// No lower one will do, even if the manifest is lost.
    pub version: Version,
    /// Its manifest, or nothing if that is lost.
    pub sealed: Vec<u8>,
    /// Whether [`Cache::confirm`] was called for it.
    pub is_confirmed: bool,
}

/// Something that happened on the way to a result.
#[derive(Debug)]
pub enum Notice {
    /// A server failed or lied, and the work went on without it.
    Bypassed(ServerFault),
    /// The table's key has these columns, and a key that was looked up has fewer parts.
    PartialKey(Vec<String>),
    /// A key is absent, but is not spelled as the table's are.
    UnlikeKey(Unlike),
    /// A table's hints could not be set up. Ordinary queries serve until a later try succeeds.
    HintsFailed(TableName, Error),
}

impl Host {
    pub(crate) fn tell(&self, notice: Notice) {
        (self.listener)(notice);
    }

    /// How long to wait for a server that can be done without.
    #[doc(hidden)]
    pub fn grace(&self) -> Duration {
        self.timeout / 5
    }

    /// The time at which `wait` will have passed.
    pub(crate) fn after(&self, wait: Duration) -> Duration {
        self.runtime.now().saturating_add(wait)
    }

    pub(crate) fn sleep(&self, wait: Duration) -> BoxFuture<'static, ()> {
        self.runtime.sleep_until(self.after(wait))
    }

    /// The result of `work`, unless `deadline` comes first.
    pub(crate) async fn before<T>(
        &self,
        deadline: Duration,
        work: impl Future<Output = T>,
    ) -> Option<T> {
        tokio::select! {
            biased;
            result = work => Some(result),
            () = self.runtime.sleep_until(deadline) => None,
        }
    }
}

/// Starts `work` with [`Runtime::run_aside`], at once, and gives its result.
pub fn aside<T: Send + 'static, W: FnOnce() -> T + Send + 'static>(
    runtime: &dyn Runtime,
    work: W,
) -> impl Future<Output = T> + use<T, W> {
    let (done, outcome) = tokio::sync::oneshot::channel();
    runtime.run_aside(Box::new(|| drop(done.send(catch_unwind(AssertUnwindSafe(work))))));
    async {
        match outcome.await {
            Ok(outcome) => outcome.unwrap_or_else(|panic| resume_unwind(panic)),
            // The runtime is shutting down, and is about to drop this task too.
            Err(_) => std::future::pending().await,
        }
    }
}
