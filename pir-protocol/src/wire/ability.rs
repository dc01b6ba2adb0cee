//! What a peer can do, by name. Each version of the protocol has all that the earlier ones have.

/// The versions as ALPN names them, the newest and preferred one first.
#[cfg(feature = "quic")]
pub(crate) const ALPNS: [&[u8]; 3] = [b"pir/3", b"pir/2", b"pir/1"];

/// Something that not every released peer knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ability {
    /// Versions of several segments, with audiences and short queries.
    Segments,
    /// An upload in parts.
    Parts,
    /// A list of keys in buckets.
    Buckets,
    /// Waiting after [`Refusal::Queued`](crate::Refusal::Queued).
    Turns,
    /// Pledging a version before it is published, and keeping the owner's register.
    Pledges,
    /// Evaluating keys with a share of a table's key, and counting them against quotas.
    Encryption,
    /// The sums of columns that hints need.
    Hints,
    /// All that a table needs whose replicas may lag.
    Lag,
}

impl Ability {
    /// The first version of the protocol that has it.
    pub fn since(self) -> usize {
        match self {
            Self::Segments | Self::Parts | Self::Buckets => 2,
            Self::Turns | Self::Pledges | Self::Encryption | Self::Hints | Self::Lag => 3,
        }
    }
}
