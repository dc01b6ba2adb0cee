//! QUIC on this machine's UDP sockets.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::hmac::{HMAC_SHA256, Key};
use quinn::{
    ClientConfig, Connection, ConnectionError, Endpoint, EndpointConfig, ServerConfig, TokioRuntime,
};
use quinn_proto::HashedConnectionIdGenerator;
use socket2::{Domain, Socket, Type};
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout, timeout_at};

use crate::transport::quic::{self, Carrier, classify};
use crate::values::identity::Identity;
use crate::{Id, LinkError, ServerAddress};

/// QUIC doubles the time between its tries, so a long wait gets a new handshake this often.
const REDIAL: Duration = Duration::from_secs(3);
/// The system's resolver has time-outs of its own for each DNS server. This is only a last resort.
const RESOLVER_PATIENCE: Duration = Duration::from_secs(120);
const SOCKET_BUFFER: usize = 4 << 20;

/// Listens on `address`. Only a client that proves a key that `admits` accepts gets in.
///
/// # Errors
/// If the address cannot be bound.
pub fn listen<W: Into<quic::Welcome>>(
    address: SocketAddr,
    identity: &Identity,
    admits: impl Fn(Id) -> W + Send + Sync + 'static,
    carrier: Carrier,
) -> io::Result<Endpoint> {
    let config = quic::server(identity, admits, carrier);
    // With keys that outlive a restart, the new process can reset the old one's connections,
    // and their clients need not wait for a time-out.
    let reset_key = identity.secret().derive("pir 1 stateless reset");
    let mut endpoint = EndpointConfig::new(Arc::new(Key::new(HMAC_SHA256, &*reset_key)));
    let id_key =
        u64::from_le_bytes(identity.secret().derive("pir 1 connection ids").as_chunks().0[0]);
    endpoint.cid_generator(move || Box::new(HashedConnectionIdGenerator::from_key(id_key)));
    bind(address, endpoint, Some(config), carrier)
}

/// Connects to whichever of the server's addresses first proves its key.
///
/// # Errors
/// If no address does so within `patience`, which is also how long the connection outlasts
/// silence. The time that the host's name takes to resolve is not the server's, and comes on top.
pub async fn connect(
    server: &ServerAddress,
    identity: &Identity,
    patience: Duration,
) -> Result<Connection, LinkError> {
    let lookup = resolve(server.at.host(), server.at.port());
    let config = quic::client(identity, server.id, patience, Carrier::Udp);
    connect_after(lookup, config, Carrier::Udp, patience).await
}

/// The first few addresses of a host.
///
/// # Errors
/// If it has none.
pub async fn resolve(host: &str, port: u16) -> Result<Vec<SocketAddr>, LinkError> {
    match timeout(RESOLVER_PATIENCE, tokio::net::lookup_host((host, port))).await {
        Ok(Ok(addresses)) => Ok(addresses.take(16).collect()),
        _ => Err(LinkError::Unresolved),
    }
}

/// As [`connect`], to the addresses that `lookup` gives.
///
/// # Errors
/// As for [`connect`].
pub async fn connect_after(
    lookup: impl Future<Output = Result<Vec<SocketAddr>, LinkError>>,
    config: ClientConfig,
    carrier: Carrier,
    patience: Duration,
) -> Result<Connection, LinkError> {
    let addresses = lookup.await?;
    let deadline = Instant::now() + patience;
    let (mut attempts, mut refusal) = (JoinSet::new(), None);
    while Instant::now() < deadline {
        let mut failure = LinkError::Unresolved;
        for &address in &addresses {
            match dial(address, config.clone(), carrier) {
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

/// Starts a handshake from a socket of the address's own family.
fn dial(
    address: SocketAddr,
    config: ClientConfig,
    carrier: Carrier,
) -> io::Result<quinn::Connecting> {
    let local = match address {
        SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
        SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
    };
    let endpoint = bind(local, EndpointConfig::default(), None, carrier)?;
    endpoint.connect_with(config, address, "pir").map_err(|_| io::ErrorKind::InvalidInput.into())
}

fn bind(
    address: SocketAddr,
    mut config: EndpointConfig,
    server: Option<ServerConfig>,
    carrier: Carrier,
) -> io::Result<Endpoint> {
    let largest = carrier.largest_packet().max(config.get_max_udp_payload_size() as u16);
    config.max_udp_payload_size(largest).expect("QUIC allows a packet of that size");
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    // All three are wishes: a system that refuses them still works, more slowly or on one family.
    let _ = socket.set_recv_buffer_size(SOCKET_BUFFER);
    let _ = socket.set_send_buffer_size(SOCKET_BUFFER);
    if address.is_ipv6() {
        let _ = socket.set_only_v6(false);
    }
    socket.bind(&address.into())?;
    Endpoint::new(config, server, socket.into(), Arc::new(TokioRuntime))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transport::quic::{Close, peer};
    use crate::values::identity::Secret;

    /// How a handshake with a server that admits only `owner` ends, for the client and the server.
    async fn handshake(client: &Identity, owner: Id, server: &Identity) -> (LinkError, Option<Id>) {
        let endpoint =
            listen(([127, 0, 0, 1], 0).into(), server, move |id| id == owner, Carrier::Udp)
                .unwrap();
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
        let endpoint = listen(([127, 0, 0, 1], 0).into(), &server, |_| true, Carrier::Udp).unwrap();
        let (address, patience) = (endpoint.local_addr().unwrap(), Duration::from_secs(2));
        tokio::spawn(async move { endpoint.accept().await.unwrap().await.unwrap().closed().await });
        let lookup = async {
            tokio::time::sleep(patience + patience / 10).await;
            Ok(vec![address])
        };
        let config = quic::client(&client, server.id(), patience, Carrier::LightUdp);
        let connection = connect_after(lookup, config, Carrier::LightUdp, patience).await.unwrap();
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
