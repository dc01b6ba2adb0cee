//! How much of a table a whole new file may take away, since it may be a failed download.

use pir_protocol::TableName;
use pir_reader::Usage;

/// The percentage that holds where the user has given none.
pub(crate) const USUAL_LIMIT: u8 = 50;

/// A table's records before and after a change.
#[derive(Clone, Copy)]
pub(crate) struct Shrink {
    pub(crate) before: u64,
    pub(crate) after: u64,
}

impl Shrink {
    /// The part of the records that is lost, rounded up.
    pub(crate) fn percent(self) -> u8 {
        (self.before.saturating_sub(self.after) * 100).div_ceil(self.before.max(1)) as u8
    }

    pub(crate) fn check(self, table: &TableName, limit: u8) -> Result<(), Usage> {
        let (Self { before, after }, percent) = (self, self.percent());
        match percent > limit {
            true => Err(Usage::Shrinks { table: table.clone(), before, after, percent, limit }),
            false => Ok(()),
        }
    }
}
