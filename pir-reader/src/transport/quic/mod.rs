//! A QUIC connection to each server, made when it is needed.

mod exchange;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
#[doc(hidden)]
pub use exchange::Exchange;
use futures_util::future::{BoxFuture, Shared};
use futures_util::{FutureExt, TryFutureExt};
use parking_lot::Mutex;
use pir_protocol::internal::pace::{Line, Uplink};
use pir_protocol::internal::quic::{self, Close};
use pir_protocol::internal::runtime::{Instant, spawn};
use pir_protocol::internal::{Ability, Identity, Request, Secret, frame};
use pir_protocol::{LinkError, Refusal, ServerAddress};
use quinn::Connection;

use crate::{Body, Fault, Reply, Transport, Tried};

/// A failure to connect stands this long, so that the steps of one command wait for it once.
const FAILURE_STANDS: Duration = Duration::from_secs(1);

type Attempt = Shared<BoxFuture<'static, (Result<Arc<Line>, Unconnected>, Instant)>>;

/// Makes connections, on whatever sockets its host has.
pub trait Dialer: Send + Sync {
    /// A connection on which `server` has proved its key, and `identity` is ours.
    fn dial(
        &self,
        server: ServerAddress,
        identity: Identity,
    ) -> BoxFuture<'static, Result<Connection, Unconnected>>;
}

/// Why there is no connection, and the ways that were tried.
#[derive(Clone, Debug)]
pub struct Unconnected(pub LinkError, pub Vec<Tried>);

impl From<LinkError> for Unconnected {
    fn from(error: LinkError) -> Self {
        Self(error, Vec::new())
    }
}

/// The [`Transport`] of every real reader and owner.
pub struct Quic {
    /// Without one, each connection has a new key.
    identity: Option<Identity>,
    /// What a guest starts each connection with.
    introduction: Option<Bytes>,
    dialer: Box<dyn Dialer>,
    timeout: Duration,
    uplink: Arc<Uplink>,
    attempts: Mutex<HashMap<ServerAddress, Attempt>>,
}

impl Transport for Quic {
    fn connect<'a>(&'a self, server: &'a ServerAddress) -> BoxFuture<'a, Result<(), LinkError>> {
        self.line(server).map_ok(drop).boxed()
    }

    fn tried(&self, server: &ServerAddress) -> Vec<Tried> {
        let attempt = self.attempts.lock().get(server).cloned();
        let failure = attempt.and_then(|attempt| attempt.now_or_never()?.0.err());
        failure.map(|Unconnected(_, tried)| tried).unwrap_or_default()
    }

    fn can(&self, server: &ServerAddress, ability: Ability) -> bool {
        let attempt = self.attempts.lock().get(server).cloned();
        let line = attempt.and_then(|attempt| attempt.now_or_never()?.0.ok());
        line.is_some_and(|line| quic::can(&line.connection, ability))
    }

    fn ask<'a>(
        &'a self,
        server: &'a ServerAddress,
        request: &'a Request,
        body: &'a [Bytes],
        work: Duration,
    ) -> BoxFuture<'a, Result<Reply, Fault>> {
        Box::pin(async move {
            let len = body.iter().map(|part| part.len() as u64).sum();
            let line = self.line(server).await?;
            let exchange = async {
                let mut exchange = Exchange::open(&line, request, len, self.timeout + work).await?;
                exchange.write(body.to_vec()).await?;
                exchange.finish(Duration::ZERO).await
            };
            let is_member = self.introduction.as_ref().is_some_and(|shown| !shown.is_empty());
            let (response, body) = match exchange.await {
                // The server has nothing against this member, and nothing for it.
                Err(_) if is_member && quic::has_no_audience(&line.connection) => {
                    return Err(Refusal::NoSuchTable.into());
                }
                outcome => outcome?,
            };
            Ok((response, Box::new(Stream(body)) as Box<dyn Body>))
        })
    }

    fn close(&self) {
        for (_, attempt) in self.attempts.lock().drain() {
            if let Some((Ok(line), _)) = attempt.now_or_never() {
                Close::Done.apply(&line.connection);
            }
        }
    }
}

impl Quic {
    /// With a credential's [identity](crate::Credential::identity) and
    /// [introduction](crate::Credential::introduction).
    pub fn new(
        identity: Option<Identity>,
        introduction: Option<Vec<u8>>,
        dialer: impl Dialer + 'static,
        timeout: Duration,
    ) -> Self {
        Self {
            identity,
            introduction: introduction.map(Bytes::from),
            dialer: Box::new(dialer),
            timeout,
            uplink: Arc::default(),
            attempts: Mutex::default(),
        }
    }

    /// The open connection, or a new one. Callers share a handshake, which outlives their wait.
    #[doc(hidden)]
    pub async fn line(&self, server: &ServerAddress) -> Result<Arc<Line>, LinkError> {
        let stands = |attempt: &&Attempt| match (*attempt).clone().now_or_never() {
            Some((Ok(line), _)) => line.connection.close_reason().is_none(),
            Some((Err(_), ended)) => ended.elapsed() <= FAILURE_STANDS,
            None => true,
        };
        let attempt = {
            let mut attempts = self.attempts.lock();
            attempts.get(server).filter(stands).cloned().unwrap_or_else(|| {
                let attempt = self.dial(server.clone());
                attempts.insert(server.clone(), attempt.clone());
                attempt
            })
        };
        attempt.await.0.map_err(|Unconnected(error, _)| error)
    }

    /// The bytes of all packets sent, and of all received, on the connections that are open.
    #[doc(hidden)]
    pub fn traffic(&self) -> (u64, u64) {
        let attempts = self.attempts.lock();
        let lines = attempts.values().filter_map(|attempt| attempt.clone().now_or_never()?.0.ok());
        let stats = lines.map(|line| line.connection.stats());
        stats.fold((0, 0), |sum, stats| (sum.0 + stats.udp_tx.bytes, sum.1 + stats.udp_rx.bytes))
    }

    fn dial(&self, server: ServerAddress) -> Attempt {
        let identity = self.identity.clone().unwrap_or_else(|| Identity::new(Secret::generate()));
        let (introduction, timeout, uplink) =
            (self.introduction.clone(), self.timeout, self.uplink.clone());
        let connection = self.dialer.dial(server, identity);
        let connect = async move {
            let line = Line::new(connection.await?, Some(uplink));
            if let Some(introduction) = introduction {
                let sent = frame::introduce(&line.connection, introduction, line.pace(timeout));
                match sent.await {
                    // The first request tells of this, as it does when it comes a moment later.
                    Err(_) if quic::has_no_audience(&line.connection) => {}
                    sent => sent?,
                }
            }
            Ok(line)
        };
        let (done, outcome) = tokio::sync::oneshot::channel();
        spawn(connect.map(|outcome| drop(done.send((outcome, Instant::now())))));
        outcome.unwrap_or_else(|_| (Err(LinkError::Lost.into()), Instant::now())).boxed().shared()
    }
}

struct Stream(frame::Body);

impl Body for Stream {
    fn remaining(&self) -> u64 {
        self.0.remaining()
    }

    fn read(&mut self, len: usize) -> BoxFuture<'_, Result<Vec<u8>, LinkError>> {
        self.0.read(len).boxed()
    }
}
