//! Binds the sockets that a server and a worker both have.

use std::io;
use std::net::SocketAddr;

use pir_protocol::internal::Identity;
use pir_protocol::internal::quic::{Carrier, Welcome};
use pir_protocol::{HostPort, Id};
use quinn::Endpoint;
use tokio::net::TcpListener;

use crate::Error;

/// Takes the first of the host's addresses that can be bound: IPv6 may come first and be off.
pub(crate) async fn udp<W: Into<Welcome>>(
    at: &HostPort,
    identity: &Identity,
    admits: impl Fn(Id) -> W + Clone + Send + Sync + 'static,
    carrier: Carrier,
) -> Result<(Endpoint, SocketAddr), Error> {
    let attempt = async {
        let mut failure = io::ErrorKind::AddrNotAvailable.into();
        for address in tokio::net::lookup_host(at.place()).await? {
            match pir_protocol::internal::udp::listen(address, identity, admits.clone(), carrier) {
                Ok(endpoint) => return endpoint.local_addr().map(|local| (endpoint, local)),
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => return Err(error),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    };
    attempt.await.map_err(|error| Error::Listen(at.clone(), error))
}

pub(crate) async fn metrics(at: Option<SocketAddr>) -> Result<Option<TcpListener>, Error> {
    let Some(at) = at else { return Ok(None) };
    TcpListener::bind(at).await.map(Some).map_err(|error| Error::Metrics(at, error))
}
