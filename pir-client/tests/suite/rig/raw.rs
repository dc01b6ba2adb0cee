//! Readers and servers that speak the protocol themselves, and do not hold back as the product does.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use pir_protocol::internal::pace::{Line, Pace};
use pir_protocol::internal::stored::Stored;
use pir_protocol::internal::{Identity, Request, Response, Secret, disk, frame, quic, udp};
use pir_protocol::{Id, LinkError};
use pir_reader::Credential;
use quinn::{RecvStream, SendStream};

use super::{Node, RUNTIME, Rig};

const PATIENCE: Duration = Duration::from_secs(60);

#[derive(serde::Serialize, serde::Deserialize)]
struct IdentityFile(Secret, Id);

impl Stored for IdentityFile {
    const KIND: &str = "server";
    const FORMAT: u32 = 1;
}

impl Rig {
    /// The key in `NAME.pir`.
    pub(crate) fn identity(&self, reader: &str) -> Identity {
        self.credential(reader).identity().unwrap()
    }

    /// The key in `NAME.pir` or a new one, and what it introduces itself with.
    pub(crate) fn guest(&self, reader: &str) -> Guest {
        let credential = self.credential(reader);
        let identity = credential.identity().unwrap_or_else(|| Identity::new(Secret::generate()));
        Guest { identity, introduction: credential.introduction().unwrap().into() }
    }

    pub(crate) fn credential(&self, reader: &str) -> Credential {
        Credential::parse(&std::fs::read(self.path(&format!("{reader}.pir"))).unwrap()).unwrap()
    }
}

#[derive(Clone)]
pub(crate) struct Guest {
    pub(crate) identity: Identity,
    pub(crate) introduction: Bytes,
}

impl Guest {
    /// Whether the server tells it the version of a table.
    pub(crate) fn is_admitted(&self, server: &pir_client::ServerAddress, table: &str) -> bool {
        let request = Request::Current { table: table.parse().unwrap() };
        let asked = RUNTIME.block_on(async { ask(&self.dial(server).await?, &request).await });
        matches!(asked, Ok(Response::Current(_)))
    }

    pub(crate) async fn dial(
        &self,
        server: &pir_client::ServerAddress,
    ) -> Result<Arc<Line>, LinkError> {
        let line = Line::new(udp::connect(server, &self.identity, PATIENCE).await?, None);
        frame::introduce(&line.connection, self.introduction.clone(), line.pace(PATIENCE)).await?;
        Ok(line)
    }
}

/// Sends a request with no body.
pub(crate) async fn ask(line: &Arc<Line>, request: &Request) -> Result<Response, LinkError> {
    Ok(exchange(line, request, &[]).await?.0)
}

/// The same with a body each way.
pub(crate) async fn exchange(
    line: &Arc<Line>,
    request: &Request,
    body: &[u8],
) -> Result<(Response, Vec<u8>), LinkError> {
    let (mut send, receive) =
        line.connection.open_bi().await.map_err(|end| quic::classify(&end))?;
    let body = [Bytes::copy_from_slice(body)];
    let _ = frame::send(&mut send, request, &body, &mut line.pace(PATIENCE)).await;
    let (response, mut body) = frame::receive(receive, 1 << 20, line.pace(PATIENCE)).await?;
    Ok((response, body.read_all(usize::MAX).await?))
}

impl Node {
    pub(crate) async fn dial(&self, who: &Identity) -> Result<Arc<Line>, LinkError> {
        Ok(Line::new(udp::connect(&self.address, who, PATIENCE).await?, None))
    }

    /// Sends a request with no body.
    pub(crate) fn ask(&self, who: &Identity, request: &Request) -> Result<Response, LinkError> {
        RUNTIME.block_on(async { ask(&self.dial(who).await?, request).await })
    }

    /// Stops the server, and listens in its place with its key.
    pub(crate) fn take_over(&mut self) -> quinn::Endpoint {
        self.kill();
        let IdentityFile(secret, _) = disk::load(&self.dir.join("identity")).unwrap().unwrap();
        let _entered = RUNTIME.enter();
        let at = self.address.at.to_string().parse().unwrap();
        udp::listen(
            at,
            &Identity::new(secret),
            |_| true,
            pir_protocol::internal::quic::Carrier::Udp,
        )
        .unwrap()
    }

    /// Does that, and has `serve` answer each request.
    pub(crate) fn serve_with<F>(
        &mut self,
        serve: impl Fn(Request, SendStream, Pace) -> F + Copy + Send + 'static,
    ) where
        F: Future<Output = Result<(), LinkError>> + Send,
    {
        let respond = move |line: Arc<Line>, send, receive: RecvStream| async move {
            let (request, _body) = frame::receive(receive, 1 << 10, line.pace(PATIENCE)).await?;
            serve(request, send, line.pace(PATIENCE)).await
        };
        let endpoint = self.take_over();
        RUNTIME.spawn(async move {
            while let Some(incoming) = endpoint.accept().await {
                tokio::spawn(async move {
                    let Ok(connection) = incoming.await else { return };
                    let line = Line::new(connection, None);
                    while let Ok((send, receive)) = line.connection.accept_bi().await {
                        tokio::spawn(respond(line.clone(), send, receive));
                    }
                });
            }
        });
    }
}
