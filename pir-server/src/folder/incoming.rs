//! The folder `incoming/`, where a segment waits until all of it has come.
//!
//! A first part goes to a folder of its own, which a failure removes. If more are to follow, the
//! folder then gets the name `TABLE@VERSION`, and outlasts a lost connection and a restart.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use pir_protocol::internal::disk;
use pir_protocol::{FileError, TableName, Version};
use tempfile::TempDir;

use crate::store::ABANDONED;

#[derive(Debug)]
pub(super) struct Incoming {
    dir: PathBuf,
    /// When each upload was last added to, or first seen. A file's own time follows the clock,
    /// which may be set.
    touched: BTreeMap<PathBuf, Instant>,
}

impl Incoming {
    pub(super) fn open(dir: &Path) -> Result<Self, FileError> {
        let incoming = Self { dir: dir.join("incoming"), touched: BTreeMap::new() };
        let unnamed = disk::list(&incoming.dir, |name| parse(name).is_none().then_some(()))?;
        unnamed.iter().try_for_each(|((), folder)| disk::remove_folder(folder))?;
        Ok(incoming)
    }

    pub(super) fn fresh(&self) -> Result<TempDir, FileError> {
        disk::create_folder(&self.dir)?;
        tempfile::tempdir_in(&self.dir).map_err(FileError::at(&self.dir))
    }

    /// The folder of an upload that is about to get a part.
    pub(super) fn folder(&mut self, table: &TableName, version: Version) -> PathBuf {
        let folder = self.dir.join(format!("{}@{version}", table.to_file_name()));
        self.touched.insert(folder.clone(), Instant::now());
        folder
    }

    /// Keeps a first part, unless it had come before.
    pub(super) fn keep(
        &mut self,
        first: &Path,
        table: &TableName,
        version: Version,
    ) -> Result<(), FileError> {
        let folder = self.folder(table, version);
        if !folder.exists() {
            fs::rename(first, &folder).map_err(FileError::at(&folder))?;
        }
        disk::sync_folder(&self.dir)
    }

    /// Removes the chosen uploads of a table.
    pub(super) fn remove(
        &self,
        table: &TableName,
        chosen: impl Fn(Version) -> bool,
    ) -> Result<(), FileError> {
        if self.dir.is_file() {
            // It has no uploads then, and must not stand in the way of a drop.
            return Ok(());
        }
        let mut uploads = disk::list(&self.dir, parse)?.into_iter();
        uploads.try_for_each(|((name, version), folder)| match name == *table && chosen(version) {
            true => disk::remove_folder(&folder),
            false => Ok(()),
        })
    }

    pub(super) fn sweep(&mut self) {
        let before = std::mem::take(&mut self.touched);
        for (_, folder) in disk::list(&self.dir, parse).unwrap_or_default() {
            let touched = before.get(&folder).copied().unwrap_or_else(Instant::now);
            if touched.elapsed() > ABANDONED {
                // The next sweep tries again.
                let _ = disk::remove_folder(&folder);
            }
            self.touched.insert(folder, touched);
        }
    }
}

fn parse(name: &str) -> Option<(TableName, Version)> {
    let (table, version) = name.split_once('@')?;
    Some((TableName::from_file_name(table)?, Version(version.parse().ok()?)))
}
