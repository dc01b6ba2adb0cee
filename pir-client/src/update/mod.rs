//! A change to a table, and the segment that it makes. Nothing here talks to a server.

pub(crate) mod change;
pub(crate) mod compare;
pub(crate) mod overlay;
pub(crate) mod shrink;
pub(crate) mod tiers;

use std::fmt;

use pir_datasets::{Input, ReadOptions, Warning};
use pir_protocol::Version;

/// New records and deletions, for [`Owner::update`](crate::Owner::update) to apply as one version.
///
/// A key that is given records has just those afterwards. A table that is keyed by row appends them.
///
/// ```
/// let update = pir_client::Update::new()
///     .put([("name", "Salem"), ("state", "Oregon")])
///     .delete("Atlantis");
/// ```
#[derive(Default)]
#[must_use]
pub struct Update {
    file: Option<(Input, ReadOptions)>,
    since: Option<Input>,
    max_shrink: Option<u8>,
    records: Vec<Vec<(String, String)>>,
    deleted: Vec<String>,
}

impl Update {
    /// One that changes nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes records from a file, which must have the table's columns.
    pub fn file(self, input: Input, options: ReadOptions) -> Self {
        Self { file: Some((input, options)), ..self }
    }

    /// Takes the [`file`](Self::file) for the whole new table, and sends only how it differs from
    /// `old`. The update is refused unless the table holds `old`, or holds the new file already.
    pub fn since(self, old: Input) -> Self {
        Self { since: Some(old), ..self }
    }

    /// The percentage of the table's records that an update [`since`](Self::since) an old file may
    /// lose, which is otherwise 50. A file that keeps none of the keys loses them all.
    pub fn max_shrink(self, percent: u8) -> Self {
        Self { max_shrink: Some(percent), ..self }
    }

    /// Adds a record, which has a value for each of the table's columns by name.
    pub fn put(
        mut self,
        fields: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> Self {
        self.records
            .push(fields.into_iter().map(|(name, value)| (name.into(), value.into())).collect());
        self
    }

    /// Deletes a key, as a reader would type it. One that the table lacks is no error.
    pub fn delete(mut self, key: impl Into<String>) -> Self {
        self.deleted.push(key.into());
        self
    }

    pub(crate) fn has_old_file(&self) -> bool {
        self.since.is_some()
    }
}

impl fmt::Debug for Update {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Update").finish_non_exhaustive()
    }
}

/// An update that every server has on disk.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Updated {
    /// The table's version, which is the old one if there was nothing to change.
    pub version: Version,
    /// How many segments that version has.
    pub segments: usize,
    /// The keys that were given records.
    pub keys: u64,
    /// Those records.
    pub records: u64,
    /// The keys that were deleted, whether or not the table had them.
    pub deleted: u64,
    /// The bytes of the packets that the owner sent meanwhile, to all servers.
    pub sent_bytes: u64,
    /// The same for those that it received.
    pub received_bytes: u64,
    /// What the user should check about the file.
    pub warnings: Vec<Warning>,
}
