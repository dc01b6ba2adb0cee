//! Why a request has no result: a status, a code for programs, and the cause for people.

use std::fmt;
use std::time::UNIX_EPOCH;

use hyper::StatusCode;
use pir_client::{Error, Fault, Refusal, ServerFault, Usage};
use serde::Serialize;
use serde_json::{Value, json};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Code {
    BadRequest,
    Unauthorized,
    ForeignSite,
    NotGranted,
    NoSuchTable,
    NoSuchPath,
    WrongMethod,
    TooSlow,
    TooLarge,
    TooManyCallers,
    OverQuota,
    NoRangeTable,
    Lied,
    Unavailable,
    AccessEnded,
}

/// Only the caller may see one whose status is below 500, since it may repeat what was sent.
#[derive(Clone)]
pub(super) struct Problem {
    pub(super) code: Code,
    cause: String,
    pub(super) servers: Vec<ServerFault>,
}

impl Code {
    pub(super) fn status(self) -> StatusCode {
        match self {
            Self::BadRequest => StatusCode::BAD_REQUEST,
            Self::Unauthorized => StatusCode::UNAUTHORIZED,
            Self::ForeignSite | Self::NotGranted => StatusCode::FORBIDDEN,
            Self::NoSuchTable | Self::NoSuchPath => StatusCode::NOT_FOUND,
            Self::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
            Self::TooSlow => StatusCode::REQUEST_TIMEOUT,
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::TooManyCallers | Self::OverQuota => StatusCode::TOO_MANY_REQUESTS,
            Self::NoRangeTable => StatusCode::NOT_IMPLEMENTED,
            Self::Lied => StatusCode::BAD_GATEWAY,
            Self::Unavailable | Self::AccessEnded => StatusCode::SERVICE_UNAVAILABLE,
        }
    }
}

impl Problem {
    pub(super) fn new(code: Code, cause: impl fmt::Display) -> Self {
        Self { code, cause: cause.to_string(), servers: Vec::new() }
    }

    /// The same cause, under another code.
    pub(super) fn with_code(self, code: Code) -> Self {
        Self { code, ..self }
    }

    /// Whether it may go away with no change to the command line or to the table.
    pub(super) fn may_pass(&self) -> bool {
        matches!(self.code, Code::Lied | Code::Unavailable | Code::AccessEnded | Code::OverQuota)
    }

    /// In how many seconds the same request may fare better. A server's word counts for a day at most.
    pub(super) fn retry_after(&self) -> u64 {
        let Some(Refusal::OverQuota { until, .. }) = ServerFault::over_quota(&self.servers) else {
            return 1;
        };
        until.saturating_sub(UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()).clamp(1, 86_400)
    }

    pub(super) fn to_json(&self) -> Value {
        let servers = self.servers.iter().map(|one| {
            json!({
                "id": one.server.id.to_string(),
                "address": one.server.at.to_string(),
                "lied": one.fault.is_lie(),
                "message": one.to_string(),
            })
        });
        json!({ "code": self.code, "error": self.cause, "servers": Vec::from_iter(servers) })
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let faults = error.faults();
        let is_forbidden = |one: &&ServerFault| one.fault == Fault::Refused(Refusal::Forbidden);
        let code = match &error {
            Error::Lied(_) => Code::Lied,
            Error::Usage(Usage::NoSuchTable(_) | Usage::BadName(_) | Usage::WrongKind { .. }) => {
                Code::NoSuchTable
            }
            _ if ServerFault::end_of_access(faults).is_some() => Code::AccessEnded,
            _ if ServerFault::over_quota(faults).is_some() => Code::OverQuota,
            // One server's word is not enough to blame the caller.
            _ if faults.iter().filter(is_forbidden).count() > 1 => Code::NotGranted,
            _ => Code::Unavailable,
        };
        Self { code, cause: error.to_string(), servers: faults.to_vec() }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.cause)
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
