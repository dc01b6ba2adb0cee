//! QUIC endpoints, tuned for a lookup in one round trip and for fast uploads.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use quinn::crypto::rustls::{HandshakeData, QuicClientConfig, QuicServerConfig};
use quinn::{
    Connection, ConnectionError, Endpoint, EndpointConfig, MtuDiscoveryConfig, TokioRuntime,
    TransportConfig, TransportErrorCode,
};
use quinn_proto::HashedConnectionIdGenerator;
use rustls::AlertDescription;
use rustls::pki_types::CertificateDer;
use socket2::{Domain, Socket, Type};
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout, timeout_at};

use crate::congestion::CongestionConfig;
use crate::{Id, Identity, LinkError, ServerAddress, limits, tls};

/// What a stranger may have in flight to a server, which bounds the server's memory for it.
const STRANGER_WINDOW: u32 = 128 << 10;
/// The same for a reader that the owner has let in.
pub const READER_WINDOW: u32 = 1 << 20;
/// What may be in flight on a connection that moves shares.
pub const BULK_WINDOW: u32 = 16 << 20;
/// The longest time between a client's packets.
const KEEP_ALIVE: Duration = Duration::from_secs(1);
/// QUIC doubles the time between its tries, so a long wait gets a new handshake this often.
const REDIAL: Duration = Duration::from_secs(3);
/// The system's resolver has time-outs of its own for each DNS server. This is only a last resort.
const RESOLVER_PATIENCE: Duration = Duration::from_secs(120);
/// The one size above QUIC's least that is tried. It fits the smallest MTU of the large clouds.
/// A search for the very largest would cost a short connection more than its lookup does.
const LARGE_PACKET: u16 = 1400;
const SOCKET_BUFFER: usize = 4 << 20;
const QUIC_SUITE: &str = "the provider has QUIC's initial cipher suite";

/// Why a connection was closed on purpose: its application error code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Close {
    /// The client has finished.
    Done = 0,
    /// The reader's grant has ended.
    Revoked = 1,
    /// The server has too many connections, in all or from this reader.
    TooManyConnections = 2,
    /// The server is stopping.
    ShuttingDown = 3,
    /// The reader's invitation has run out.
    Expired = 4,
}

impl Close {
    /// Closes `connection` for this reason.
    pub fn apply(self, connection: &Connection) {
        connection.close((self as u32).into(), b"");
    }
}

/// Listens on `address`. Only a client that proves a key that `admits` accepts gets in.
///
/// # Errors
/// If the address cannot be bound.
pub fn listen(
    address: SocketAddr,
    identity: &Identity,
    admits: impl Fn(Id) -> bool + Send + Sync + 'static,
) -> io::Result<Endpoint> {
    let tls = QuicServerConfig::try_from(tls::server(identity, admits)).expect(QUIC_SUITE);
    let mut config = quinn::ServerConfig::with_crypto(Arc::new(tls));
    // The lower of the two ends' idle time-outs holds, so this leaves the choice to the client.
    let mut transport = transport(STRANGER_WINDOW, limits::LONGEST_SILENCE, KEEP_ALIVE);
    transport.max_concurrent_bidi_streams(limits::STREAMS.into());
    config.transport_config(Arc::new(transport));
    config.max_incoming(1024).incoming_buffer_size(64 << 10).incoming_buffer_size_total(8 << 20);

    // With keys that outlive a restart, the new process can reset the old one's connections,
    // and their clients need not wait for a time-out.
    let reset_key = identity.secret().derive("pir 1 stateless reset");
    let mut endpoint = EndpointConfig::new(Arc::new(aws_lc_rs::hmac::Key::new(
        aws_lc_rs::hmac::HMAC_SHA256,
        &*reset_key,
    )));
    let id_key =
        u64::from_le_bytes(identity.secret().derive("pir 1 connection ids").as_chunks().0[0]);
    endpoint.cid_generator(move || Box::new(HashedConnectionIdGenerator::from_key(id_key)));
    Endpoint::new(endpoint, Some(config), bind(address)?, Arc::new(TokioRuntime))
}

/// The key that the other end of `connection` proved.
pub fn peer(connection: &Connection) -> Option<Id> {
    let keys = connection.peer_identity()?.downcast::<Vec<CertificateDer<'static>>>().ok()?;
    tls::id_of(keys.first()?)
}

/// Whether both ends know the requests of `pir/2`.
pub fn has_format_2(connection: &Connection) -> bool {
    let data = connection.handshake_data().and_then(|data| data.downcast::<HandshakeData>().ok());
    data.and_then(|data| data.protocol).is_some_and(|protocol| protocol == tls::ALPNS[0])
}

/// Connects to whichever of the server's addresses first proves its key.
///
/// In TLS 1.3 the server judges our key last, so its refusal shows on the first request.
///
/// # Errors
/// If no address does so within `patience`, which is also how long the connection outlasts
/// silence. The time that the host's name takes to resolve is not the server's, and comes on top.
pub async fn connect(
    server: &ServerAddress,
    identity: &Identity,
    patience: Duration,
) -> Result<Connection, LinkError> {
    connect_as(Sends::Shares, server, identity, patience).await
}

/// What a client has to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sends {
    /// Too little to repay a probe for larger packets.
    Queries,
    /// Whole tables.
    Shares,
}

/// As [`connect`], for a client that may send little.
///
/// # Errors
/// As for [`connect`].
pub async fn connect_as(
    sends: Sends,
    server: &ServerAddress,
    identity: &Identity,
    patience: Duration,
) -> Result<Connection, LinkError> {
    let lookup = tokio::net::lookup_host((server.at.host(), server.at.port()));
    connect_after(lookup, sends, server.id, identity, patience).await
}

async fn connect_after(
    lookup: impl Future<Output = io::Result<impl Iterator<Item = SocketAddr>>>,
    sends: Sends,
    server: Id,
    identity: &Identity,
    patience: Duration,
) -> Result<Connection, LinkError> {
    let addresses: Vec<_> = match timeout(RESOLVER_PATIENCE, lookup).await {
        Ok(Ok(addresses)) => addresses.take(16).collect(),
        _ => return Err(LinkError::Unresolved),
    };
    let tls = QuicClientConfig::try_from(tls::client(identity, server)).expect(QUIC_SUITE);
    let mut config = quinn::ClientConfig::new(Arc::new(tls));
    let keep_alive = KEEP_ALIVE.min(patience / 4);
    let mut transport = transport(BULK_WINDOW, patience, keep_alive);
    transport.max_concurrent_bidi_streams(0u8.into()).keep_alive_interval(Some(keep_alive));
    if sends == Sends::Queries {
        transport.mtu_discovery_config(None);
    }
    config.transport_config(Arc::new(transport));

    let deadline = Instant::now() + patience;
    let (mut attempts, mut refusal) = (JoinSet::new(), None);
    while Instant::now() < deadline {
        let mut failure = LinkError::Unresolved;
        for &address in &addresses {
            match dial(address, config.clone()) {
                // A round outlasts the next few, since on a slow link it may yet succeed.
                Ok(connecting) => drop(attempts.spawn(timeout(4 * REDIAL, connecting))),
                Err(error) => failure = LinkError::Socket(error.kind()),
            }
        }
        if attempts.is_empty() {
            return Err(failure);
        }
        let round_ends = deadline.min(Instant::now() + REDIAL);
        while let Ok(Some(attempt)) = timeout_at(round_ends, attempts.join_next()).await {
            match attempt {
                Ok(Ok(Ok(connection))) => return Ok(connection),
                Ok(Ok(Err(error))) if error != ConnectionError::TimedOut => {
                    refusal = Some(classify(&error));
                }
                _ => {}
            }
        }
        if refusal.is_some() && attempts.is_empty() {
            break;
        }
    }
    Err(refusal.unwrap_or(LinkError::Silent))
}

/// The cause of a lost connection, without the text that the peer may have put in it.
pub fn classify(error: &ConnectionError) -> LinkError {
    let alert = |alert: AlertDescription| TransportErrorCode::crypto(alert.into());
    let is_alert = |code: TransportErrorCode| u64::from(code) >> 8 == 1;
    match error {
        ConnectionError::TimedOut => LinkError::Silent,
        ConnectionError::VersionMismatch => LinkError::Incompatible,
        ConnectionError::TransportError(ours) if is_alert(ours.code) => LinkError::WrongIdentity,
        ConnectionError::ConnectionClosed(theirs) => match theirs.error_code {
            TransportErrorCode::CONNECTION_REFUSED => LinkError::TooManyConnections,
            code if code == alert(AlertDescription::NoApplicationProtocol) => {
                LinkError::Incompatible
            }
            code if is_alert(code) => LinkError::NotAdmitted,
            _ => LinkError::Lost,
        },
        ConnectionError::ApplicationClosed(theirs) => match theirs.error_code.into_inner() {
            code if code == Close::Revoked as u64 => LinkError::NotAdmitted,
            code if code == Close::Expired as u64 => LinkError::Expired,
            code if code == Close::TooManyConnections as u64 => LinkError::TooManyConnections,
            code if code == Close::ShuttingDown as u64 => LinkError::ShuttingDown,
            _ => LinkError::Lost,
        },
        _ => LinkError::Lost,
    }
}

/// Starts a handshake from a socket of the address's own family.
fn dial(address: SocketAddr, config: quinn::ClientConfig) -> io::Result<quinn::Connecting> {
    let local = match address {
        SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
        SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
    };
    let endpoint =
        Endpoint::new(EndpointConfig::default(), None, bind(local)?, Arc::new(TokioRuntime))?;
    endpoint.connect_with(config, address, "pir").map_err(|_| io::ErrorKind::InvalidInput.into())
}

fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    // All three are wishes: a system that refuses them still works, more slowly or on one family.
    let _ = socket.set_recv_buffer_size(SOCKET_BUFFER);
    let _ = socket.set_send_buffer_size(SOCKET_BUFFER);
    if address.is_ipv6() {
        let _ = socket.set_only_v6(false);
    }
    socket.bind(&address.into())?;
    Ok(socket.into())
}

fn transport(receive_window: u32, idle: Duration, keep_alive: Duration) -> TransportConfig {
    // quinn goes straight to its upper bound when half the way there is less than the least change.
    let mut probe = MtuDiscoveryConfig::default();
    probe.upper_bound(LARGE_PACKET).minimum_change(150);
    let mut transport = TransportConfig::default();
    transport
        .mtu_discovery_config(Some(probe))
        .congestion_controller_factory(Arc::new(CongestionConfig { keep_alive }))
        .initial_rtt(Duration::from_millis(100))
        .max_idle_timeout(idle.try_into().ok())
        .max_concurrent_uni_streams(0u8.into())
        .datagram_receive_buffer_size(None)
        .stream_receive_window(BULK_WINDOW.into())
        .receive_window(receive_window.into())
        .send_window(BULK_WINDOW.into());
    transport
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Secret;

    /// How a handshake with a server that admits only `owner` ends, for the client and the server.
    async fn handshake(client: &Identity, owner: Id, server: &Identity) -> (LinkError, Option<Id>) {
        let endpoint = listen(([127, 0, 0, 1], 0).into(), server, move |id| id == owner).unwrap();
        let at = endpoint.local_addr().unwrap().to_string().parse().unwrap();
        let address = ServerAddress { id: server.id(), at };
        let dialled = async {
            match connect(&address, client, Duration::from_secs(20)).await {
                Ok(connection) => classify(&connection.closed().await),
                Err(error) => error,
            }
        };
        let accepted = async {
            let connection = endpoint.accept().await.unwrap().await.ok()?;
            Close::ShuttingDown.apply(&connection);
            peer(&connection)
        };
        tokio::join!(dialled, accepted)
    }

    #[tokio::test]
    async fn a_slow_resolver_uses_none_of_the_servers_time() {
        let [client, server] = [(); 2].map(|()| Identity::new(Secret::generate()));
        let endpoint = listen(([127, 0, 0, 1], 0).into(), &server, |_| true).unwrap();
        let (address, patience) = (endpoint.local_addr().unwrap(), Duration::from_secs(2));
        tokio::spawn(async move { endpoint.accept().await.unwrap().await.unwrap().closed().await });
        let lookup = async {
            tokio::time::sleep(patience + patience / 10).await;
            Ok(std::iter::once(address))
        };
        let connection =
            connect_after(lookup, Sends::Queries, server.id(), &client, patience).await.unwrap();
        assert_eq!(peer(&connection), Some(server.id()));
    }

    #[tokio::test]
    async fn only_the_holders_of_the_pinned_keys_connect() {
        let [owner, server, stranger] = [(); 3].map(|()| Identity::new(Secret::generate()));
        let id = owner.id();
        assert_eq!(handshake(&owner, id, &server).await, (LinkError::ShuttingDown, Some(id)));
        for client in [stranger, Identity::posing_as(id)] {
            assert_eq!(handshake(&client, id, &server).await, (LinkError::NotAdmitted, None));
        }
        let impostor = Identity::posing_as(server.id());
        assert_eq!(handshake(&owner, id, &impostor).await, (LinkError::WrongIdentity, None));
    }
}
