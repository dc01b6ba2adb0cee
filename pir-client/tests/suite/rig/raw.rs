//! Readers and servers that speak the protocol themselves, and do not hold back as the product does.

use std::sync::Arc;
use std::time::Duration;

use pir_client::ServerAddress;
use pir_protocol::pace::{Line, Pace};
use pir_protocol::stored::{self, Stored};
use pir_protocol::{
    Id, Identity, LinkError, Request, Response, Secret, TableName, disk, frame, quic,
};
use quinn::{RecvStream, SendStream};

use super::{Node, RUNTIME, Rig};

const PATIENCE: Duration = Duration::from_secs(60);

#[derive(serde::Serialize, serde::Deserialize)]
struct CredentialFile(TableName, Id, Secret, Vec<ServerAddress>);

impl Stored for CredentialFile {
    const KIND: &str = "credential";
    const FORMAT: u32 = 1;
}

#[derive(serde::Serialize, serde::Deserialize)]
struct IdentityFile(Secret, Id);

impl Stored for IdentityFile {
    const KIND: &str = "server";
    const FORMAT: u32 = 1;
}

impl Rig {
    /// The key in `NAME.pir`.
    pub(crate) fn identity(&self, reader: &str) -> Identity {
        let text = std::fs::read_to_string(self.path(&format!("{reader}.pir"))).unwrap();
        let encoded = text.split_whitespace().nth(3).unwrap();
        let bytes = data_encoding::BASE64.decode(encoded.as_bytes()).unwrap();
        let CredentialFile(_, _, secret, _) = stored::from_bytes(&bytes).unwrap();
        Identity::new(secret)
    }
}

impl Node {
    pub(crate) async fn dial(&self, who: &Identity) -> Result<Arc<Line>, LinkError> {
        Ok(Line::new(quic::connect(&self.address, who, PATIENCE).await?, None))
    }

    /// Sends a request with no body.
    pub(crate) fn ask(&self, who: &Identity, request: &Request) -> Result<Response, LinkError> {
        RUNTIME.block_on(async {
            let line = self.dial(who).await?;
            let streams = line.connection.open_bi().await;
            let (mut send, receive) = streams.map_err(|end| quic::classify(&end))?;
            let _ = frame::send(&mut send, request, &[], &mut line.pace(PATIENCE)).await;
            Ok(frame::receive(receive, 1 << 20, line.pace(PATIENCE)).await?.0)
        })
    }

    /// Stops the server, and listens in its place with its key.
    pub(crate) fn take_over(&mut self) -> quinn::Endpoint {
        self.kill();
        let IdentityFile(secret, _) = disk::load(&self.dir.join("identity")).unwrap().unwrap();
        let _entered = RUNTIME.enter();
        let at = self.address.at.to_string().parse().unwrap();
        quic::listen(at, &Identity::new(secret), |_| true).unwrap()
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
