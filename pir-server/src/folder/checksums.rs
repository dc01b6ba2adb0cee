//! The file `checksums-U`: XXH3-64 of each page of share U, as 8 little-endian bytes.
//!
//! Zero, or no entry, stands for one that is not known yet, as in a folder of an earlier release.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use pir_protocol::internal::disk;
use xxhash_rust::xxh3::xxh3_64;

/// Where its file system allows, Linux caches a write of this size and alignment in one huge
/// page, and a scan of such pages is spared most of its address translations.
pub(super) const PAGE_BYTES: usize = 2 << 20;

pub(super) const PREFIX: &str = "checksums-";

pub(super) struct Checksums(PathBuf);

impl Checksums {
    pub(super) fn of(folder: &Path, share: usize) -> Self {
        Self(folder.join(format!("{PREFIX}{share}")))
    }

    pub(super) fn sum(page: &[u8]) -> u64 {
        xxh3_64(page).max(1)
    }

    pub(super) fn get(&self, page: u64) -> io::Result<Option<u64>> {
        let mut sum = [0; 8];
        let read = File::open(&self.0).and_then(|mut file| {
            file.seek(SeekFrom::Start(8 * page))?;
            file.read_exact(&mut sum)
        });
        match read.map_err(|error| (error.kind(), error)) {
            Ok(()) => Ok(Some(u64::from_le_bytes(sum)).filter(|&sum| sum != 0)),
            Err((io::ErrorKind::NotFound | io::ErrorKind::UnexpectedEof, _)) => Ok(None),
            Err((_, error)) => Err(error),
        }
    }

    /// Those of the pages from `first` on. They are on disk once it returns.
    pub(super) fn put(&self, first: u64, sums: &[u64]) -> io::Result<()> {
        let mut file = disk::private_file().create(true).open(&self.0)?;
        file.seek(SeekFrom::Start(8 * first))?;
        file.write_all(&Vec::from_iter(sums.iter().flat_map(|sum| sum.to_le_bytes())))?;
        file.sync_data()
    }
}

/// The checksum of a page as the disk has it, where the system can read past its cache.
#[cfg(target_os = "linux")]
pub(super) fn sum_on_disk(share: &Path, page: u64, len: usize) -> io::Result<Option<u64>> {
    use std::os::unix::fs::{FileExt, OpenOptionsExt};

    let direct = rustix::fs::OFlags::DIRECT.bits() as i32;
    // Such a read needs an aligned buffer, which a map is.
    let mut buffer = memmap2::MmapMut::map_anon(PAGE_BYTES)?;
    let file = File::options().read(true).custom_flags(direct).open(share);
    match file.and_then(|file| file.read_at(&mut buffer, page * PAGE_BYTES as u64)) {
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(None),
        read => Ok((read? == len).then(|| Checksums::sum(&buffer[..len]))),
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn sum_on_disk(_: &Path, _: u64, _: usize) -> io::Result<Option<u64>> {
    Ok(None)
}
