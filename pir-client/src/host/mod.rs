//! This machine as a reader's host: QUIC on its sockets, Tokio's clock and threads, and a folder.

mod cache;
mod dial;
mod proxy;
mod tcp;

use std::sync::Arc;
use std::time::Duration;

#[cfg(fuzzing)]
pub(crate) use cache::{ServersFile, ServersWithUrls};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use pir_protocol::internal::Identity;
use pir_protocol::internal::quic::Carrier;
use pir_reader::quic::Quic;
use pir_reader::{Cache, Host, Notice, Runtime};
pub use proxy::{Proxy, ProxyError};
pub use tcp::web_tls;
use tokio::time::Instant;

use crate::{Event, Options};

/// The host, and its transport, on which an owner also streams shares. `name` is that of its folder
/// in the cache.
pub(crate) fn new(
    identity: Option<Identity>,
    introduction: Option<Vec<u8>>,
    udp: Carrier,
    name: &str,
    options: &Options,
) -> (Host, Arc<Quic>) {
    let cache = options.cache.as_ref().map(|root| {
        Arc::new(cache::Folder { root: root.join(name), options: options.clone() })
            as Arc<dyn Cache>
    });
    let notes = options.cache.as_ref().map(|root| root.join("tcp"));
    let ways = dial::Ways { transport: options.transport, udp, timeout: options.timeout, notes };
    let quic = Arc::new(Quic::new(identity, introduction, ways, options.timeout));
    let told = options.clone();
    let listener = Arc::new(move |notice| match notice {
        Notice::Bypassed(fault) => told.tell(Event::Bypassed(fault)),
        Notice::PartialKey(columns) => told.tell(Event::PartialKey(columns)),
        Notice::UnlikeKey(unlike) => told.tell(Event::UnlikeKey(unlike)),
        Notice::HintsFailed(table, error) => told.tell(Event::HintsFailed(table, error.into())),
    });
    let runtime = Arc::new(Tokio { start: Instant::now() });
    (Host { transport: quic.clone(), runtime, cache, timeout: options.timeout, listener }, quic)
}

/// Starts disk or processor work off the async threads, at once.
pub(crate) fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = T> {
    pir_reader::internal::aside(&Tokio { start: Instant::now() }, work)
}

struct Tokio {
    start: Instant,
}

impl Runtime for Tokio {
    fn now(&self) -> Duration {
        self.start.elapsed()
    }

    fn sleep_until(&self, deadline: Duration) -> BoxFuture<'static, ()> {
        tokio::time::sleep_until(self.start + deadline).boxed()
    }

    fn run_aside(&self, work: Box<dyn FnOnce() + Send>) {
        tokio::task::spawn_blocking(work);
    }
}
