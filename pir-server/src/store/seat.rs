//! What a segment's folder says of itself, and where its shares are.

use std::path::{Path, PathBuf};

use pir_protocol::stored::{FileError, Problem, Stored};
use pir_protocol::{Audience, Geometry, Version, disk};
use serde::{Deserialize, Serialize};

const NAME: &str = "seat";

/// The file `seat`, whose format also covers the raw shares beside it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SeatFile {
    pub(crate) geometry: Geometry,
    pub(crate) seat: usize,
    /// The version that this segment rests on.
    pub(crate) below: Option<Version>,
    pub(crate) audience: Audience,
}

impl Stored for SeatFile {
    const KIND: &str = NAME;
    const FORMAT: u32 = 2;
}

/// The form of a segment that rests on none and has no audience. A release that knows only this
/// form stops at any other, and so cannot remove the segments below.
#[derive(Serialize, Deserialize)]
pub(crate) struct LoneSeatFile(Geometry, usize);

impl Stored for LoneSeatFile {
    const KIND: &str = NAME;
    const FORMAT: u32 = 1;
}

impl SeatFile {
    pub(super) fn load(folder: &Path) -> Result<Self, FileError> {
        let path = folder.join(NAME);
        let file = match disk::load(&path) {
            Ok(lone) => lone.map(|LoneSeatFile(geometry, seat)| Self {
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

    pub(super) fn save(&self, folder: &Path) -> Result<(), FileError> {
        match (self.below, self.audience) {
            (None, Audience::Granted) => {
                disk::save(&folder.join(NAME), &LoneSeatFile(self.geometry, self.seat))
            }
            _ => disk::save(&folder.join(NAME), self),
        }
    }

    /// The u of each share that the seat holds. The scheme must have such a seat.
    pub(super) fn shares(&self) -> &'static [usize] {
        self.geometry.scheme().covering().seat(self.seat).matrix_shares()
    }
}

pub(super) fn share_path(folder: &Path, share: usize) -> PathBuf {
    folder.join(format!("share-{share}"))
}
