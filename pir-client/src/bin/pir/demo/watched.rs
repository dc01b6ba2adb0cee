//! A real server inside the demo, wrapped so that its queries can be seen and it can be made to lie.

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use pir_protocol::internal::{Request, limits};
use pir_protocol::{Id, Refusal, ServerAddress};
use pir_server::internal::{Call, Handler, Reply, Service};
use pir_server::{Config, Server};

use crate::failure::Failure;

pub(super) struct Watched {
    pub(super) address: ServerAddress,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    last_query: Bytes,
    lies: bool,
}

impl Watched {
    /// It serves on loopback until the runtime ends.
    pub(super) async fn start(dir: PathBuf, owner: Id) -> Result<Self, Failure> {
        let listen = "127.0.0.1:0".parse().expect("this is an address");
        let server = Server::bind(Config::new(dir, listen, owner)).await?;
        let watched = Self { address: server.address().clone(), state: Arc::default() };
        let state = watched.state.clone();
        tokio::spawn(
            server.run_wrapped(|honest| Wrapper { honest, state }, std::future::pending()),
        );
        Ok(watched)
    }

    pub(super) fn last_query(&self) -> Bytes {
        self.state.lock().last_query.clone()
    }

    /// From now on it flips one bit of each answer.
    pub(super) fn start_lying(&self) {
        self.state.lock().lies = true;
    }
}

struct Wrapper {
    honest: Handler,
    state: Arc<Mutex<State>>,
}

impl Service for Wrapper {
    async fn call(&self, mut call: Call) -> Reply {
        if !matches!(call.request, Request::Query { .. } | Request::QuerySegments { .. }) {
            return self.honest.call(call).await;
        }
        let Ok(query) = call.body.read_all(2 * limits::VECTOR_BYTES).await.map(Bytes::from) else {
            return Refusal::Malformed.into();
        };
        self.state.lock().last_query = query.clone();
        call.body = query.into();

        let mut reply = self.honest.call(call).await;
        if let Some(answer) = reply.body.first_mut().filter(|_| self.state.lock().lies) {
            let mut forged = answer.to_vec();
            forged[0] ^= 1;
            *answer = forged.into();
        }
        reply
    }
}
