//! One server: a connection that is made when needed, and requests on it.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;
use pir_protocol::frame::Body;
use pir_protocol::pace::{Line, Uplink};
use pir_protocol::quic::{self, Close};
use pir_protocol::{
    Identity, LinkError, Refusal, Request, Response, ServerAddress, TableName, Version,
};
use tokio::time::{Instant, sleep};

use super::Exchange;
use crate::{Fault, ServerFault};

/// A failure to connect stands this long, so that the steps of one command wait for it once.
const FAILURE_STANDS: Duration = Duration::from_secs(1);
/// For this long after a failure, or a lie, the seat's other servers are asked first.
const DOUBT: Duration = Duration::from_secs(30);
const DOUBT_AFTER_LIE: Duration = Duration::from_secs(3600);

type Attempt = Shared<BoxFuture<'static, (Result<Arc<Line>, LinkError>, Instant)>>;

pub(crate) struct Link {
    pub(crate) address: ServerAddress,
    identity: Identity,
    timeout: Duration,
    uplink: Arc<Uplink>,
    attempt: Mutex<Option<Attempt>>,
    doubted_until: Mutex<Instant>,
}

impl Link {
    pub(super) fn new(
        address: ServerAddress,
        identity: Identity,
        timeout: Duration,
        uplink: Arc<Uplink>,
    ) -> Self {
        Self {
            address,
            identity,
            timeout,
            uplink,
            attempt: Mutex::new(None),
            doubted_until: Instant::now().into(),
        }
    }

    /// Asks what can safely be asked twice, and does so again while the server is only busy.
    pub(crate) async fn ask(
        &self,
        request: &Request,
        body: &[Bytes],
        work: Duration,
    ) -> Result<(Response, Body), Fault> {
        let mut retry = Retry::new(self.timeout);
        loop {
            match self.ask_once(request, body, work).await {
                Err(fault) if retry.allows(fault) => retry.pause().await,
                outcome => return outcome,
            }
        }
    }

    /// One request. `work` is the time that the server may take beyond the usual time-out.
    pub(crate) async fn ask_once(
        &self,
        request: &Request,
        body: &[Bytes],
        work: Duration,
    ) -> Result<(Response, Body), Fault> {
        let len = body.iter().map(|part| part.len() as u64).sum();
        let mut exchange = self.open(request, len, work).await?;
        exchange.write(body.to_vec()).await?;
        exchange.finish(Duration::ZERO).await
    }

    /// Begins a request whose body has `len` bytes.
    pub(crate) async fn open(
        &self,
        request: &Request,
        len: u64,
        work: Duration,
    ) -> Result<Exchange, LinkError> {
        Exchange::open(&self.line().await?, request, len, self.timeout + work).await
    }

    /// Asks for a change, and waits until it is on the server's disk.
    pub(crate) async fn change(&self, request: &Request, body: &[Bytes]) -> Result<(), Fault> {
        match self.ask(request, body, self.disk_patience()).await? {
            (Response::Done, _) => Ok(()),
            _ => Err(LinkError::Malformed.into()),
        }
    }

    /// How much longer a disk may keep a server from answering. A dead one is noticed sooner, by QUIC.
    pub(crate) fn disk_patience(&self) -> Duration {
        5 * self.timeout
    }

    /// The version that the server says is the newest.
    pub(crate) async fn current(&self, table: &TableName) -> Result<Version, Fault> {
        match self.ask(&Request::Current { table: table.clone() }, &[], Duration::ZERO).await? {
            (Response::Current(version), _) => Ok(version),
            _ => Err(LinkError::Malformed.into()),
        }
    }

    /// Whether the server says that it has never had `version`, and is at an older one.
    pub(super) async fn denies(&self, table: &TableName, version: Version) -> bool {
        // A server looks for the version before it refuses a request of no queries.
        let request = Request::Query { table: table.clone(), version, count: 0 };
        let outcome = self.ask(&request, &[], Duration::ZERO).await;
        matches!(outcome, Err(Fault::Refused(Refusal::OtherVersion { current })) if current < version)
    }

    /// The open connection, or a new one. Callers share a handshake, which outlives their wait.
    pub(crate) async fn line(&self) -> Result<Arc<Line>, LinkError> {
        let attempt = {
            let mut attempt = self.attempt.lock();
            attempt.take_if(|attempt| match attempt.clone().now_or_never() {
                Some((Ok(line), _)) => line.connection.close_reason().is_some(),
                Some((Err(_), ended)) => ended.elapsed() > FAILURE_STANDS,
                None => false,
            });
            attempt.get_or_insert_with(|| self.dial()).clone()
        };
        attempt.await.0
    }

    fn dial(&self) -> Attempt {
        let (address, identity) = (self.address.clone(), self.identity.clone());
        let (timeout, uplink) = (self.timeout, self.uplink.clone());
        let task = tokio::spawn(async move {
            let connection = quic::connect(&address, &identity, timeout).await;
            (connection.map(|connection| Line::new(connection, Some(uplink))), Instant::now())
        });
        task.map(|ended| ended.unwrap_or((Err(LinkError::Lost), Instant::now()))).boxed().shared()
    }

    /// Closes the connection, so that the server frees its place at once.
    pub(super) fn close(&self) {
        if let Some((Ok(line), _)) = self.attempt.lock().take().and_then(FutureExt::now_or_never) {
            Close::Done.apply(&line.connection);
        }
    }

    /// Names the server with its fault, and puts it behind its seat's other servers for a time.
    pub(crate) fn blame(&self, fault: impl Into<Fault>) -> ServerFault {
        let fault = fault.into();
        let until = Instant::now() + if fault.is_lie() { DOUBT_AFTER_LIE } else { DOUBT };
        let mut doubted_until = self.doubted_until.lock();
        *doubted_until = until.max(*doubted_until);
        ServerFault { server: self.address.clone(), fault }
    }

    pub(super) fn is_doubted(&self) -> bool {
        *self.doubted_until.lock() > Instant::now()
    }
}

/// Decides whether a fault is worth another try on the same server, and paces the tries.
pub(super) struct Retry {
    timeout: Duration,
    /// The time-out runs from here, since the first try may have been a long transfer.
    first_fault: Option<Instant>,
    tries: u32,
}

impl Retry {
    pub(super) fn new(timeout: Duration) -> Self {
        Self { timeout, first_fault: None, tries: 0 }
    }

    pub(super) fn allows(&self, fault: Fault) -> bool {
        match fault {
            Fault::Refused(Refusal::Busy | Refusal::RateLimited) => {
                self.first_fault.is_none_or(|first| first.elapsed() < self.timeout)
            }
            // A server resets a connection from before its restart, and a stream that it has shed.
            Fault::Link(LinkError::Lost) => self.tries == 0,
            _ => false,
        }
    }

    pub(super) async fn pause(&mut self) {
        self.first_fault.get_or_insert_with(Instant::now);
        sleep(Duration::from_millis(4 << self.tries.min(8))).await;
        self.tries += 1;
    }
}
