//! The small files of a server's folder, and what a failure of any file comes to.

use std::path::{Path, PathBuf};

use pir_protocol::internal::stored::{FileError, Problem, Stored};
use pir_protocol::internal::{AccessList, disk};
use pir_protocol::{Audience, Geometry, Refusal, Version};
use serde::{Deserialize, Serialize};

use crate::store::SeatFile;

const NAME: &str = SeatFile::KIND;

#[derive(Serialize, Deserialize)]
pub(crate) struct AccessFile(pub(super) AccessList);

impl Stored for AccessFile {
    const KIND: &str = "access";
    const FORMAT: u32 = 1;
}

#[derive(Serialize, Deserialize)]
pub(crate) struct CurrentFile(pub(super) Version);

impl Stored for CurrentFile {
    const KIND: &str = "current";
    const FORMAT: u32 = 1;
}

/// The form of a segment that rests on none and has no audience. A release that knows only this
/// form stops at any other, and so cannot remove the segments below.
#[derive(Serialize, Deserialize)]
pub(crate) struct LoneSeatFile(Geometry, usize);

impl Stored for LoneSeatFile {
    const KIND: &str = NAME;
    const FORMAT: u32 = 1;
}

pub(super) fn load_seat(folder: &Path) -> Result<SeatFile, FileError> {
    let path = folder.join(NAME);
    let file = match disk::load(&path) {
        Ok(lone) => lone.map(|LoneSeatFile(geometry, seat)| SeatFile {
            geometry,
            seat,
            below: None,
            audience: Audience::Granted,
        }),
        Err(FileError { problem: Problem::Newer(_), .. }) => disk::load(&path)?,
        Err(error) => return Err(error),
    };
    file.filter(|file| file.seat < file.geometry.scheme().seats())
        .ok_or_else(|| FileError::at(&path)(Problem::Damaged))
}

pub(super) fn save_seat(file: &SeatFile, folder: &Path) -> Result<(), FileError> {
    match (file.below, file.audience) {
        (None, Audience::Granted) => {
            disk::save(&folder.join(NAME), &LoneSeatFile(file.geometry, file.seat))
        }
        _ => disk::save(&folder.join(NAME), file),
    }
}

pub(super) fn share_path(folder: &Path, share: usize) -> PathBuf {
    folder.join(format!("share-{share}"))
}

/// Logs a failed write, of which the client learns only that it failed.
pub(super) fn write_failed(error: FileError) -> Refusal {
    tracing::error!("cannot write {error}");
    Refusal::WriteFailed
}

pub(super) fn damaged(error: FileError) -> Refusal {
    tracing::error!("cannot read {error}");
    Refusal::Damaged
}
