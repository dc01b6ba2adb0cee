//! A transport that notes what it sends, so that a page can show what each server saw.

use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use pir_protocol::internal::{Ability, Request};
use pir_protocol::{Id, LinkError, ServerAddress};
use pir_reader::quic::Quic;
use pir_reader::{Fault, Reply, Transport, Tried};
use serde_json::{Value, json};

/// How much of a query is shown.
const SAMPLE_BYTES: usize = 6;

pub(crate) struct Watched {
    quic: Quic,
    views: Mutex<Vec<(Id, Value)>>,
}

impl Watched {
    pub(crate) fn new(quic: Quic) -> Self {
        Self { quic, views: Mutex::default() }
    }

    pub(crate) fn take_views(&self) -> Value {
        self.views.lock().drain(..).map(|(_, view)| view).collect()
    }
}

impl Transport for Watched {
    fn ask<'a>(
        &'a self,
        server: &'a ServerAddress,
        request: &'a Request,
        body: &'a [Bytes],
        work: Duration,
    ) -> BoxFuture<'a, Result<Reply, Fault>> {
        if let Some(last) = body.last() {
            let sample = last.iter().take(SAMPLE_BYTES).map(|byte| format!("{byte:08b}"));
            let view = json!({
                "id": server.id.to_string(),
                "address": server.at.to_string(),
                "bytes": body.iter().map(Bytes::len).sum::<usize>(),
                "sample": String::from_iter(sample),
            });
            let mut views = self.views.lock();
            views.retain(|(id, _)| *id != server.id);
            views.push((server.id, view));
        }
        self.quic.ask(server, request, body, work)
    }

    fn connect<'a>(&'a self, server: &'a ServerAddress) -> BoxFuture<'a, Result<(), LinkError>> {
        self.quic.connect(server)
    }

    fn tried(&self, server: &ServerAddress) -> Vec<Tried> {
        self.quic.tried(server)
    }

    fn can(&self, server: &ServerAddress, ability: Ability) -> bool {
        self.quic.can(server, ability)
    }

    fn close(&self) {
        self.quic.close();
    }
}
