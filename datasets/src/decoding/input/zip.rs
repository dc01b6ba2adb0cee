//! Finds the one table in a zip archive, and unpacks it as a stream.

use std::fmt::Display;
use std::io::{self, Read, Seek, SeekFrom};

use flate2::CrcReader;
use flate2::read::DeflateDecoder;
use zip::{CompressionMethod, ZipArchive};

use super::folder::is_a_note;
use crate::ErrorKind;
use crate::key::find_column;
use crate::limits::{MAX_ARCHIVED_FILES, unpack_allowance};

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";

/// Where a file lies in its archive.
pub(super) struct Member {
    pub(super) name: String,
    /// The archive has several, and the user named this one.
    pub(super) was_chosen: bool,
    start: u64,
    packed: u64,
    is_deflated: bool,
    crc: u32,
}

impl Member {
    /// The file `wanted`, or else the only table. A workbook is an archive too, and gives `None`.
    pub(super) fn find(
        archive: impl Read + Seek,
        wanted: Option<&str>,
    ) -> Result<Option<Self>, ErrorKind> {
        let mut archive = ZipArchive::new(archive).map_err(damaged)?;
        if archive.len() > MAX_ARCHIVED_FILES {
            let what = "files in an archive";
            return Err(ErrorKind::OverLimit { what, limit: MAX_ARCHIVED_FILES });
        }
        let mut files = Vec::new();
        for index in 0..archive.len() {
            let file = archive.by_index_raw(index).map_err(damaged)?;
            files.push((index, String::from_utf8_lossy(file.name_raw()).into_owned()));
        }
        let has = |test: fn(&str) -> bool| files.iter().any(|(_, name)| test(&name.to_lowercase()));
        if has(|name| name.contains("workbook") && name.ends_with(".xml")) {
            return Ok(None);
        }
        if has(|name| name == "mimetype" || name == "[content_types].xml") {
            let what = "an office document but no xlsx workbook";
            return Err(ErrorKind::Unsupported { what, remedy: "save it as xlsx or CSV" });
        }
        files.retain(|(_, name)| !name.ends_with('/') && !name.starts_with("__MACOSX/"));
        let (index, was_chosen) = choose(&files, wanted)?;

        let (index, name) = files.swap_remove(index);
        let file = archive.by_index_raw(index).map_err(damaged)?;
        let is_deflated = file.compression() == CompressionMethod::DEFLATE;
        if file.encrypted() || !(is_deflated || file.compression() == CompressionMethod::STORE) {
            let what = "a zip archive with a password or an unusual compression";
            return Err(ErrorKind::Unsupported { what, remedy: "unpack it first" });
        }
        let start = file.data_start().ok_or_else(|| damaged("a file has no start"))?;
        let (packed, crc) = (file.compressed_size(), file.crc32());
        Ok(Some(Self { name, was_chosen, start, packed, is_deflated, crc }))
    }

    /// The library's own reader borrows its archive, so it could not outlive this call.
    pub(super) fn open(
        &self,
        mut archive: impl Read + Seek + Send + 'static,
    ) -> io::Result<impl Read + Send + 'static> {
        let len = archive.seek(SeekFrom::End(0))?;
        archive.seek(SeekFrom::Start(self.start))?;
        let packed = archive.take(self.packed);
        let content: Box<dyn Read + Send> =
            if self.is_deflated { Box::new(DeflateDecoder::new(packed)) } else { Box::new(packed) };
        let allowance = unpack_allowance(self.packed.min(len));
        Ok(Checked { content: CrcReader::new(content), crc: self.crc, allowance })
    }
}

fn choose(files: &[(usize, String)], wanted: Option<&str>) -> Result<(usize, bool), ErrorKind> {
    let base = |name: &str| name.rsplit('/').next().unwrap_or_default().to_owned();
    let is_table = |&index: &usize| files.len() == 1 || !is_a_note(&base(&files[index].1));
    let names: Vec<_> = files.iter().map(|(_, name)| name.clone()).collect();
    let bases: Vec<_> = names.iter().map(|name| base(name)).collect();
    let tables: Vec<_> = (0..files.len()).filter(is_table).collect();
    let named = wanted.and_then(|wanted| {
        // With one table, a number is that of a sheet in it.
        let is_sheet = tables.len() == 1 && wanted.parse::<usize>().is_ok();
        find_column(wanted, &names)
            .or_else(|_| find_column(wanted, &bases))
            .or_else(|_| find_column(&format!("{wanted}.npy"), &names))
            .ok()
            .filter(|_| !is_sheet)
    });
    match (named, &tables[..], wanted) {
        (Some(index), ..) => Ok((index, true)),
        (None, &[only], _) => Ok((only, false)),
        _ if files.is_empty() => Err(ErrorKind::Empty),
        (None, _, Some(name)) => {
            Err(ErrorKind::UnknownSheet { what: "file", name: name.to_owned(), available: names })
        }
        (None, _, None) => Err(ErrorKind::SeveralFiles(names)),
    }
}

fn damaged(cause: impl Display) -> ErrorKind {
    ErrorKind::Damaged { container: "zip archive", cause: cause.to_string() }
}

/// Holds a file to its checksum and to the allowance, since the sizes that it declares can lie.
struct Checked {
    content: CrcReader<Box<dyn Read + Send>>,
    crc: u32,
    allowance: u64,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.content.read(buffer)?;
        let left = self.allowance.checked_sub(read as u64);
        self.allowance = left.ok_or(io::ErrorKind::FileTooLarge)?;
        if read == 0 && !buffer.is_empty() && self.content.crc().sum() != self.crc {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "wrong checksum"));
        }
        Ok(read)
    }
}
