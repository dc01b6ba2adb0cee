//! The way in: a handshake and, for a guest, an introduction.

use std::sync::Arc;
use std::time::Duration;

use pir_protocol::Id;
use pir_protocol::internal::pace::Line;
use pir_protocol::internal::quic::{self, Close};
use pir_protocol::internal::{Ability, Request, frame, limits};
use quinn::Incoming;
use tokio::time::timeout;

use crate::caller::{Caller, Network};
use crate::handler::Handler;
use crate::handshake_room::{HandshakeRoom, Place};
use crate::tunnels::{Tunnel, Unopened};

/// For each step.
const PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct Handshakes {
    handler: Handler,
    room: HandshakeRoom,
}

impl Handshakes {
    pub(crate) fn new(handler: Handler) -> Self {
        Self { handler, room: HandshakeRoom::default() }
    }

    /// When the room is busy, it has the client prove its address and come again.
    pub(crate) fn knock(&self, incoming: Incoming) -> Option<(Incoming, Place)> {
        let network = Network::of(incoming.remote_address().ip());
        let Some(place) = self.room.enter(incoming.remote_address_validated().then_some(network))
        else {
            drop(incoming.retry());
            return None;
        };
        Some((incoming, place))
    }

    /// TCP has proved the address, so there is always a place.
    pub(crate) async fn open(&self, unopened: Unopened) -> Option<(Tunnel, Incoming, Place)> {
        let enter = |from: std::net::SocketAddr| self.room.enter(Some(Network::of(from.ip())));
        let (mut place, is_forwarded) = (enter(unopened.from)?, unopened.is_forwarded());
        let (tunnel, from) = self.step(&mut place, unopened.open()).await?;
        if is_forwarded {
            place = enter(from)?;
        }
        let incoming = self.step(&mut place, tunnel.incoming()).await?;
        Some((tunnel, incoming, place))
    }

    /// One step of a handshake, unless it is too slow or loses its place.
    async fn step<T>(&self, place: &mut Place, step: impl Future<Output = Option<T>>) -> Option<T> {
        let outcome = tokio::select! {
            outcome = timeout(PATIENCE, step) => outcome.ok().flatten(),
            _ = place => None,
        };
        if outcome.is_none() {
            self.handler.metrics.count_failed_handshake();
        }
        outcome
    }

    /// The connection, the key that it proved, and who that is.
    pub(crate) async fn enter(
        &self,
        incoming: Incoming,
        place: &mut Place,
    ) -> Option<(Arc<Line>, Id, Caller)> {
        let from = incoming.remote_address();
        let Some(connection) = self.step(place, async { incoming.await.ok() }).await else {
            tracing::debug!(%from, "handshake failed");
            return None;
        };
        let (peer, line) = (quic::peer(&connection)?, Line::new(connection, None));
        tracing::debug!(%from, %peer, "connected");
        let caller = tokio::select! {
            biased;
            caller = self.identify(&line, peer, Network::of(from.ip())) => caller,
            _ = place => Err(Close::TooManyConnections),
        };
        let caller = caller.map_err(|close| self.turn_away(&line, close)).ok()?;
        let can_wait = quic::can(&line.connection, Ability::Turns);
        Some((line, peer, Caller { can_wait, ..caller }))
    }

    pub(crate) fn turn_away(&self, line: &Line, close: Close) {
        self.handler.metrics.count_refusal(format!("{close:?}"));
        close.apply(&line.connection);
    }

    /// A reader whose grant this server lacks does not introduce itself. It is turned away, since
    /// it would take the audience's manifest for a forgery of its own.
    async fn identify(
        &self,
        line: &Arc<Line>,
        peer: Id,
        network: Network,
    ) -> Result<Caller, Close> {
        let access = &self.handler.access;
        let caller = match access.named(peer) {
            Some(caller) => caller,
            None => {
                // Its grant may be among what was lost.
                let unknown = if access.is_shut() { Close::Shut } else { Close::Revoked };
                let shown = timeout(PATIENCE, introduction(line, unknown)).await;
                let shown = shown.map_err(|_| Close::Done)?;
                shown.and_then(|shown| access.guest(peer, network, &shown)).ok_or(unknown)?
            }
        };
        access.end_of(&caller).map_or(Ok(caller), Err)
    }
}

async fn introduction(line: &Arc<Line>, otherwise: Close) -> Option<Vec<u8>> {
    let (send, receive) = line.connection.accept_bi().await.ok()?;
    let first =
        frame::receive(receive, limits::READER_MESSAGE_BYTES, line.pace(2 * PATIENCE)).await;
    let Ok((Request::Guest, mut body)) = first else {
        // Ending the stream with no response would look like a malformed one, which is a lie.
        otherwise.apply(&line.connection);
        drop(send);
        return None;
    };
    body.read_all(limits::INVITATION_BYTES).await.ok()
}
