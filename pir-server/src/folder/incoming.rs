//! The folder `incoming/`, where a segment waits until all of it has come.
//!
//! A first part goes to a folder of its own, which a failure removes. If more are to follow, the
//! folder then gets the name `TABLE@VERSION`, and outlasts a lost connection and a restart.

use std::fs;
use std::path::{Path, PathBuf};

use pir_protocol::{FileError, TableName, Version, disk};
use tempfile::TempDir;

use crate::store::ABANDONED;

#[derive(Debug)]
pub(super) struct Incoming(PathBuf);

impl Incoming {
    pub(super) fn open(dir: &Path) -> Result<Self, FileError> {
        let incoming = Self(dir.join("incoming"));
        let unnamed = disk::list(&incoming.0, |name| parse(name).is_none().then_some(()))?;
        unnamed.iter().try_for_each(|((), folder)| disk::remove_folder(folder))?;
        Ok(incoming)
    }

    pub(super) fn fresh(&self) -> Result<TempDir, FileError> {
        disk::create_folder(&self.0)?;
        tempfile::tempdir_in(&self.0).map_err(FileError::at(&self.0))
    }

    pub(super) fn folder(&self, table: &TableName, version: Version) -> PathBuf {
        self.0.join(format!("{}@{version}", table.to_file_name()))
    }

    /// Keeps a first part, unless it had come before.
    pub(super) fn keep(
        &self,
        first: &Path,
        table: &TableName,
        version: Version,
    ) -> Result<(), FileError> {
        let folder = self.folder(table, version);
        if !folder.exists() {
            fs::rename(first, &folder).map_err(FileError::at(&folder))?;
        }
        disk::sync_folder(&self.0)
    }

    /// Removes the chosen uploads of a table.
    pub(super) fn remove(
        &self,
        table: &TableName,
        chosen: impl Fn(Version) -> bool,
    ) -> Result<(), FileError> {
        if self.0.is_file() {
            // It has no uploads then, and must not stand in the way of a drop.
            return Ok(());
        }
        let mut uploads = disk::list(&self.0, parse)?.into_iter();
        uploads.try_for_each(|((name, version), folder)| match name == *table && chosen(version) {
            true => disk::remove_folder(&folder),
            false => Ok(()),
        })
    }

    pub(super) fn sweep(&self) {
        let is_recent = |((), file): ((), PathBuf)| {
            let age = fs::metadata(file).and_then(|about| about.modified()).map(|at| at.elapsed());
            !matches!(age, Ok(Ok(age)) if age > ABANDONED)
        };
        for (_, folder) in disk::list(&self.0, parse).unwrap_or_default() {
            if !disk::list(&folder, |_| Some(()))
                .is_ok_and(|files| files.into_iter().any(is_recent))
            {
                // The next sweep tries again.
                let _ = disk::remove_folder(&folder);
            }
        }
    }
}

fn parse(name: &str) -> Option<(TableName, Version)> {
    let (table, version) = name.split_once('@')?;
    Some((TableName::from_file_name(table)?, Version(version.parse().ok()?)))
}
