//! Records in columns: sorted by a keyed hash, so that one column answers for any key.

mod arena;
mod columns;
mod encoding;
mod layout;
mod read;
mod record;

pub(crate) use columns::Columns;
pub(crate) use layout::{Layout, Target};
pub(crate) use read::read;
pub use read::{HeavyKey, TableOptions, TableSummary};
pub use record::{Record, Records};

/// The most that all records of one key may take, as they share a column.
pub(crate) const KEY_BYTES: u64 = 16 << 20;
/// The most that all records of a table may take.
pub(crate) const TABLE_BYTES: u64 = 64 << 30;
