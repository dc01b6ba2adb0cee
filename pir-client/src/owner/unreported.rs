//! The folder `unreported`: updates that append, from before they are made until the user is told.
//!
//! Any other change can be made twice with no harm. One of these is recognised when it is run again.

use std::path::{Path, PathBuf};

use pir_protocol::stored::{FileError, Stored};
use pir_protocol::{TableName, Version, disk};
use serde::{Deserialize, Serialize};

/// The file `unreported/TABLE/FINGERPRINT`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Note {
    pub(super) version: Version,
    /// Whether this home has seen it published.
    pub(super) is_made: bool,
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
            if matches!(disk::load(&path), Ok(Some(Note { version: own, .. })) if own == version) {
                disk::save(&path, &Note { version, is_made: true })?;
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
    pub(super) fn read(&self) -> Result<Option<Note>, FileError> {
        disk::load(&self.0)
    }

    pub(super) fn write(&self, version: Version) -> Result<(), FileError> {
        self.0.parent().into_iter().try_for_each(disk::create_folder)?;
        disk::save(&self.0, &Note { version, is_made: false })
    }

    /// It waits for no disk, so that a process can end straight after it.
    pub(super) fn remove(&self) -> Result<(), FileError> {
        std::fs::remove_file(&self.0).map_err(FileError::at(&self.0))
    }
}
