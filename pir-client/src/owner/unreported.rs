//! The folder `unreported`: updates that append, from before they are made until the user is told.
//!
//! Any other change can be made twice with no harm. One of these is recognised when it is run again.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use pir_protocol::internal::disk;
use pir_protocol::internal::stored::{FileError, Stored};
use pir_protocol::{TableName, Version};
use serde::{Deserialize, Serialize};

/// The file `unreported/TABLE/FINGERPRINT`.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Note {
    /// The version of each attempt. A later attempt may fail because an earlier one is still open.
    attempts: Vec<Version>,
    /// The one that this home has seen published.
    made: Option<Version>,
}

impl Stored for Note {
    const KIND: &str = "unreported";
    const FORMAT: u32 = 3;
}

/// One table's notes.
pub(super) struct Unreported(PathBuf);

/// Where the note of one update is, if it has one.
#[derive(Clone)]
pub(super) struct Place(PathBuf);

impl Unreported {
    pub(super) fn of(home: &Path, table: &TableName) -> Self {
        Self(home.join(Note::KIND).join(table.to_file_name()))
    }

    pub(super) fn place(&self, fingerprint: u128) -> Place {
        Place(self.0.join(format!("{fingerprint:032x}")))
    }

    pub(super) fn mark_made(&self, version: Version) -> Result<(), FileError> {
        for (_, path) in disk::list(&self.0, |name| u128::from_str_radix(name, 16).ok())? {
            if let Ok(Some(Note { attempts, .. })) = disk::load(&path)
                && attempts.contains(&version)
            {
                disk::save(&path, &Note { attempts, made: Some(version) })?;
            }
        }
        Ok(())
    }

    /// For when the table is replaced or dropped.
    pub(super) fn clear(&self) -> Result<(), FileError> {
        disk::remove_folder(&self.0)
    }
}

impl Place {
    pub(super) fn exists(&self) -> bool {
        self.0.exists()
    }

    /// The attempt that was made, given the versions that other commands have set out to publish.
    /// One that is after the table's `newest` was stopped all the same.
    pub(super) fn made(
        &self,
        finished: &BTreeSet<Version>,
        newest: Version,
    ) -> Result<Option<Version>, FileError> {
        let Note { attempts, made } = disk::load(&self.0)?.unwrap_or_default();
        let is_made = |version: &Version| finished.contains(version) && *version <= newest;
        Ok(made.or(attempts.into_iter().find(is_made)))
    }

    pub(super) fn add_attempt(&self, version: Version) -> Result<(), FileError> {
        let mut note: Note = disk::load(&self.0)?.unwrap_or_default();
        note.attempts.push(version);
        self.0.parent().into_iter().try_for_each(disk::create_folder)?;
        disk::save(&self.0, &note)
    }

    /// It waits for no disk, so that a process can end straight after it.
    pub(super) fn remove(&self) -> Result<(), FileError> {
        std::fs::remove_file(&self.0).map_err(FileError::at(&self.0))
    }
}
