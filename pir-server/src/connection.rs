//! One connection: its place, its requests, and its end.

use std::sync::Arc;
use std::time::Duration;

use pir_protocol::pace::Line;
use pir_protocol::quic::{self, Close};
use pir_protocol::{Id, Response, frame, limits};
use quinn::{Incoming, RecvStream, SendStream};
use tokio::time::timeout;

use crate::admission::Pools;
use crate::caller::{Caller, Party};
use crate::door::Door;
use crate::honest::unread;
use crate::{Call, Honest, Limits, Reply, Service};

/// Guests are many more than there are places, so one who asks nothing for this long loses its own.
const GUEST_IDLE: Duration = Duration::from_secs(20);
const READER_PATIENCE: Duration = Duration::from_secs(20);
/// An upload stands still for as long as the owner waits on another server, which is up to the owner.
const OWNER_PATIENCE: Duration = limits::LONGEST_SILENCE;
const OWNER_CONNECTIONS: usize = 256;

/// What the connections of one server share.
pub(crate) struct Front<S> {
    service: S,
    honest: Honest,
    door: Door,
    connections: Pools,
}

impl<S: Service> Front<S> {
    pub(crate) fn new(service: S, honest: Honest, limits: Limits) -> Arc<Self> {
        let connections = Pools::new(4 * OWNER_CONNECTIONS, limits.connections, limits.strangers);
        Arc::new(Self { service, door: Door::new(honest.clone()), honest, connections })
    }

    pub(crate) fn open_connections(&self) -> usize {
        self.connections.in_use()
    }

    pub(crate) fn accept(self: &Arc<Self>, incoming: Incoming) {
        let Some(arrival) = self.door.knock(incoming) else { return };
        let front = self.clone();
        tokio::spawn(async move {
            if let Some((line, peer, caller)) = front.door.enter(arrival).await {
                front.serve(line, peer, Arc::new(caller)).await;
            }
        });
    }

    async fn serve(self: Arc<Self>, line: Arc<Line>, peer: Id, caller: Arc<Caller>) {
        let Some(_place) = self.connections.take(caller.party, 1) else {
            return self.door.turn_away(&line, Close::TooManyConnections);
        };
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
        let close = tokio::select! {
            close = requests => close,
            close = self.honest.access.ended(&caller) => close,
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
