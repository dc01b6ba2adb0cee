//! Why a feed's download was not taken.

use std::io;
use std::time::Duration;

use pir_protocol::internal::ByteSize;
use reqwest::StatusCode;

/// None has a part of the URL.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Miss {
    #[error("{0}")]
    Unreached(String),
    #[error("it answered with status {status}{}", match wait {
        Some(wait) => format!(", and asks for a wait of {} s", wait.as_secs()),
        None => String::new(),
    })]
    Status { status: StatusCode, wait: Option<Duration> },
    #[error("the download was cut short: {0}")]
    Cut(String),
    #[error("it took longer than --max-time allows")]
    TooSlow,
    #[error("it is larger than {0}; if that is right, raise --max-download")]
    TooLarge(ByteSize),
    #[error("it is a web page, not a feed; it may be an error or a form to log in")]
    Page,
    #[error("it redirects from HTTPS to HTTP, where anyone on the way could change the feed")]
    Downgrade,
    #[error("it redirects too often, or to something that is no http(s) URL")]
    Redirects,
    #[error("it has a Content-Encoding that was not asked for")]
    Encoding,
    #[error(transparent)]
    Proxy(#[from] pir_client::ProxyError),
    #[error("cannot keep it on the disk: {0}")]
    Disk(#[from] io::Error),
}

impl Miss {
    /// Whether the publisher was out of reach or refused, rather than sent something unfit.
    pub(crate) fn is_outage(&self) -> bool {
        matches!(self, Self::Unreached(_) | Self::Status { .. } | Self::Cut(_) | Self::TooSlow)
    }

    pub(crate) fn retry_after(&self) -> Option<Duration> {
        if let Self::Status { wait, .. } = self { *wait } else { None }
    }
}
