//! One server: a connection that is made when needed, and requests with deadlines.

use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;
use pir_protocol::frame::{self, Body};
use pir_protocol::quic::{self, Close};
use pir_protocol::{
    Identity, LinkError, Refusal, Request, Response, ServerAddress, TableName, Version, limits,
};
use quinn::{Connection, RecvStream, SendStream};
use tokio::time::{Instant, sleep, timeout};

use crate::{Fault, ServerFault};

/// A failure to connect stands this long, so that the steps of one command wait for it once.
const FAILURE_STANDS: Duration = Duration::from_secs(1);
/// For this long after a failure, or a lie, the seat's other servers are asked first.
const DOUBT: Duration = Duration::from_secs(30);
const DOUBT_AFTER_LIE: Duration = Duration::from_secs(3600);

type Attempt = Shared<BoxFuture<'static, (Result<Connection, LinkError>, Instant)>>;

pub(crate) struct Link {
    pub(crate) address: ServerAddress,
    identity: Identity,
    timeout: Duration,
    attempt: Mutex<Option<Attempt>>,
    doubted_until: Mutex<Instant>,
}

impl Link {
    pub(super) fn new(address: ServerAddress, identity: Identity, timeout: Duration) -> Self {
        Self {
            address,
            identity,
            timeout,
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
        let (mut send, receive) = self.open().await?;
        // A server that refuses stops reading, and then its response tells why.
        if frame::send(&mut send, request, body, self.timeout + work).await
            == Err(LinkError::Stalled)
        {
            return Err(LinkError::Stalled.into());
        }
        let unsent = body.iter().map(Bytes::len).sum::<usize>().min(quic::READER_WINDOW as usize);
        response(request, receive, self.timeout + work + frame::transfer_time(unsent)).await
    }

    /// Asks for a change, and waits until it is on the server's disk.
    pub(crate) async fn change(&self, request: &Request, body: &[Bytes]) -> Result<(), Fault> {
        match self.ask(request, body, self.disk_patience()).await? {
            (Response::Done, _) => Ok(()),
            _ => Err(LinkError::Malformed.into()),
        }
    }

    /// How long a disk may keep a server silent. A dead one is noticed sooner, by QUIC.
    pub(crate) fn disk_patience(&self) -> Duration {
        6 * self.timeout
    }

    /// The version that the server says is the newest.
    pub(crate) async fn current(&self, table: &TableName) -> Result<Version, Fault> {
        match self.ask(&Request::Current { table: table.clone() }, &[], Duration::ZERO).await? {
            (Response::Current(version), _) => Ok(version),
            _ => Err(LinkError::Malformed.into()),
        }
    }

    pub(crate) async fn open(&self) -> Result<(SendStream, RecvStream), LinkError> {
        let connection = self.connection().await?;
        let streams = timeout(self.timeout, connection.open_bi()).await;
        streams.map_err(|_| LinkError::Stalled)?.map_err(|error| quic::classify(&error))
    }

    /// The open connection, or a new one. Callers share a handshake, which outlives their wait.
    pub(crate) async fn connection(&self) -> Result<Connection, LinkError> {
        let attempt = {
            let mut attempt = self.attempt.lock();
            attempt.take_if(|attempt| match attempt.clone().now_or_never() {
                Some((Ok(connection), _)) => connection.close_reason().is_some(),
                Some((Err(_), ended)) => ended.elapsed() > FAILURE_STANDS,
                None => false,
            });
            attempt.get_or_insert_with(|| self.dial()).clone()
        };
        attempt.await.0
    }

    fn dial(&self) -> Attempt {
        let (address, identity, timeout) =
            (self.address.clone(), self.identity.clone(), self.timeout);
        let task = tokio::spawn(async move {
            (quic::connect(&address, &identity, timeout).await, Instant::now())
        });
        task.map(|ended| ended.unwrap_or((Err(LinkError::Lost), Instant::now()))).boxed().shared()
    }

    /// Closes the connection, so that the server frees its place at once.
    pub(super) fn close(&self) {
        if let Some((Ok(connection), _)) =
            self.attempt.lock().take().and_then(FutureExt::now_or_never)
        {
            Close::Done.apply(&connection);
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

/// Reads the response to `request`, and makes a refusal an error.
pub(crate) async fn response(
    request: &Request,
    stream: RecvStream,
    patience: Duration,
) -> Result<(Response, Body), Fault> {
    let limit = match request {
        Request::Status => limits::OWNER_MESSAGE_BYTES,
        _ => limits::READER_MESSAGE_BYTES,
    };
    match frame::receive(stream, limit, patience).await? {
        (Response::Refused(refusal), _) => Err(refusal.into()),
        reply => Ok(reply),
    }
}

/// Decides whether a fault is worth another try on the same server, and paces the tries.
pub(super) struct Retry {
    start: Instant,
    timeout: Duration,
    tries: u32,
}

impl Retry {
    pub(super) fn new(timeout: Duration) -> Self {
        Self { start: Instant::now(), timeout, tries: 0 }
    }

    pub(super) fn allows(&self, fault: Fault) -> bool {
        match fault {
            Fault::Refused(Refusal::Busy | Refusal::RateLimited) => {
                self.start.elapsed() < self.timeout
            }
            // A server that has restarted resets the old connection at once.
            Fault::Link(LinkError::Lost) => {
                self.tries == 0 && self.start.elapsed() < self.timeout / 2
            }
            _ => false,
        }
    }

    pub(super) async fn pause(&mut self) {
        sleep(Duration::from_millis(4 << self.tries.min(8))).await;
        self.tries += 1;
    }
}
