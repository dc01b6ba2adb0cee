//! One connection: the handshake, its requests, and its end.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use pir_protocol::pace::Line;
use pir_protocol::quic::{self, Close};
use pir_protocol::{Id, Response, frame, limits};
use quinn::{Incoming, RecvStream, SendStream};
use tokio::time::timeout;

use crate::admission::Pool;
use crate::honest::unread;
use crate::{Call, Honest, Reply, Service};

/// Handshakes in progress. Clients that have not proved their address share one quarter of them,
/// and each network that has may take another.
const HANDSHAKES: usize = 1024;
const HANDSHAKE_PATIENCE: Duration = Duration::from_secs(10);
const READER_PATIENCE: Duration = Duration::from_secs(20);
/// An upload stands still for as long as the owner waits on another server, which is up to the owner.
const OWNER_PATIENCE: Duration = limits::LONGEST_SILENCE;
/// The owner has its own connections, so that readers cannot lock it out.
const OWNER_CONNECTIONS: usize = 256;

/// What the connections of one server share.
pub(crate) struct Front<S> {
    service: S,
    honest: Honest,
    handshakes: Arc<Pool<Option<IpAddr>>>,
    reader_connections: Arc<Pool>,
    owner_connections: Arc<Pool>,
}

impl<S: Service> Front<S> {
    pub(crate) fn new(service: S, honest: Honest, connections: usize) -> Arc<Self> {
        Arc::new(Self {
            service,
            honest,
            handshakes: Pool::new(HANDSHAKES),
            reader_connections: Pool::new(connections),
            owner_connections: Pool::new(4 * OWNER_CONNECTIONS),
        })
    }

    pub(crate) fn open_connections(&self) -> usize {
        self.reader_connections.in_use() + self.owner_connections.in_use()
    }

    pub(crate) fn accept(self: &Arc<Self>, incoming: Incoming) {
        let from = incoming.remote_address();
        let source = incoming.remote_address_validated().then(|| network(from.ip()));
        let Some(handshake) = self.handshakes.take(source, 1) else {
            return if source.is_some() { incoming.refuse() } else { drop(incoming.retry()) };
        };
        let front = self.clone();
        tokio::spawn(async move {
            let connection = timeout(HANDSHAKE_PATIENCE, incoming).await;
            drop(handshake);
            let Ok(Ok(connection)) = connection else {
                front.honest.metrics.count_failed_handshake();
                return tracing::debug!(%from, "handshake failed");
            };
            if let Some(peer) = quic::peer(&connection) {
                tracing::debug!(%from, %peer, "connected");
                front.serve(&connection, peer).await.apply(&connection);
            }
        });
    }

    async fn serve(self: Arc<Self>, connection: &quinn::Connection, peer: Id) -> Close {
        let access = &self.honest.access;
        let pool = if access.is_owner(peer) {
            connection.set_receive_window(quic::BULK_WINDOW.into());
            &self.owner_connections
        } else {
            &self.reader_connections
        };
        let Some(_place) = pool.take(peer, 1) else {
            self.honest.metrics.count_refusal("TooManyConnections".to_owned());
            return Close::TooManyConnections;
        };
        let line = Line::new(connection.clone(), None);
        let requests = async {
            while let Ok((send, receive)) = connection.accept_bi().await {
                tokio::spawn(self.clone().respond(peer, line.clone(), send, receive));
            }
        };
        tokio::select! {
            () = requests => Close::Done,
            () = access.revoked(peer) => Close::Revoked,
        }
    }

    async fn respond(
        self: Arc<Self>,
        peer: Id,
        line: Arc<Line>,
        mut send: SendStream,
        receive: RecvStream,
    ) {
        let (limit, patience) = match self.honest.access.is_owner(peer) {
            true => (limits::OWNER_MESSAGE_BYTES, OWNER_PATIENCE),
            false => (limits::READER_MESSAGE_BYTES, READER_PATIENCE),
        };
        let reply = match frame::receive(receive, limit, line.pace(patience)).await {
            Ok((request, body)) => self.service.call(Call { peer, request, body }).await,
            Err(error) => Reply::from(unread(error)),
        };
        if let Response::Refused(refusal) = reply.response {
            tracing::debug!(%peer, ?refusal, "refused");
            self.honest.metrics.count_refusal(format!("{refusal:?}"));
        }
        // The reply's lease lasts until the peer has acknowledged it, since until then QUIC
        // keeps its bytes. A peer that never reads loses the stream, and the bytes go.
        let mut pace = line.pace(patience);
        let sent = frame::send(&mut send, &reply.response, &reply.body, &mut pace).await;
        if sent.is_err() || !matches!(pace.wait(send.stopped()).await, Ok(Ok(None))) {
            let _ = send.reset(0u8.into());
        }
    }
}

/// What one machine is likely to have to itself: an IPv4 address, or an IPv6 /64.
fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}
