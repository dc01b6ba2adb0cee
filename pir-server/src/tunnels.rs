//! The TCP port: each connection is a WebSocket that carries one QUIC connection.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use pir_protocol::internal::{tunnel, websocket};
use quinn::{Endpoint, Incoming, ServerConfig};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_tungstenite::accept_hdr_async_with_config;
use tokio_tungstenite::tungstenite::handshake::server::{ErrorResponse, Request, Response};
use tokio_tungstenite::tungstenite::http::header::SEC_WEBSOCKET_PROTOCOL;
use tokio_tungstenite::tungstenite::http::{HeaderValue, StatusCode};

/// Descriptors that tunnels leave for the shares and the manifests.
const SPARE_DESCRIPTORS: u64 = 256;
const GOODBYE: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(crate) struct Tunnels {
    listener: TcpListener,
    descriptors: Arc<Semaphore>,
    settings: Arc<Settings>,
}

#[derive(Debug)]
struct Settings {
    quic: ServerConfig,
    trusted_proxies: Vec<IpAddr>,
}

/// A TCP connection of which nothing has been read.
pub(crate) struct Unopened {
    stream: TcpStream,
    pub(crate) from: SocketAddr,
    descriptor: OwnedSemaphorePermit,
    settings: Arc<Settings>,
}

/// Dropping it closes the TCP connection.
pub(crate) struct Tunnel {
    endpoint: Endpoint,
    carrier: JoinSet<()>,
}

impl Tunnels {
    pub(crate) fn bind(
        at: SocketAddr,
        quic: ServerConfig,
        trusted_proxies: &[IpAddr],
    ) -> io::Result<Self> {
        let socket = if at.is_ipv6() { TcpSocket::new_v6() } else { TcpSocket::new_v4() }?;
        // On Windows this would let another process take the port.
        socket.set_reuseaddr(cfg!(unix))?;
        if at.is_ipv6() {
            let _ = socket2::SockRef::from(&socket).set_only_v6(false);
        }
        socket.bind(at)?;
        let room = descriptor_limit().saturating_sub(SPARE_DESCRIPTORS).clamp(16, 1 << 24);
        let trusted_proxies = trusted_proxies.iter().map(IpAddr::to_canonical).collect();
        Ok(Self {
            listener: socket.listen(1024)?,
            descriptors: Arc::new(Semaphore::new(room as usize)),
            settings: Arc::new(Settings { quic, trusted_proxies }),
        })
    }

    /// How many more can be open at once.
    pub(crate) fn room(&self) -> usize {
        self.descriptors.available_permits()
    }

    pub(crate) async fn accept(&self) -> Unopened {
        loop {
            let Ok((stream, from)) = self.listener.accept().await else {
                // Out of descriptors, most likely: do not spin.
                sleep(Duration::from_millis(50)).await;
                continue;
            };
            if let Ok(descriptor) = self.descriptors.clone().try_acquire_owned() {
                return Unopened { stream, from, descriptor, settings: self.settings.clone() };
            }
        }
    }
}

impl Unopened {
    /// Whether its client's address is yet to be told, by a proxy.
    pub(crate) fn is_forwarded(&self) -> bool {
        self.settings.trusted_proxies.contains(&self.from.ip().to_canonical())
    }

    /// Makes the WebSocket's handshake. Any page may open one, since it grants nothing.
    pub(crate) async fn open(self) -> Option<(Tunnel, SocketAddr)> {
        let is_forwarded = self.is_forwarded();
        let Self { stream, mut from, descriptor, settings } = self;
        websocket::tune(&stream);
        let greet = |request: &Request, mut response: Response| {
            if !listed(request, SEC_WEBSOCKET_PROTOCOL.as_str())
                .any(|name| name == tunnel::PROTOCOL)
            {
                let mut refusal = ErrorResponse::new(None);
                *refusal.status_mut() = StatusCode::BAD_REQUEST;
                return Err(refusal);
            }
            // The proxy wrote the last one, and its client may have written the others.
            let client = listed(request, "x-forwarded-for").last().filter(|_| is_forwarded);
            from.set_ip(client.and_then(forwarded_ip).unwrap_or(from.ip()));
            let protocol = HeaderValue::from_static(tunnel::PROTOCOL);
            response.headers_mut().insert(SEC_WEBSOCKET_PROTOCOL, protocol);
            Ok(response)
        };
        let opened =
            accept_hdr_async_with_config(stream, greet, Some(websocket::config())).await.ok()?;
        let ((socket, packets), mut carrier) = (tunnel::pair(), JoinSet::new());
        carrier.spawn(async move { drop((websocket::carry(opened, packets).await, descriptor)) });
        Some((Tunnel { endpoint: socket.listen(settings.quic.clone(), from).ok()?, carrier }, from))
    }
}

impl Tunnel {
    /// The one handshake that it may carry.
    /// Any other waits unanswered, and the endpoint has room for only one of those.
    pub(crate) async fn incoming(&self) -> Option<Incoming> {
        self.endpoint.accept().await
    }

    /// Gives the connection's last packets a moment to leave.
    pub(crate) async fn close(self) {
        let Self { endpoint, mut carrier } = self;
        // The carrier ends with the endpoint, which ends with its connection.
        endpoint.close(0u8.into(), b"");
        drop(endpoint);
        let _ = timeout(GOODBYE, carrier.join_next()).await;
    }
}

/// Some proxies add the client's port, or put an IPv6 address in brackets.
fn forwarded_ip(item: &str) -> Option<IpAddr> {
    let with_port = item.parse().map(|address: SocketAddr| address.ip());
    with_port.or_else(|_| item.trim_matches(['[', ']']).parse()).ok()
}

/// The items of a header that is a list.
fn listed<'a>(request: &'a Request, name: &str) -> impl Iterator<Item = &'a str> {
    let lines =
        request.headers().get_all(name).iter().map(|line| line.to_str().unwrap_or_default());
    lines.flat_map(|line| line.split(',')).map(str::trim)
}

/// The most files that this process may have open, once it has asked for all that it can get.
fn descriptor_limit() -> u64 {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let limit = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
        getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
    }
    #[cfg(not(unix))]
    u64::MAX
}
