//! Lookups that all come from one version of a table.

use std::fmt;

use pir_protocol::Version;

use crate::lookup::Lookup;
use crate::{Call, Error, Notice, Record, Usage};

/// A lookup stays on a version while servers keep it, so only one that is slower than that moves
/// this often.
const MOVES: usize = 32;

/// Looks a long list up a part at a time, in the version that its first part finds current.
pub struct Snapshot<'a> {
    call: Call<'a>,
    /// Once results have been given.
    version: Option<Version>,
    has_warned: bool,
}

impl<'a> Snapshot<'a> {
    pub(crate) fn new(call: Call<'a>) -> Self {
        Self { call, version: None, has_warned: false }
    }

    /// As [`Reader::get_many`](crate::Reader::get_many).
    ///
    /// # Errors
    /// Also [`Usage::Changed`], if the servers no longer keep the version of the earlier results.
    pub async fn get_many(
        &mut self,
        keys: &[impl AsRef<str> + Sync],
    ) -> Result<Vec<Vec<Record>>, Error> {
        let (call, mut lookup) = (&mut self.call, Lookup::default());
        for _ in 0..MOVES {
            let manifest = call.manifest.clone();
            if self.version.is_some_and(|version| version != manifest.version) {
                break;
            }
            let Some(layout) = manifest.outline.table() else {
                if call.refresh().await {
                    continue;
                }
                return Err(call.wrong_kind());
            };
            if lookup.fetch(call, keys).await? {
                if !self.has_warned && keys.iter().any(|key| layout.lacks_parts(key.as_ref())) {
                    call.session.host.tell(Notice::PartialKey(layout.key.clone()));
                    self.has_warned = true;
                }
                self.version = self.version.or((!keys.is_empty()).then_some(manifest.version));
                // Only now, so that the servers cannot tell a mistyped key from any other.
                for key in keys.iter().map(AsRef::as_ref) {
                    let mismatch = |problem| Usage::MismatchedKey { key: key.to_owned(), problem };
                    layout.spell(key).map_err(mismatch)?;
                }
                return Ok(lookup.records().await);
            }
        }
        Err(Usage::Changed(call.table.clone()).into())
    }

    /// Tells the listener of each server that the lookups had to do without.
    pub fn finish(self) {
        self.call.finish();
    }
}

impl fmt::Debug for Snapshot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("version", &self.version).finish_non_exhaustive()
    }
}
