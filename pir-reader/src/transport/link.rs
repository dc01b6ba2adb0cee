//! One server: requests to it, when to repeat them, and how far it is trusted.

use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use pir_protocol::internal::{Request, Response};
use pir_protocol::{LinkError, Refusal, ServerAddress, TableName, Version};
use rand::RngExt;

use crate::random::fresh_rng;
use crate::transport::retry::Retry;
use crate::{Fault, Host, Reply, ServerFault};

/// For this long after a failure, or a lie, the seat's other servers are asked first.
const DOUBT: Duration = Duration::from_secs(30);
const DOUBT_AFTER_LIE: Duration = Duration::from_secs(3600);
/// How many time-outs a request waits for its turn.
const QUEUED_TIMEOUTS: u32 = 24;

pub struct Link {
    pub address: ServerAddress,
    host: Host,
    /// Whether its reader is a stranger, the only kind of caller that a server may queue.
    may_be_queued: bool,
    doubted_until: Mutex<Duration>,
}

impl Link {
    pub(crate) fn new(address: ServerAddress, host: Host, may_be_queued: bool) -> Self {
        Self { address, host, may_be_queued, doubted_until: Mutex::default() }
    }

    pub async fn connect(&self) -> Result<(), LinkError> {
        self.host.transport.connect(&self.address).await
    }

    /// Asks what can safely be asked twice, and does so again while the server is only busy.
    pub async fn ask(
        &self,
        request: &Request,
        body: &[Bytes],
        work: Duration,
    ) -> Result<Reply, Fault> {
        let mut retry = Retry::new(self.host.timeout);
        let now = || self.host.runtime.now();
        loop {
            match self.ask_once(request, body, work).await {
                Err(fault) if retry.allows(fault, now()) => {
                    self.host.sleep(retry.pause(now())).await
                }
                outcome => return outcome,
            }
        }
    }

    /// One request. `work` is the time that the server may take beyond the usual time-out.
    ///
    /// While the server has it queued, it gets the very same bytes again.
    pub(crate) async fn ask_once(
        &self,
        request: &Request,
        body: &[Bytes],
        work: Duration,
    ) -> Result<Reply, Fault> {
        let deadline = self.host.after(self.host.timeout * QUEUED_TIMEOUTS);
        let mut pause = Duration::from_millis(16);
        loop {
            match self.host.transport.ask(&self.address, request, body, work).await {
                Err(Fault::Refused(Refusal::Queued))
                    if self.may_be_queued && self.host.runtime.now() < deadline => {}
                outcome => return outcome,
            }
            // At random, so that those who wait together do not all come back together.
            self.host.sleep(pause.mul_f64(fresh_rng().random_range(0.5..1.0))).await;
            pause = Duration::from_secs(1).min(2 * pause);
        }
    }

    /// Asks for a change, and waits until it is on the server's disk.
    pub async fn change(&self, request: &Request, body: &[Bytes]) -> Result<(), Fault> {
        match self.ask(request, body, self.disk_patience()).await? {
            (Response::Done, _) => Ok(()),
            _ => Err(LinkError::Malformed.into()),
        }
    }

    /// How much longer a disk may keep a server from answering. A dead one is noticed sooner, by QUIC.
    pub fn disk_patience(&self) -> Duration {
        5 * self.host.timeout
    }

    /// The version that the server says is the newest.
    pub async fn current(&self, table: &TableName) -> Result<Version, Fault> {
        match self.ask(&Request::Current { table: table.clone() }, &[], Duration::ZERO).await? {
            (Response::Current(version), _) => Ok(version),
            _ => Err(LinkError::Malformed.into()),
        }
    }

    /// Whether the server says that it has never had `version`, and is at an older one.
    pub(crate) async fn denies(&self, table: &TableName, version: Version) -> bool {
        // A server looks for the version before it refuses a request of no queries.
        let request = Request::Query { table: table.clone(), version, count: 0 };
        let outcome = self.ask(&request, &[], Duration::ZERO).await;
        matches!(outcome, Err(Fault::Refused(Refusal::OtherVersion { current })) if current < version)
    }

    /// Names the server with its fault, and puts it behind its seat's other servers for a time.
    pub fn blame(&self, fault: impl Into<Fault>) -> ServerFault {
        let fault = fault.into();
        let until = self.host.after(if fault.is_lie() { DOUBT_AFTER_LIE } else { DOUBT });
        let mut doubted_until = self.doubted_until.lock();
        *doubted_until = until.max(*doubted_until);
        self.name_with(fault)
    }

    /// The same for a fault that has been held against it already.
    pub(crate) fn name_with(&self, fault: Fault) -> ServerFault {
        let tried = match fault {
            Fault::Link(LinkError::Silent | LinkError::Unresolved | LinkError::Socket(_)) => {
                self.host.transport.tried(&self.address)
            }
            _ => Vec::new(),
        };
        ServerFault { server: self.address.clone(), fault, tried }
    }

    pub(crate) fn is_doubted(&self) -> bool {
        *self.doubted_until.lock() > self.host.runtime.now()
    }
}

impl PartialEq for Link {
    fn eq(&self, other: &Self) -> bool {
        self.address == other.address
    }
}
