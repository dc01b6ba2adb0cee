//! QUIC on any socket, tuned for a lookup in one round trip and for fast uploads.

use std::sync::Arc;
use std::time::Duration;

use quinn::crypto::rustls::{HandshakeData, QuicClientConfig, QuicServerConfig};
use quinn::{
    ClientConfig, Connection, ConnectionError, MtuDiscoveryConfig, ServerConfig, TransportConfig,
    TransportErrorCode,
};
use rustls::AlertDescription;
use rustls::pki_types::CertificateDer;

use crate::transport::congestion::CongestionConfig;
use crate::transport::tls;
pub use crate::transport::tls::Welcome;
use crate::values::identity::Identity;
use crate::values::limits;
use crate::wire::ability::ALPNS;
use crate::wire::ability::Ability;
use crate::{Id, LinkError};

/// What a stranger may have in flight to a server, which bounds the server's memory for it.
const STRANGER_WINDOW: u32 = 128 << 10;
/// The same for a reader that the owner has let in.
pub const READER_WINDOW: u32 = 1 << 20;
/// What may be in flight on a connection that moves shares.
pub const BULK_WINDOW: u32 = 16 << 20;
/// The longest time between a client's packets.
const KEEP_ALIVE: Duration = Duration::from_secs(1);
/// The one size above QUIC's least that is tried. It fits the smallest MTU of the large clouds.
/// A search for the very largest would cost a short connection more than its lookup does.
const LARGE_PACKET: u16 = 1400;
/// The most that is tried within a cluster, whose network may have jumbo frames. quinn hands the
/// system ten packets at once, and those must fit in 64 KiB.
const JUMBO_PACKET: u16 = 6400;
/// In a tunnel a packet can be any size. One of these takes under a second of a slow link.
pub const TUNNEL_PACKET: u16 = 4096;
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
    /// The server has lost some of its access list.
    Shut = 5,
}

impl Close {
    /// Closes `connection` for this reason.
    pub fn apply(self, connection: &Connection) {
        connection.close((self as u32).into(), b"");
    }
}

/// What carries a connection's packets, which decides their size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carrier {
    /// UDP, for an end that sends too little to repay a probe for larger packets.
    LightUdp,
    /// UDP, for one that may send whole tables.
    Udp,
    /// A [tunnel](crate::transport::tunnel).
    Tunnel,
    /// UDP between a gateway and its workers, whose connections last and carry whole answers.
    Cluster,
}

impl Carrier {
    /// The largest packet that an end sends or takes.
    pub(super) fn largest_packet(self) -> u16 {
        match self {
            Self::LightUdp | Self::Udp => LARGE_PACKET,
            Self::Tunnel => TUNNEL_PACKET,
            Self::Cluster => JUMBO_PACKET,
        }
    }
}

/// A server into which only a client gets that proves a key that `admits` accepts.
pub fn server<W: Into<Welcome>>(
    identity: &Identity,
    admits: impl Fn(Id) -> W + Send + Sync + 'static,
    carrier: Carrier,
) -> ServerConfig {
    let tls = QuicServerConfig::try_from(tls::server(identity, admits)).expect(QUIC_SUITE);
    let mut config = ServerConfig::with_crypto(Arc::new(tls));
    // The lower of the two ends' idle time-outs holds, so this leaves the choice to the client.
    let mut transport = transport(STRANGER_WINDOW, limits::LONGEST_SILENCE, KEEP_ALIVE, carrier);
    transport.max_concurrent_bidi_streams(limits::STREAMS.into());
    config.transport_config(Arc::new(transport));
    config.max_incoming(if carrier == Carrier::Tunnel { 1 } else { 1024 });
    config.incoming_buffer_size(64 << 10).incoming_buffer_size_total(8 << 20);
    config
}

/// A client of `server`, whose connection outlasts silence for `patience`.
///
/// In TLS 1.3 the server judges our key last, so its refusal shows on the first request.
pub fn client(
    identity: &Identity,
    server: Id,
    patience: Duration,
    carrier: Carrier,
) -> ClientConfig {
    let tls = QuicClientConfig::try_from(tls::client(identity, server)).expect(QUIC_SUITE);
    let mut config = ClientConfig::new(Arc::new(tls));
    let keep_alive = KEEP_ALIVE.min(patience / 4);
    let mut transport = transport(BULK_WINDOW, patience, keep_alive, carrier);
    transport.max_concurrent_bidi_streams(0u8.into()).keep_alive_interval(Some(keep_alive));
    config.transport_config(Arc::new(transport));
    config
}

/// The key that the other end of `connection` proved.
pub fn peer(connection: &Connection) -> Option<Id> {
    let keys = connection.peer_identity()?.downcast::<Vec<CertificateDer<'static>>>().ok()?;
    tls::id_of(keys.first()?)
}

/// Whether both ends have `ability`.
pub fn can(connection: &Connection, ability: Ability) -> bool {
    let data = connection.handshake_data().and_then(|data| data.downcast::<HandshakeData>().ok());
    let able = &ALPNS[..=ALPNS.len() - ability.since()];
    data.and_then(|data| data.protocol).is_some_and(|protocol| able.contains(&&protocol[..]))
}

/// Whether the server has ended the handshake with [`Welcome::NoAudience`].
pub fn has_no_audience(connection: &Connection) -> bool {
    let alert = TransportErrorCode::crypto(AlertDescription::UnknownCA.into());
    let reason = connection.close_reason();
    matches!(reason, Some(ConnectionError::ConnectionClosed(theirs)) if theirs.error_code == alert)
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
            code if code == Close::Shut as u64 => LinkError::Shut,
            code if code == Close::Expired as u64 => LinkError::Expired,
            code if code == Close::TooManyConnections as u64 => LinkError::TooManyConnections,
            code if code == Close::ShuttingDown as u64 => LinkError::ShuttingDown,
            _ => LinkError::Lost,
        },
        _ => LinkError::Lost,
    }
}

fn transport(
    receive_window: u32,
    idle: Duration,
    keep_alive: Duration,
    carrier: Carrier,
) -> TransportConfig {
    // quinn goes straight to its upper bound when half the way there is less than the least change.
    let mut probe = MtuDiscoveryConfig::default();
    probe.upper_bound(carrier.largest_packet()).minimum_change(150);
    let mut transport = TransportConfig::default();
    if carrier == Carrier::Tunnel {
        transport.initial_mtu(TUNNEL_PACKET).min_mtu(TUNNEL_PACKET);
    }
    transport
        .mtu_discovery_config(matches!(carrier, Carrier::Udp | Carrier::Cluster).then_some(probe))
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
