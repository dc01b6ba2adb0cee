//! The ways to a server: UDP first, and soon after it the tunnel. The first connection wins.

use std::path::PathBuf;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use pir_protocol::internal::quic::{self, Carrier};
use pir_protocol::internal::{Identity, disk, udp};
use pir_protocol::{LinkError, ServerAddress, WebUrl};
use pir_reader::Tried;
use pir_reader::quic::{Dialer, Unconnected};
use quinn::Connection;
use tokio::time::{Instant, sleep_until};

use super::tcp::{Miss, Route};
use crate::Transport;

/// UDP's lead, which is enough for a handshake on most links.
const HEAD_START: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub(super) struct Ways {
    pub(super) transport: Transport,
    pub(super) udp: Carrier,
    pub(super) timeout: Duration,
    /// A folder with an empty file for each server that was last reached by TCP.
    pub(super) notes: Option<PathBuf>,
}

/// A way's name, and how it ended.
type Outcome = (String, Result<Connection, Miss>);

impl Dialer for Ways {
    fn dial(
        &self,
        server: ServerAddress,
        identity: Identity,
    ) -> BoxFuture<'static, Result<Connection, Unconnected>> {
        let ways = self.clone();
        async move { ways.race(&server, &identity).await }.boxed()
    }
}

impl Ways {
    async fn race(
        &self,
        server: &ServerAddress,
        identity: &Identity,
    ) -> Result<Connection, Unconnected> {
        let (has_udp, mut is_tcp_due) =
            (self.transport != Transport::Tcp, self.transport != Transport::Udp);
        let note = self.notes.as_ref().filter(|_| self.transport == Transport::Auto);
        let note = note.map(|folder| folder.join(server.id.to_string()));
        let was_tcp = note.as_ref().is_some_and(|note| note.exists());
        // UDP still starts where TCP won last time, and so takes over again once it gets through.
        let lead =
            if has_udp && !was_tcp { HEAD_START.min(self.timeout / 4) } else { Duration::ZERO };
        let (tcp_start, mut racing) = (Instant::now() + lead, FuturesUnordered::new());
        if has_udp {
            racing.push(self.by_udp(server, identity).map(|outcome| (true, outcome)).boxed());
        }
        let (mut cause, mut tried) = (LinkError::Silent, Vec::new());
        loop {
            let ended = tokio::select! {
                biased;
                ended = racing.next() => ended,
                () = sleep_until(tcp_start), if is_tcp_due => None,
            };
            match ended {
                Some((is_udp, (_, Ok(connection)))) => {
                    if let Some(note) = note.filter(|_| is_udp == was_tcp) {
                        remember(note, is_udp);
                    }
                    return Ok(connection);
                }
                Some((true, (_, Err(Miss::Refused(error))))) => return Err(error.into()),
                Some((is_udp, (way, Err(miss)))) => {
                    cause = match miss {
                        Miss::Refused(error) => error,
                        Miss::Unreached(error)
                            if cause == LinkError::Silent && (is_udp || !has_udp) =>
                        {
                            error
                        }
                        _ => cause,
                    };
                    tried.insert(
                        if is_udp { 0 } else { tried.len() },
                        Tried::new(way, miss.to_string()),
                    );
                }
                None if std::mem::take(&mut is_tcp_due) => {
                    let direct =
                        format!("ws://{}", server.at).parse().ok().map(|url| ("TCP".into(), url));
                    let web = server.web_url().map(|url| (url.to_string(), url.clone()));
                    for (way, url) in direct.into_iter().chain(web) {
                        let tunnel = self.by_tcp(way, url, server, identity, self.timeout - lead);
                        racing.push(tunnel.map(|outcome| (false, outcome)).boxed());
                    }
                }
                None => return Err(Unconnected(cause, tried)),
            }
        }
    }

    async fn by_udp(&self, server: &ServerAddress, identity: &Identity) -> Outcome {
        let lookup = udp::resolve(server.at.host(), server.at.port());
        let config = quic::client(identity, server.id, self.timeout, self.udp);
        (
            "UDP".into(),
            udp::connect_after(lookup, config, self.udp, self.timeout).await.map_err(Miss::from),
        )
    }

    async fn by_tcp(
        &self,
        way: String,
        url: WebUrl,
        server: &ServerAddress,
        identity: &Identity,
        patience: Duration,
    ) -> Outcome {
        let route = match Route::to(url) {
            Ok(route) => route,
            Err(miss) => return (way, Err(miss)),
        };
        let config = quic::client(identity, server.id, self.timeout, Carrier::Tunnel);
        let way = route
            .proxy()
            .map_or_else(|| way.clone(), |proxy| format!("{way} through the proxy {proxy}"));
        (way, route.connect(config, patience).await)
    }
}

/// A note that is lost costs the next run only UDP's lead.
fn remember(note: PathBuf, is_udp: bool) {
    if is_udp {
        let _ = std::fs::remove_file(note);
    } else if note.parent().is_some_and(|folder| disk::create_folder(folder).is_ok()) {
        let _ = disk::private_file().create(true).open(note);
    }
}
