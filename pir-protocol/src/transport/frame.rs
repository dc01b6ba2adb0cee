//! Frames on a stream: a `u32` message length, a `u64` body length, the message, the raw body.
//!
//! Every wait here keeps to a [`Pace`], and memory grows only as bytes really arrive.

use std::task::{Context, Waker};

use bytes::Bytes;
use quinn::{Connection, ReadError, RecvStream, SendStream, WriteError};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::LinkError;
use crate::transport::pace::Pace;
use crate::transport::quic::classify;
use crate::values::{codec, limits};
use crate::wire::message::Request;

const PREFIX_BYTES: usize = 12;

/// The start of a frame: all but its body.
pub fn head(message: &impl Serialize, body_len: u64) -> Bytes {
    let message = codec::encode(message);
    let message_len = u32::try_from(message.len()).unwrap_or(u32::MAX);
    [&message_len.to_le_bytes()[..], &body_len.to_le_bytes(), &message].concat().into()
}

/// Sends a whole frame and ends the stream. That is not yet delivery.
///
/// # Errors
/// If the link fails, or is too slow for `pace`.
pub async fn send(
    stream: &mut SendStream,
    message: &(impl Serialize + Sync),
    body: &[Bytes],
    pace: &mut Pace,
) -> Result<(), LinkError> {
    let head = head(message, body.iter().map(|part| part.len() as u64).sum());
    write(stream, [&[head], body].concat(), pace).await?;
    stream.finish().map_err(|_| LinkError::Lost)
}

/// Sends a guest's first request.
///
/// # Errors
/// If the connection has ended, or takes nothing for longer than `pace` allows.
pub async fn introduce(
    connection: &Connection,
    introduction: Bytes,
    mut pace: Pace,
) -> Result<(), LinkError> {
    let (mut stream, _) = pace.wait(connection.open_bi()).await?.map_err(|end| classify(&end))?;
    send(&mut stream, &Request::Guest, &[introduction], &mut pace).await
}

/// Sends more of a frame that began with [`head`].
///
/// # Errors
/// As for [`send`].
pub async fn write(
    stream: &mut SendStream,
    mut parts: Vec<Bytes>,
    pace: &mut Pace,
) -> Result<(), LinkError> {
    pace.expect(parts.iter().map(|part| part.len() as u64).sum());
    let mut rest = &mut parts[..];
    while !rest.is_empty() {
        let written = pace.wait(stream.write_chunks(rest)).await?.map_err(|error| match error {
            WriteError::ConnectionLost(error) => classify(&error),
            _ => LinkError::Lost,
        })?;
        rest = &mut rest[written.chunks..];
    }
    Ok(())
}

/// Reads a frame's message, of at most `limit` bytes, and leaves its body to the caller.
///
/// # Errors
/// If the link fails or is too slow for `pace`, or the message is too long or malformed.
pub async fn receive<T: DeserializeOwned>(
    stream: RecvStream,
    limit: usize,
    pace: Pace,
) -> Result<(T, Body), LinkError> {
    let source = Source::Stream(stream, pace);
    let mut part = Body { remaining: PREFIX_BYTES as u64, source };
    let prefix = part.read(PREFIX_BYTES).await?;
    let (message_len, body_len) = prefix.split_at(4);
    let number = |bytes: &[u8]| bytes.iter().rfold(0, |high, &low| high << 8 | u64::from(low));

    part.announce(number(message_len));
    let message = part.read_all(limit).await?;
    let message = codec::decode_start(&message).ok_or(LinkError::Malformed)?;
    part.announce(number(body_len));
    Ok((message, part))
}

/// The raw bytes that follow a message.
pub struct Body {
    remaining: u64,
    source: Source,
}

enum Source {
    Stream(RecvStream, Pace),
    Memory(Bytes),
}

impl Body {
    fn announce(&mut self, len: u64) {
        self.remaining = len;
        if let Source::Stream(_, pace) = &mut self.source {
            pace.expect(len);
        }
    }

    /// How many more bytes the peer announced. It may have lied.
    pub fn remaining(&self) -> u64 {
        self.remaining
    }

    /// All the rest.
    ///
    /// # Errors
    /// At once if more than `limit` was announced; otherwise as for [`read`](Self::read).
    pub async fn read_all(&mut self, limit: usize) -> Result<Vec<u8>, LinkError> {
        let len = usize::try_from(self.remaining).ok().filter(|&len| len <= limit);
        self.read(len.ok_or(LinkError::Malformed)?).await
    }

    /// The next `len` bytes.
    ///
    /// # Errors
    /// If the link fails or is too slow, or the body is shorter.
    pub async fn read(&mut self, len: usize) -> Result<Vec<u8>, LinkError> {
        self.remaining = self.remaining.checked_sub(len as u64).ok_or(LinkError::Malformed)?;
        let (stream, pace) = match &mut self.source {
            Source::Stream(stream, pace) => (stream, pace),
            Source::Memory(rest) => return Ok(rest.split_to(len).to_vec()),
        };
        let mut bytes = Vec::with_capacity(len.min(limits::VECTOR_BYTES));
        while bytes.len() < len {
            match pace.wait(stream.read_chunk(len - bytes.len(), true)).await? {
                Ok(Some(chunk)) => {
                    pace.received(chunk.bytes.len());
                    bytes.extend_from_slice(&chunk.bytes);
                }
                Ok(None) => return Err(LinkError::Malformed),
                Err(ReadError::ConnectionLost(error)) => return Err(classify(&error)),
                Err(_) => return Err(LinkError::Lost),
            }
        }
        Ok(bytes)
    }
}

/// QUIC answers a stream that is dropped before its end was seen with a STOP_SENDING frame,
/// which costs each side a packet and a wake-up. The end has nearly always arrived by now.
impl Drop for Body {
    fn drop(&mut self) {
        if let (0, Source::Stream(stream, _)) = (self.remaining, &mut self.source) {
            let _ = stream.poll_read(&mut Context::from_waker(Waker::noop()), &mut [0]);
        }
    }
}

impl From<Bytes> for Body {
    fn from(bytes: Bytes) -> Self {
        Self { remaining: bytes.len() as u64, source: Source::Memory(bytes) }
    }
}

impl std::fmt::Debug for Body {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Body").field("remaining", &self.remaining).finish_non_exhaustive()
    }
}
