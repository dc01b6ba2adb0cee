//! A folder as a store's medium. Damage in it costs a version, never the server.
//!
//! `tables/NAME/VERSION/` appears by one rename once it is synced, and `tables/NAME/current`
//! names the published one. An empty folder marks a version that was discarded, until a later one
//! is published. A version that rests on an earlier one keeps that one's folder too.
//!
//! Removal only deletes, since a full disk may refuse a new folder, and even a new name. Nothing
//! is deleted while `current` names it. So a crash leaves at worst part of an unpublished version,
//! which is reported like any other until the sweep or the owner's repeated request removes it.

mod checksums;
mod files;
mod incoming;
mod mapped;
mod shares;
mod upload;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

#[cfg(fuzzing)]
pub(crate) use files::LoneSeatFile;
use files::write_failed;
pub(crate) use files::{AccessFile, CurrentFile};
use incoming::Incoming;
use parking_lot::Mutex;
use pir_protocol::internal::stored::{FileError, Problem, Stored};
use pir_protocol::internal::{AccessList, disk};
use pir_protocol::{Refusal, TableName, Version};

use crate::store::{
    Install, Medium, Opened, Part, Pieces, Recovered, Register, Slot, Standing, Table, Tally,
};

#[derive(Debug)]
struct Folder {
    dir: PathBuf,
    incoming: Mutex<Incoming>,
}

pub(crate) fn open(dir: &Path) -> Result<Opened, FileError> {
    let (incoming, mut tables) = (Mutex::new(Incoming::open(dir)?), BTreeMap::new());
    for (name, folder) in disk::list(&dir.join("tables"), TableName::from_file_name)? {
        let current = unless_damaged(disk::load(&folder.join(CurrentFile::KIND)))?.flatten();
        let mut table =
            Table { current: current.map(|CurrentFile(version)| version), ..Table::default() };
        for (version, folder) in disk::list(&folder, |name| name.parse().ok())? {
            table.versions.insert(Version(version), slot(&folder)?);
        }
        tables.insert(name, table);
    }
    let medium = Arc::new(Folder { dir: dir.to_owned(), incoming });
    Ok(Opened { access: medium.recover_access(&tables)?, medium, tables })
}

fn slot(folder: &Path) -> Result<Slot, FileError> {
    if fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_none()) {
        return Ok(Slot::DISCARDED);
    }
    let segment = unless_damaged(shares::open(folder))?;
    let audience = || files::load_seat(folder).map(|seat| seat.audience).unwrap_or_default();
    Ok(segment.map_or_else(|| Slot::damaged(audience(), shares::bytes_in(folder)), Slot::from))
}

/// Logs damage and goes on. A newer format stops the server, which could otherwise replace it.
fn unless_damaged<T>(result: Result<T, FileError>) -> Result<Option<T>, FileError> {
    match result {
        Err(error) if !error.problem.is_newer() => {
            let problem = match error.problem {
                Problem::Io(error) => error.to_string(),
                _ => "it is damaged".to_owned(),
            };
            tracing::error!(
                "cannot read {:?}: {problem}; see the owner's `pir status`",
                error.path
            );
            Ok(None)
        }
        result => result.map(Some),
    }
}

impl Medium for Folder {
    fn standing(&self) -> Standing {
        Standing::Change
    }

    fn free_bytes(&self) -> Option<u64> {
        disk::free_bytes(&self.dir)
    }

    fn save_access(&self, list: &AccessList) -> Result<(), Refusal> {
        disk::save(&self.dir.join(AccessFile::KIND), &AccessFile(list.clone()))
            .map_err(write_failed)
    }

    fn save_register(&self, register: &Register) -> Result<(), Refusal> {
        disk::save(&self.dir.join(Register::KIND), register).map_err(write_failed)
    }

    fn load_tally(&self, part: usize) -> Result<Option<Tally>, Refusal> {
        match disk::load(&self.dir.join(Tally::KIND).join(part.to_string())) {
            Ok(tally) => Ok(Some(tally.unwrap_or_default())),
            Err(error @ FileError { problem: Problem::Io(_), .. }) => Err(files::damaged(error)),
            Err(_) => Ok(None),
        }
    }

    fn save_tally(&self, part: usize, tally: &Tally) -> Result<(), Refusal> {
        let folder = self.dir.join(Tally::KIND);
        let save = || disk::save(&folder.join(part.to_string()), tally);
        disk::create_folder(&folder).and_then(|()| save()).map_err(write_failed)
    }

    fn write<'a>(
        &'a self,
        table: &'a TableName,
        version: Version,
        part: &Part,
        pieces: Pieces,
    ) -> Result<Option<Install<'a>>, Refusal> {
        let fresh = (part.columns.start == 0).then(|| self.begin(part)).transpose()?;
        let begun = || self.incoming.lock().folder(table, version);
        let staged = fresh.as_ref().map_or_else(begun, |new| new.path().into());
        upload::write(&staged, part, pieces)?;
        if !part.is_last() {
            let kept = fresh.map(|first| self.incoming.lock().keep(first.path(), table, version));
            return kept.transpose().map(|_| None).map_err(write_failed);
        }
        Ok(Some(Box::new(move || {
            let (parent, folder) = (self.table_folder(table), self.version_folder(table, version));
            let attempt = || {
                disk::create_folder(&parent)?;
                disk::remove_folder(&folder)?;
                fs::rename(&staged, &folder).map_err(FileError::at(&folder))?;
                disk::sync_folder(&parent)
            };
            attempt().map_err(write_failed)?;
            drop(fresh);
            shares::open(&folder).or_else(|error| erase(&folder).and(Err(write_failed(error))))
        })))
    }

    fn remove_uploads(
        &self,
        table: &TableName,
        chosen: &dyn Fn(Version) -> bool,
    ) -> Result<(), Refusal> {
        self.incoming.lock().remove(table, chosen).map_err(write_failed)
    }

    fn sweep_uploads(&self) {
        self.incoming.lock().sweep();
    }

    fn set_current(&self, table: &TableName, version: Option<Version>) -> Result<(), Refusal> {
        let path = self.table_folder(table).join(CurrentFile::KIND);
        let Some(version) = version else { return erase(&path) };
        disk::save(&path, &CurrentFile(version)).map_err(write_failed)
    }

    fn erase_version(
        &self,
        table: &TableName,
        version: Version,
        leave_mark: bool,
    ) -> Result<(), Refusal> {
        let folder = self.version_folder(table, version);
        if leave_mark { empty(&folder) } else { erase(&folder) }
    }

    fn erase_table(&self, table: &TableName) -> Result<(), Refusal> {
        erase(&self.table_folder(table))
    }
}

impl Folder {
    fn recover_access(&self, tables: &BTreeMap<TableName, Table>) -> Result<Recovered, FileError> {
        let list = unless_damaged(disk::load(&self.dir.join(AccessFile::KIND)))?;
        let list = list.map(|file| file.map(|AccessFile(list)| list).unwrap_or_default());
        let register = match unless_damaged(disk::load(&self.dir.join(Register::KIND)))? {
            // The owner sends a register before its first pledge.
            Some(None)
                if tables.values().flat_map(|t| t.versions.values()).any(Slot::was_pledged) =>
            {
                None
            }
            // The folder is new, or of a release that kept none. A failure is in the log.
            Some(None) => {
                list.clone().map(|list| Register { list, ..Register::default() }).inspect(|first| {
                    let _ =
                        (first.list != AccessList::default()).then(|| self.save_register(first));
                })
            }
            found => found.flatten(),
        };
        Ok(Recovered::of(list, register))
    }

    /// A folder for a new segment. The owner learns now, not an hour later, that it cannot fit.
    fn begin(&self, part: &Part) -> Result<tempfile::TempDir, Refusal> {
        let needed = part.bytes(part.seat.geometry.shape().columns);
        if let Some(free) = self.free_bytes().filter(|&free| free < needed) {
            tracing::error!(needed, free, "the disk is too small for the shares");
            return Err(Refusal::WriteFailed);
        }
        self.incoming.lock().fresh().map_err(write_failed)
    }

    fn table_folder(&self, name: &TableName) -> PathBuf {
        self.dir.join("tables").join(name.to_file_name())
    }

    fn version_folder(&self, name: &TableName, version: Version) -> PathBuf {
        self.table_folder(name).join(version.to_string())
    }
}

/// Deletes a file or a folder, if it exists, so that a crash cannot bring it back.
fn erase(path: &Path) -> Result<(), Refusal> {
    let unless_missing = |result: Result<(), FileError>| {
        result.or_else(|error| if error.is_missing() { Ok(()) } else { Err(write_failed(error)) })
    };
    let deleted = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
    unless_missing(deleted.map_err(FileError::at(path)))?;
    // Also if it was gone already: an earlier attempt may have failed just here.
    unless_missing(path.parent().map_or(Ok(()), disk::sync_folder))
}

/// Deletes all that is in a folder.
fn empty(folder: &Path) -> Result<(), Refusal> {
    let failed = |error| write_failed(FileError::at(folder)(error));
    match fs::read_dir(folder) {
        Ok(mut entries) => entries.try_for_each(|entry| erase(&entry.map_err(failed)?.path())),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        Err(error) => Err(failed(error)),
    }
}
