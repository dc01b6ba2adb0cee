//! What an owner should know of a change that went ahead all the same.

use std::num::NonZeroU64;

use pir_datasets::Match;
use pir_protocol::{Id, ServerAddress, TableName, Version};

use crate::HeavyKey;

/// Something that an owner's call did or found, and that its user may not expect.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant and fields are")]
pub enum Caution {
    #[error(
        "`{table}` had {before} records and now has {after}; if the file was cut short, \
         load a whole one, and give --max-shrink to have such a load refused"
    )]
    #[non_exhaustive]
    Shrunk { table: TableName, before: u64, after: u64 },
    #[error(
        "`{0}` was loaded with {option} and is not now, so keys that its entries covered \
         are reported as absent; load it again with {option} to keep that", option = .1.option()
    )]
    MatchDropped(TableName, Match),
    #[error(
        "`{0}` was loaded with --ignore-case and is not now, so a key in another case \
         is reported as absent; load it again with --ignore-case to keep that"
    )]
    IgnoreCaseDropped(TableName),
    #[error("{0}")]
    Heavy(HeavyKey),
    #[error(
        "an earlier run that did not end has applied this update to `{0}`, as version {1}, \
         so its records were not appended again"
    )]
    AlreadyApplied(TableName, Version),
    #[error(
        "server {} had lost some of its list of readers, as after a restore from a back-up, \
         and has it again now", .0.at
    )]
    OldAccessList(ServerAddress),
    #[error("another copy of this home has granted {0}, whose ID is {1}; this one now knows of it")]
    LearnedReader(String, Id),
    #[error(
        "the table is up to date, but the next sync may need the same options and more time, \
         since this cannot be written: {0}"
    )]
    NotRemembered(String),
    #[error(
        "`{0}` was loaded with --quota {1} and is not now, so a credential with no quota of its own \
         can guess keys without limit; load it again with --quota to keep that"
    )]
    QuotaDropped(TableName, NonZeroU64),
    #[error(
        "replica {} was left behind, and lacks this version of `{}`; once it is back, the next \
         update, sync or status brings it up to date", .1.at, .0
    )]
    LeftBehind(TableName, ServerAddress),
    #[error("replica {} is behind on `{}`, and could not be brought up to date: {}", .1.at, .0, .2)]
    StillBehind(TableName, ServerAddress, String),
    #[error(
        "`{0}` was loaded with --allow-lag and is not now, so its updates need every replica; \
         load it again with --allow-lag to keep that"
    )]
    LagDropped(TableName),
}
