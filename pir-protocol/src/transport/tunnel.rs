//! QUIC in a tunnel: each packet is one message of a WebSocket, and all above it stays as it is.
//!
//! A tunnel has an endpoint of its own, for one connection. So a full tunnel holds back only its own
//! sender, and no packet is ever dropped for want of room.

use std::io::{self, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use quinn::udp::{RecvMeta, Transmit};
use quinn::{
    AsyncUdpSocket, ClientConfig, Connection, Endpoint, EndpointConfig, ServerConfig, UdpPoller,
};
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::mpsc::{self, Receiver, Sender};

use crate::LinkError;
use crate::transport::quic::{TUNNEL_PACKET, classify};
use crate::transport::runtime::{Runtime, sleep};

/// The WebSocket subprotocol that both ends must name.
pub const PROTOCOL: &str = "pir-quic";
/// Packets that may wait, each way.
pub const QUEUE: usize = 16;
/// QUIC forgets the packets that it has yet to look at when its socket fails. The last of them may
/// say why the peer closed, so the socket outlasts its WebSocket by this much.
const LINGER: Duration = Duration::from_millis(100);
/// Stands for both ends where they have no address (RFC 5737). Nothing is sent to it.
const NOWHERE: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::new(192, 0, 2, 0)), 1);

/// QUIC's side of a tunnel.
#[derive(Debug)]
pub struct Socket {
    peer: SocketAddr,
    outgoing: Sender<Bytes>,
    incoming: Mutex<Receiver<Bytes>>,
}

/// The WebSocket's side.
#[derive(Debug)]
pub struct Packets {
    /// It ends once QUIC is done with the tunnel.
    pub outgoing: Receiver<Bytes>,
    /// Where the peer's packets go.
    pub incoming: Sender<Bytes>,
}

/// The two sides of a new tunnel.
pub fn pair() -> (Socket, Packets) {
    let ((to_peer, outgoing), (incoming, from_peer)) = (mpsc::channel(QUEUE), mpsc::channel(QUEUE));
    let socket = Socket { peer: NOWHERE, outgoing: to_peer, incoming: Mutex::new(from_peer) };
    (socket, Packets { outgoing, incoming })
}

impl Packets {
    /// Tells QUIC that the WebSocket has closed.
    pub async fn end(mut self) {
        self.outgoing.close();
        sleep(LINGER).await;
    }
}

impl Socket {
    /// Makes the client's handshake.
    ///
    /// # Errors
    /// If the server refuses, is another, or is silent for the time that `config` allows.
    pub async fn connect(self, config: ClientConfig) -> Result<Connection, LinkError> {
        let endpoint = self.endpoint(None).map_err(|_| LinkError::Lost)?;
        let connecting =
            endpoint.connect_with(config, NOWHERE, "pir").map_err(|_| LinkError::Lost)?;
        connecting.await.map_err(|error| classify(&error))
    }

    /// Waits for the handshake of the client at `peer`.
    ///
    /// # Errors
    /// Never, but QUIC allows for it.
    pub fn listen(self, config: ServerConfig, peer: SocketAddr) -> io::Result<Endpoint> {
        Self { peer, ..self }.endpoint(Some(config))
    }

    fn endpoint(self, server: Option<ServerConfig>) -> io::Result<Endpoint> {
        let mut config = EndpointConfig::default();
        config.max_udp_payload_size(TUNNEL_PACKET).map_err(io::Error::other)?;
        Endpoint::new_with_abstract_socket(config, server, Arc::new(self), Arc::new(Runtime))
    }
}

impl AsyncUdpSocket for Socket {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(Room { queue: self.outgoing.clone(), wait: Mutex::default() })
    }

    fn try_send(&self, transmit: &Transmit<'_>) -> io::Result<()> {
        match self.outgoing.try_reserve() {
            Ok(room) => room.send(Bytes::copy_from_slice(transmit.contents)),
            Err(TrySendError::Full(())) => return Err(io::ErrorKind::WouldBlock.into()),
            // The end shows on the receiving side, after the peer's last packets.
            Err(TrySendError::Closed(())) => {}
        }
        Ok(())
    }

    fn poll_recv(
        &self,
        context: &mut Context<'_>,
        buffers: &mut [IoSliceMut<'_>],
        about: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        let Some(packet) = ready!(self.incoming.lock().poll_recv(context)) else {
            return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
        };
        // As on UDP, one that is too long is cut, and then fails its check.
        let len = packet.len().min(buffers[0].len());
        buffers[0][..len].copy_from_slice(&packet[..len]);
        about[0] = RecvMeta { addr: self.peer, len, stride: len, ecn: None, dst_ip: None };
        Poll::Ready(Ok(1))
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(NOWHERE)
    }
}

/// Waits for room in the outgoing queue.
struct Room {
    queue: Sender<Bytes>,
    wait: Mutex<Option<Pin<Box<dyn Future<Output = ()> + Send>>>>,
}

impl UdpPoller for Room {
    fn poll_writable(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut wait = self.wait.lock();
        if wait.is_none() && self.queue.capacity() == 0 {
            let queue = self.queue.clone();
            *wait = Some(Box::pin(async move { drop(queue.reserve().await) }));
        }
        if let Some(room) = &mut *wait {
            ready!(room.as_mut().poll(context));
            *wait = None;
        }
        Poll::Ready(Ok(()))
    }
}

impl std::fmt::Debug for Room {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Room").finish_non_exhaustive()
    }
}
