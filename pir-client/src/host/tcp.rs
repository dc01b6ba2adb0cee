//! Opens a tunnel: TCP, any proxy's CONNECT, any TLS, and then the WebSocket.
//!
//! None of these layers is trusted, since the QUIC connection inside has pinned keys of its own.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, UNIX_EPOCH};

use futures_util::TryFutureExt;
use futures_util::future::{BoxFuture, select_ok};
use hyper::Request;
use hyper::client::conn::http1;
use hyper::header::{HOST, PROXY_AUTHORIZATION};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use pir_protocol::internal::{tunnel, udp, websocket};
use pir_protocol::{LinkError, WebUrl};
use quinn::{ClientConfig, Connection};
use rustls::pki_types::{ServerName, UnixTime};
use rustls::time_provider::TimeProvider;
use rustls::{CertificateError, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_tungstenite::client_async_with_config;
use tokio_tungstenite::tungstenite::{self, ClientRequestBuilder};

use super::proxy::{Proxy, ProxyError};

const PROXY_REPLY_BYTES: usize = 16 << 10;

static WEB_TLS: LazyLock<TlsConnector> = LazyLock::new(|| Arc::new(web_tls()).into());

/// Trusts the system's certificates, or those that `SSL_CERT_FILE` or `SSL_CERT_DIR` names.
pub fn web_tls() -> rustls::ClientConfig {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let versions = rustls::ClientConfig::builder_with_details(provider, Arc::new(Clock))
        .with_safe_default_protocol_versions();
    let versions = versions.expect("the provider supports them");
    versions.with_root_certificates(roots).with_no_client_auth()
}

/// Before 1970 it fails the handshake, where rustls's own clock would panic.
#[derive(Debug)]
struct Clock;

impl TimeProvider for Clock {
    fn current_time(&self) -> Option<UnixTime> {
        UNIX_EPOCH.elapsed().ok().map(UnixTime::since_unix_epoch)
    }
}

/// Why one way gave no connection. None has a peer's text.
#[derive(Debug, thiserror::Error)]
pub(super) enum Miss {
    /// Something answered in QUIC.
    #[error("it {0}")]
    Refused(LinkError),
    #[error("{}", match .0 {
        LinkError::Unresolved => "the name does not resolve",
        LinkError::Socket(_) => "no socket here",
        _ => "no reply",
    })]
    Unreached(LinkError),
    #[error("{0}")]
    Io(io::ErrorKind),
    #[error(transparent)]
    Proxy(#[from] ProxyError),
    #[error("the proxy answered with status {0}")]
    ProxyStatus(u16),
    #[error("its certificate {0}")]
    Certificate(&'static str),
    #[error("HTTP status {0}")]
    Status(u16),
    #[error("something else answers there")]
    Foreign,
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

pub(super) struct Route {
    url: WebUrl,
    /// `HOST:PORT`.
    target: String,
    proxy: Option<Proxy>,
}

impl Route {
    /// Through the proxy that `HTTPS_PROXY` names, unless `NO_PROXY` has the host.
    pub(super) fn to(url: WebUrl) -> Result<Self, Miss> {
        let (_, host, port) = url.parts();
        let target =
            if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") };
        Ok(Self { proxy: Proxy::for_host("https", host)?, url, target })
    }

    /// Its host and port, with no password.
    pub(super) fn proxy(&self) -> Option<String> {
        Some(self.proxy.as_ref()?.at.to_string())
    }

    /// The time that a name takes to resolve comes on top of `patience`.
    pub(super) async fn connect(
        &self,
        config: ClientConfig,
        patience: Duration,
    ) -> Result<Connection, Miss> {
        let (_, host, port) = self.proxy.as_ref().map_or(self.url.parts(), parts);
        let addresses = udp::resolve(host, port).await?;
        let connect = async { Ok(self.open(&addresses).await?.connect(config).await?) };
        timeout(patience, connect).await.map_err(|_| LinkError::Silent)?
    }

    async fn open(&self, addresses: &[SocketAddr]) -> Result<tunnel::Socket, Miss> {
        if addresses.is_empty() {
            return Err(LinkError::Unresolved.into());
        }
        let (tcp, _) =
            select_ok(addresses.iter().map(|at| Box::pin(TcpStream::connect(at)))).await?;
        websocket::tune(&tcp);
        let mut stream: Box<dyn Stream> = Box::new(tcp);
        if let Some(proxy) = &self.proxy {
            stream = Box::new(self.pass(proxy, secure(stream, parts(proxy)).await?).await?);
        }
        let stream = secure(stream, self.url.parts()).await?;

        let uri = self.url.as_str().parse().map_err(|_| Miss::Foreign)?;
        let request = ClientRequestBuilder::new(uri).with_sub_protocol(tunnel::PROTOCOL);
        let opened = client_async_with_config(request, stream, Some(websocket::config())).await;
        let (carrier, _) = opened.map_err(|error| match error {
            tungstenite::Error::Http(response) => Miss::Status(response.status().as_u16()),
            tungstenite::Error::Io(error) => error.into(),
            _ => Miss::Foreign,
        })?;
        let (socket, packets) = tunnel::pair();
        tokio::spawn(websocket::carry(carrier, packets));
        Ok(socket)
    }

    /// Has the proxy connect `stream` to the target.
    fn pass<S: Stream + 'static>(
        &self,
        proxy: &Proxy,
        stream: S,
    ) -> BoxFuture<'static, Result<TokioIo<Upgraded>, Miss>> {
        let mut request = Request::connect(&self.target).header(HOST, &self.target);
        if let Some(password) = &proxy.login {
            request = request.header(PROXY_AUTHORIZATION, password);
        }
        Box::pin(async move {
            let request = request.body(String::new()).map_err(|_| Miss::Foreign)?;
            let mut http = http1::Builder::new();
            http.title_case_headers(true).max_buf_size(PROXY_REPLY_BYTES);
            let (mut sender, connection) = http.handshake(TokioIo::new(stream)).await?;
            let passed = async move {
                match sender.send_request(request).await? {
                    reply if reply.status().is_success() => Ok(hyper::upgrade::on(reply).await?),
                    reply => Err(Miss::ProxyStatus(reply.status().as_u16())),
                }
            };
            Ok(TokioIo::new(
                tokio::try_join!(biased; passed, connection.with_upgrades().err_into())?.0,
            ))
        })
    }
}

/// As [`WebUrl::parts`], for a proxy.
fn parts(proxy: &Proxy) -> (bool, &str, u16) {
    (proxy.has_tls, proxy.at.host(), proxy.at.port())
}

async fn secure(
    stream: Box<dyn Stream>,
    (has_tls, host, _): (bool, &str, u16),
) -> Result<Box<dyn Stream>, Miss> {
    if !has_tls {
        return Ok(stream);
    }
    let name = ServerName::try_from(host.to_owned()).map_err(|_| LinkError::Unresolved)?;
    Ok(Box::new(WEB_TLS.connect(name, stream).await?))
}

impl From<LinkError> for Miss {
    fn from(error: LinkError) -> Self {
        match error {
            LinkError::Silent | LinkError::Unresolved | LinkError::Socket(_) => {
                Self::Unreached(error)
            }
            _ => Self::Refused(error),
        }
    }
}

impl From<hyper::Error> for Miss {
    fn from(error: hyper::Error) -> Self {
        let cause = std::error::Error::source(&error).and_then(|cause| cause.downcast_ref());
        cause.map_or(Self::Foreign, |cause: &io::Error| Self::Io(cause.kind()))
    }
}

impl From<io::Error> for Miss {
    fn from(error: io::Error) -> Self {
        use CertificateError::{ExpiredContext, NotValidForNameContext, UnknownIssuer};
        match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(why)) => Self::Certificate(match why {
                UnknownIssuer => "has an unknown issuer; SSL_CERT_FILE can name those to trust",
                ExpiredContext { .. } => "has expired",
                NotValidForNameContext { .. } => "is for another name",
                _ => "is not valid",
            }),
            Some(_) => Self::Foreign,
            None => Self::Io(error.kind()),
        }
    }
}
