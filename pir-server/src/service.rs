//! The seam between the network and the answers, where a program can wrap a server.

use std::sync::Arc;

use bytes::Bytes;
use pir_protocol::internal::frame::Body;
use pir_protocol::internal::{Request, Response};
use pir_protocol::{Id, Refusal};

use crate::admission::Lease;
use crate::caller::Caller;

/// Turns requests into replies. [`Handler`](crate::handler::Handler) is the only one in this crate.
pub trait Service: Send + Sync + 'static {
    /// Handles one request from an authenticated peer.
    fn call(&self, call: Call) -> impl Future<Output = Reply> + Send;
}

/// A request as it arrives.
#[derive(Debug)]
#[non_exhaustive]
pub struct Call {
    /// The key that the caller proved.
    pub peer: Id,
    /// What it asks.
    pub request: Request,
    /// The raw bytes that follow, not yet read.
    pub body: Body,
    pub(crate) caller: Arc<Caller>,
}

/// What goes back.
pub struct Reply {
    /// The message.
    pub response: Response,
    /// The raw bytes that follow it, in parts.
    pub body: Vec<Bytes>,
    /// Counts the body against the caller's share of memory until it is delivered.
    pub(crate) _lease: Option<Lease>,
}

impl Reply {
    pub(crate) fn with_body(response: Response, parts: Vec<Vec<u8>>, lease: Lease) -> Self {
        Self { response, body: parts.into_iter().map(Bytes::from).collect(), _lease: Some(lease) }
    }
}

impl From<Response> for Reply {
    fn from(response: Response) -> Self {
        Self { response, body: Vec::new(), _lease: None }
    }
}

impl From<Refusal> for Reply {
    fn from(refusal: Refusal) -> Self {
        Response::Refused(refusal).into()
    }
}

impl std::fmt::Debug for Reply {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Reply").field("response", &self.response).finish_non_exhaustive()
    }
}
