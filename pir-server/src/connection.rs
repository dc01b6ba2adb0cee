//! One connection: its place, its requests, and its end.

use std::sync::Arc;
use std::time::Duration;

use pir_protocol::Id;
use pir_protocol::internal::pace::Line;
use pir_protocol::internal::quic::{self, Close};
use pir_protocol::internal::{Response, frame, limits};
use quinn::{Incoming, RecvStream, SendStream};
use tokio::sync::watch;
use tokio::time::timeout;

use crate::Limits;
use crate::admission::Pools;
use crate::caller::{Caller, Party};
use crate::handler::{Handler, unread};
use crate::handshake::Handshakes;
use crate::handshake_room::Place;
use crate::service::{Call, Reply, Service};
use crate::tunnels::{Tunnel, Unopened};

/// Guests are many more than there are places, so one who asks nothing for this long loses its own.
const GUEST_IDLE: Duration = Duration::from_secs(20);
const READER_PATIENCE: Duration = Duration::from_secs(20);
/// An upload stands still for as long as the owner waits on another server, which is up to the owner.
const OWNER_PATIENCE: Duration = limits::LONGEST_SILENCE;
const OWNER_CONNECTIONS: usize = 256;

/// What the connections of one server share.
pub(crate) struct Front<S> {
    service: S,
    handler: Handler,
    handshakes: Handshakes,
    connections: Pools,
    /// Each tunnel has a receiver until it has closed.
    is_stopping: watch::Sender<bool>,
}

impl<S: Service> Front<S> {
    pub(crate) fn new(service: S, handler: Handler, limits: Limits) -> Arc<Self> {
        let connections = Pools::new(4 * OWNER_CONNECTIONS, limits.connections, limits.strangers);
        let (handshakes, is_stopping) =
            (Handshakes::new(handler.clone()), watch::Sender::new(false));
        Arc::new(Self { service, handshakes, handler, connections, is_stopping })
    }

    pub(crate) fn open_connections(&self) -> usize {
        self.connections.in_use()
    }

    pub(crate) fn accept(self: &Arc<Self>, incoming: Incoming) {
        if let Some((incoming, place)) = self.handshakes.knock(incoming) {
            tokio::spawn(self.clone().admit(incoming, place, None));
        }
    }

    pub(crate) fn accept_tunnel(self: &Arc<Self>, unopened: Unopened) {
        let front = self.clone();
        tokio::spawn(async move {
            if let Some((tunnel, incoming, place)) = front.handshakes.open(unopened).await {
                let _open = front.is_stopping.subscribe();
                front.admit(incoming, place, Some(tunnel)).await;
            }
        });
    }

    /// Closes every connection, and waits for those in tunnels.
    pub(crate) async fn stop(&self) {
        self.is_stopping.send_replace(true);
        self.is_stopping.closed().await;
    }

    /// A tunnel has a place among the handshakes or among the connections for as long as it is open.
    async fn admit(self: Arc<Self>, incoming: Incoming, mut place: Place, tunnel: Option<Tunnel>) {
        let entered = self.handshakes.enter(incoming, &mut place).await;
        let goodbye = async {
            if let Some(tunnel) = tunnel {
                tunnel.close().await;
            }
        };
        if let Some((line, peer, caller)) = entered {
            if let Some(_lease) = self.connections.take(caller.party, 1) {
                drop(place);
                self.serve(line, peer, Arc::new(caller)).await;
                return goodbye.await;
            }
            self.handshakes.turn_away(&line, Close::TooManyConnections);
        }
        if place.try_recv() == Err(tokio::sync::oneshot::error::TryRecvError::Empty) {
            tokio::select! {
                () = goodbye => {}
                _ = place => {}
            }
        }
    }

    async fn serve(self: Arc<Self>, line: Arc<Line>, peer: Id, caller: Arc<Caller>) {
        let connection = &line.connection;
        match caller.party {
            Party::Owner => connection.set_receive_window(quic::BULK_WINDOW.into()),
            Party::Stranger(_) => {}
            _ => connection.set_receive_window(quic::READER_WINDOW.into()),
        }
        let requests = async {
            loop {
                match timeout(GUEST_IDLE, connection.accept_bi()).await {
                    Ok(Ok(streams)) => {
                        tokio::spawn(self.clone().respond(
                            peer,
                            caller.clone(),
                            line.clone(),
                            streams,
                        ));
                    }
                    // Each request in progress has a reference to its caller.
                    Err(_) if !caller.party.is_guest() || Arc::strong_count(&caller) > 1 => {}
                    _ => return Close::Done,
                }
            }
        };
        let mut is_stopping = self.is_stopping.subscribe();
        let close = tokio::select! {
            _ = is_stopping.wait_for(|&is| is) => Close::ShuttingDown,
            close = requests => close,
            close = self.handler.access.ended(&caller) => close,
        };
        close.apply(connection);
    }

    async fn respond(
        self: Arc<Self>,
        peer: Id,
        caller: Arc<Caller>,
        line: Arc<Line>,
        (mut send, receive): (SendStream, RecvStream),
    ) {
        let (limit, patience) = match caller.party {
            Party::Owner => (limits::OWNER_MESSAGE_BYTES, OWNER_PATIENCE),
            _ => (limits::READER_MESSAGE_BYTES, READER_PATIENCE),
        };
        let reply = match frame::receive(receive, limit, line.pace(patience)).await {
            Ok((request, body)) => {
                self.service.call(Call { peer, request, body, caller: caller.clone() }).await
            }
            Err(error) => Reply::from(unread(error)),
        };
        if let Response::Refused(refusal) = reply.response {
            tracing::debug!(%peer, ?refusal, "refused");
            self.handler.metrics.count_refusal(format!("{refusal:?}"));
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
