//! A view of the hints that a reader keeps on one table.

use std::fmt;
use std::sync::Arc;

use pir_reader::internal::Stock;

use crate::Error;

/// What [`Reader::use_hints`](crate::Reader::use_hints) gives. The reader keeps its hints whether
/// or not this is kept.
#[derive(Clone)]
pub struct Hints(pub(crate) Arc<Stock>);

impl Hints {
    /// How much of the set-up is done, from 0 to 1. It falls again when a merge or a failure ends
    /// some hints, and is 1 for a table that is too small to need any.
    pub fn progress(&self) -> f64 {
        self.0.progress()
    }

    /// The memory that they take once they are set up.
    pub fn bytes(&self) -> u64 {
        self.0.bytes()
    }

    /// Waits until the set-up is done for the newest version that the reader has seen.
    ///
    /// # Errors
    /// What has stopped the last try. The reader tries again by itself, after a pause.
    pub async fn ready(&self) -> Result<(), Error> {
        Ok(self.0.ready().await?)
    }
}

impl fmt::Debug for Hints {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hints").field("progress", &self.progress()).finish()
    }
}
