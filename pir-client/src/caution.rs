//! What an owner should know of a change that went ahead all the same.

use pir_datasets::Match;
use pir_protocol::TableName;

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
        "`{0}` was loaded with --match {1} and is not now, so keys that its entries covered \
         are reported as absent; load it again with --match {1} to keep that"
    )]
    MatchDropped(TableName, Match),
    #[error(
        "`{0}` was loaded with --ignore-case and is not now, so a key in another case \
         is reported as absent; load it again with --ignore-case to keep that"
    )]
    IgnoreCaseDropped(TableName),
    #[error("{0}")]
    Heavy(HeavyKey),
}
