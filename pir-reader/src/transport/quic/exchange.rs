//! One request and its response, on a stream of their own.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use pir_protocol::LinkError;
use pir_protocol::internal::frame::{self, Body};
use pir_protocol::internal::pace::{Line, Pace};
use pir_protocol::internal::{Request, Response, limits, quic};
use quinn::{RecvStream, SendStream};

use crate::Fault;

/// Dropping it withdraws the request, whose unsent bytes would otherwise go on filling the link.
pub struct Exchange {
    send: SendStream,
    /// Until the first write, with which it shares a packet.
    head: Option<Bytes>,
    /// Until the response is read.
    receive: Option<(RecvStream, Pace)>,
    response_limit: usize,
    is_answered: bool,
}

impl Exchange {
    /// For a request whose body will have `len` bytes.
    pub async fn open(
        line: &Arc<Line>,
        request: &Request,
        len: u64,
        patience: Duration,
    ) -> Result<Self, LinkError> {
        // While all streams are taken, this request waits for others of about its own size.
        let mut queueing = line.pace(patience);
        queueing.expect(len);
        let streams = queueing.wait(line.connection.open_bi()).await?;
        let (send, receive) = streams.map_err(|error| quic::classify(&error))?;
        Ok(Self {
            send,
            head: Some(frame::head(request, len)),
            receive: Some((receive, line.pace(patience))),
            response_limit: match request {
                Request::Status | Request::Register { .. } => limits::OWNER_MESSAGE_BYTES,
                _ => limits::READER_MESSAGE_BYTES,
            },
            is_answered: false,
        })
    }

    /// Sends more of the body.
    pub async fn write(&mut self, mut parts: Vec<Bytes>) -> Result<(), Fault> {
        parts.splice(..0, self.head.take());
        let (_, pace) = self.receive.as_mut().ok_or(LinkError::Lost)?;
        match frame::write(&mut self.send, parts, pace).await {
            // A server that refuses stops reading, and then its response tells why.
            Err(LinkError::Lost) => Err(self.response().await.err().unwrap_or(EARLY_RESPONSE)),
            outcome => Ok(outcome?),
        }
    }

    /// Ends the body and waits for the response, which may take `work` longer than usual.
    pub async fn finish(mut self, work: Duration) -> Result<(Response, Body), Fault> {
        // If the stream is already closed, the response says why.
        let _ = self.send.finish();
        self.receive.iter_mut().for_each(|(_, pace)| pace.extend(work));
        self.response().await
    }

    async fn response(&mut self) -> Result<(Response, Body), Fault> {
        let (stream, pace) = self.receive.take().ok_or(LinkError::Lost)?;
        match frame::receive(stream, self.response_limit, pace).await? {
            (Response::Refused(refusal), _) => Err(refusal.into()),
            reply => {
                self.is_answered = true;
                Ok(reply)
            }
        }
    }
}

/// A server that claims to have done what it has not yet been sent.
const EARLY_RESPONSE: Fault = Fault::Link(LinkError::Malformed);

impl Drop for Exchange {
    fn drop(&mut self) {
        if !self.is_answered {
            let _ = self.send.reset(0u8.into());
        }
    }
}
