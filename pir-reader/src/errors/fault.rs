//! What a server did wrong, and whether it was a lie.

use std::fmt;

use pir_protocol::{LinkError, Refusal, ServerAddress, Version};

/// A server, and what it did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServerFault {
    /// Which one.
    pub server: ServerAddress,
    /// What it did.
    pub fault: Fault,
    /// If it could not be reached, each way that was tried.
    pub tried: Vec<Tried>,
}

/// One way to a server that did not work.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tried {
    /// Such as `UDP`, or a web URL.
    pub way: String,
    /// What came of it, with none of a peer's text.
    pub outcome: String,
}

impl Tried {
    #[doc(hidden)]
    pub fn new(way: String, outcome: String) -> Self {
        Self { way, outcome }
    }
}

impl ServerFault {
    /// Why these servers no longer admit the credential, if that is what they say. One server's word
    /// is not enough, since it may have a wrong clock or another owner.
    #[doc(hidden)]
    pub fn end_of_access(faults: &[Self]) -> Option<LinkError> {
        let count = |end| faults.iter().filter(|blamed| blamed.fault == Fault::Link(end)).count();
        [LinkError::NotAdmitted, LinkError::Expired].into_iter().find(|&end| count(end) > 1)
    }

    /// If all that these servers say is that a quota stands in the way, the strictest such refusal.
    #[doc(hidden)]
    pub fn over_quota(faults: &[Self]) -> Option<Refusal> {
        let room = |blamed: &Self| match blamed.fault {
            Fault::Refused(refusal @ Refusal::OverQuota { left, .. }) => Some((left, refusal)),
            _ => None,
        };
        let all: Vec<_> = faults.iter().map(room).collect::<Option<_>>()?;
        all.into_iter().min_by_key(|(left, _)| *left).map(|(_, refusal)| refusal)
    }

    /// Each on an indented line of its own, to end a message.
    #[doc(hidden)]
    pub fn lines(faults: &[Self]) -> String {
        faults.iter().map(|fault| format!("\n  {fault}")).collect()
    }
}

impl fmt::Display for ServerFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "server {} ({:.8}) ", self.server.at, self.server.id)?;
        let ways = self.tried.iter().map(|Tried { way, outcome }| format!("{way} ({outcome})"));
        match (Vec::from_iter(ways).join(", "), self.fault) {
            (ways, fault) if ways.is_empty() => fault.fmt(f),
            (ways, Fault::Link(LinkError::Silent)) => write!(
                f,
                "does not answer; check that it runs and that firewalls let one of these through: {ways}"
            ),
            (ways, fault) => write!(f, "{fault}. Tried: {ways}"),
        }
    }
}

/// What a server did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// Its answer failed Verify.
    #[error("lied: its answer is wrong")]
    WrongAnswer,
    /// The share that it gave back is not the one that it was given.
    #[error("lied: its share is not the one that was loaded")]
    WrongShare,
    /// Its manifest was not sealed for this reader, table and version.
    #[error("lied: its manifest is forged, damaged or another reader's")]
    WrongManifest,
    /// It offered a version older than one that is known to exist.
    #[error("lied: it offers version {offered}, which version {known} has replaced")]
    #[non_exhaustive]
    Replay {
        /// What it offered.
        offered: Version,
        /// What the reader has seen, or the server itself announced.
        known: Version,
    },
    /// Its manifest is of a later release.
    #[error("has a manifest in a newer format than this release reads; upgrade this program")]
    NewerManifest,
    /// It said no.
    #[error("refused: {0}")]
    Refused(#[from] Refusal),
    /// It could not be reached, or broke the protocol.
    #[error(transparent)]
    Link(#[from] LinkError),
    /// It is at an older version, and is not known to have been given the newer one.
    #[error("has only version {offered}, and version {known} exists")]
    #[non_exhaustive]
    Behind {
        /// What it offered.
        offered: Version,
        /// What the reader has seen.
        known: Version,
    },
    /// Its manifest is authentic, but would give one server two shares of each query.
    #[error(
        "has a manifest that puts one server in two seats, where it would learn the key; \
         only the owner, or someone with this credential, can have made it"
    )]
    UnsafeManifest,
    /// It no longer has the version that it was just sent.
    #[error(
        "no longer has the new version; if another copy of this home is in use, stop that one, \
         and then run this command again"
    )]
    Discarded,
    /// It is of a release that knows nothing of format 2.
    #[error("is too old for updates, audiences and short queries")]
    TooOld,
    /// It is of a release that knows nothing of format 3, which this feature needs.
    #[error("is too old for {0}")]
    TooOldFor(&'static str),
}

impl Fault {
    /// Whether it sent something false, rather than nothing.
    pub fn is_lie(self) -> bool {
        match self {
            Self::Link(error) => error == LinkError::Malformed,
            Self::Refused(_)
            | Self::NewerManifest
            | Self::Behind { .. }
            | Self::UnsafeManifest
            | Self::TooOld
            | Self::TooOldFor(_)
            | Self::Discarded => false,
            Self::WrongAnswer | Self::WrongShare | Self::WrongManifest | Self::Replay { .. } => {
                true
            }
        }
    }
}
