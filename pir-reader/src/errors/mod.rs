//! Why a reader has no result, sorted by whose fault it is.

pub(crate) mod fault;
pub(crate) mod usage;

use crate::{ServerFault, Usage};

/// Why a call gave no result. Its text is safe to print on a terminal.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// What was asked cannot be done.
    #[error(transparent)]
    Usage(#[from] Usage),
    /// At least one of these servers lied, and no other could take its place. A reader of an
    /// audience may be unable to tell which server it was, and then the list is empty.
    #[error(
        "verification failed, so there is no result{}",
        match &.0[..] {
            [] => "\n  a server lied, and only a granted reader or the owner can tell which".to_owned(),
            named => ServerFault::lines(named),
        }
    )]
    Lied(Vec<ServerFault>),
    /// These servers are unreachable or refused, and no other could take their place.
    #[error("{}", match &.0[..] {
        [only] => only.to_string(),
        all if let Some(refusal) = ServerFault::over_quota(all) => {
            let servers = Vec::from_iter(all.iter().map(|one| one.server.at.to_string()));
            format!("{refusal}; refused by {}", servers.join(", "))
        }
        all => format!("{} servers are unreachable or refused{}", all.len(), ServerFault::lines(all)),
    })]
    Unavailable(Vec<ServerFault>),
}

impl From<Vec<ServerFault>> for Error {
    fn from(faults: Vec<ServerFault>) -> Self {
        if faults.iter().any(|blamed| blamed.fault.is_lie()) {
            return Self::Lied(faults);
        }
        Self::Unavailable(faults)
    }
}
