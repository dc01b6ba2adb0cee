//! A real server, wrapped so that each query is timed from its last byte to its answer.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use pir_protocol::Refusal;
use pir_protocol::internal::{Request, limits};
use pir_server::internal::{Call, Handler, Reply, Service};
use tokio::sync::Mutex;

use crate::figures::Exchange;

/// What all the servers have seen.
#[derive(Default)]
pub struct Log {
    pub exchanges: Vec<Exchange>,
    pub manifest_bytes: usize,
}

pub struct Timed {
    pub honest: Handler,
    pub log: Arc<Mutex<Log>>,
}

impl Service for Timed {
    async fn call(&self, mut call: Call) -> Reply {
        if let Request::Publish { manifests, .. } = &call.request
            && let Some(&(_, len)) = manifests.first()
        {
            self.log.lock().await.manifest_bytes = len;
        }
        if !matches!(call.request, Request::Query { .. }) {
            return self.honest.call(call).await;
        }
        let Ok(body) = call.body.read_all(limits::VECTOR_BYTES).await else {
            return Refusal::Malformed.into();
        };
        let query = body.len();
        call.body = Bytes::from(body).into();

        // Held throughout, so that no server's time includes another's scan on the shared core.
        let mut log = self.log.lock().await;
        let start = Instant::now();
        let reply = self.honest.call(call).await;
        let time = start.elapsed();
        let answer = reply.body.iter().map(Bytes::len).sum();
        log.exchanges.push(Exchange { time, query, answer });
        reply
    }
}
