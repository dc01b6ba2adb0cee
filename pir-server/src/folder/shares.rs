//! A segment's folder: its shares, which are mapped into memory, and its manifests.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use msvc_core::Backend;
use pir_protocol::internal::{disk, limits};
use pir_protocol::{FileError, Id, Refusal};

use super::checksums::{self, Checksums, PAGE_BYTES, sum_on_disk};
use super::files::{damaged, load_seat, share_path, write_failed};
use super::mapped::MappedFile;
use crate::scan::{Answers, Queries, Scan};
use crate::store::{SeatFile, Segment, Shares};

/// An empty file that says that a share has failed its checksum.
const MARK: &str = "damaged";
const EIO: i32 = 5;

#[derive(Debug)]
struct Mapped {
    folder: PathBuf,
    file: SeatFile,
    shares: Vec<MappedFile>,
}

pub(super) fn open(folder: &Path) -> Result<Segment, FileError> {
    let file = load_seat(folder)?;
    let map = |&share| MappedFile::open(share_path(folder, share), file.geometry.share_bytes());
    let shares = file.shares().iter().map(map).collect::<Result<_, _>>()?;
    let shares = Box::new(Mapped { folder: folder.to_owned(), file, shares });
    Ok(Segment { file, shares, bytes: bytes_in(folder) })
}

/// Checksums are left out, so that the same tables have the same size under every release.
pub(super) fn bytes_in(folder: &Path) -> u64 {
    let counted = |name: &str| (!name.starts_with(checksums::PREFIX)).then_some(());
    let files = disk::list(folder, counted).unwrap_or_default();
    files.iter().flat_map(|((), path)| fs::metadata(path)).map(|file| file.len()).sum()
}

impl Shares for Mapped {
    fn is_whole(&self) -> bool {
        self.shares.iter().all(|file| file.view().is_ok())
    }

    fn compute(&self, requests: &[&Queries], backend: Backend) -> Result<Vec<Answers>, FileError> {
        let views = self.shares.iter().map(MappedFile::view).collect::<Result<Vec<_>, _>>()?;
        let shares = views.iter().map(|view| &view[..]).collect();
        let answers =
            Scan { seat: self.file.seat, shares, selection: None }.answer(requests, backend);
        // An answer from a share that changed meanwhile would look like a lie.
        self.shares.iter().zip(&views).try_for_each(|(file, view)| file.check(view))?;
        Ok(answers)
    }

    fn read(&self, position: usize, columns: Range<usize>) -> Result<Vec<u8>, Refusal> {
        let path = share_path(&self.folder, self.file.shares()[position]);
        let height = self.file.geometry.column_bytes();
        let attempt = || {
            let mut file = File::open(&path)?;
            file.seek(SeekFrom::Start(columns.start as u64 * height as u64))?;
            let mut bytes = vec![0; columns.len() * height];
            file.read_exact(&mut bytes).map(|()| bytes)
        };
        attempt().map_err(FileError::at(&path)).map_err(damaged)
    }

    fn pages(&self) -> u64 {
        self.file.geometry.share_bytes().div_ceil(PAGE_BYTES as u64) * self.shares.len() as u64
    }

    fn is_sound(&self, page: u64) -> Option<bool> {
        let count = self.shares.len() as u64;
        let (position, page) = ((page % count) as usize, page / count);
        let (share, file) = (self.file.shares()[position], &self.shares[position]);
        let view = file.view().map_err(damaged).ok()?;
        let cached = view.chunks(PAGE_BYTES).nth(page as usize)?;
        // The disk comes first, since a failed read through the map would end the process.
        let on_disk = match sum_on_disk(&share_path(&self.folder, share), page, cached.len()) {
            Err(error) => return (error.raw_os_error() == Some(EIO)).then_some(false),
            Ok(sum) => sum,
        };
        let (in_memory, checksums) = (Checksums::sum(cached), Checksums::of(&self.folder, share));
        let known = checksums.get(page).ok()?;
        file.check(&view).ok()?;
        let expected = known.unwrap_or(in_memory);
        let is_sound = in_memory == expected && on_disk.is_none_or(|sum| sum == expected);
        if is_sound && known.is_none() {
            let failed = |error| write_failed(FileError::at(&self.folder)(error));
            checksums.put(page, &[expected]).map_err(failed).ok()?;
        }
        Some(is_sound)
    }

    fn is_marked(&self) -> bool {
        self.folder.join(MARK).exists()
    }

    fn mark(&self, is_damaged: bool) {
        let path = self.folder.join(MARK);
        match is_damaged {
            true => drop(disk::write(&path, &[]).map_err(write_failed)),
            false => drop(fs::remove_file(path)),
        }
    }

    fn manifest_len(&self, reader: Id) -> Result<u64, Refusal> {
        Ok(fs::metadata(self.manifest_path(reader)).map_err(|_| Refusal::NoManifest)?.len())
    }

    fn manifest(&self, reader: Id) -> Result<Vec<u8>, Refusal> {
        disk::read(&self.manifest_path(reader), limits::MANIFEST_BYTES).map_err(damaged)
    }

    fn put_manifest(&self, reader: Id, sealed: &[u8]) -> Result<u64, Refusal> {
        let replaced = self.manifest_len(reader).unwrap_or(0);
        disk::write(&self.manifest_path(reader), sealed).map(|()| replaced).map_err(write_failed)
    }
}

impl Mapped {
    fn manifest_path(&self, reader: Id) -> PathBuf {
        self.folder.join(format!("manifest-{reader}"))
    }
}
