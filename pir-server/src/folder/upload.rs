//! Writes a part of a seat's shares into a folder.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::mpsc::sync_channel;

use pir_protocol::internal::disk;
use pir_protocol::{FileError, Refusal};

use super::checksums::{Checksums, PAGE_BYTES};
use super::files::{load_seat, save_seat, share_path, write_failed};
use crate::store::{Part, Pieces};

/// The disk is put to work this often, so that little is left for the last sync.
const PIECES_PER_SYNC: usize = 32;

/// Returns once all of the part is on disk. The folder is empty, or has the earlier parts.
pub(super) fn write(folder: &Path, part: &Part, pieces: Pieces) -> Result<(), Refusal> {
    let failed = |error: io::Error| write_failed(FileError::at(folder)(error));
    let (seat, is_first) = (part.seat, part.columns.start == 0);
    let start = part.columns.start as u64 * seat.geometry.column_bytes() as u64;
    if !is_first && load_seat(folder).ok() != Some(seat) {
        return Err(Refusal::Damaged);
    }
    let open = |&share| {
        disk::private_file().read(true).create_new(is_first).open(share_path(folder, share))
    };
    let files = seat.shares().iter().map(open).collect::<io::Result<Vec<_>>>().map_err(failed)?;
    let sync = || files.iter().try_for_each(File::sync_all);

    std::thread::scope(|scope| {
        let (nudge, nudges) = sync_channel(1);
        // The system reports a failed write-back only once, so this thread's verdict counts.
        let syncer = scope.spawn(move || nudges.iter().try_for_each(|()| sync()));
        let writers: io::Result<Vec<_>> =
            files.iter().map(|file| PageWriter::resume(file, start)).collect();
        // The earlier parts are not all there.
        let mut writers = writers.map_err(|_| Refusal::Damaged)?;
        for (count, piece) in (1..).zip(pieces) {
            let (position, piece) = piece?;
            writers[position].push(&piece).map_err(failed)?;
            if count % PIECES_PER_SYNC == 0 {
                let _ = nudge.try_send(());
            }
        }
        drop(nudge);
        for (writer, &share) in writers.into_iter().zip(seat.shares()) {
            // A stalled attempt may end after the next part has filled its last page up.
            let whole = if part.is_last() { usize::MAX } else { writer.sums.len() };
            let (first, mut sums) = (start / PAGE_BYTES as u64, writer.finish().map_err(failed)?);
            sums.truncate(whole);
            Checksums::of(folder, share).put(first, &sums).map_err(failed)?;
        }
        syncer.join().map_err(|_| Refusal::WriteFailed)?.and_then(|()| sync()).map_err(failed)
    })?;
    if is_first { save_seat(&seat, folder).map_err(write_failed) } else { Ok(()) }
}

/// Writes a file in whole huge pages, however its bytes arrive.
struct PageWriter<W> {
    file: W,
    page: Vec<u8>,
    /// The checksum of each page that it has written.
    sums: Vec<u64>,
}

impl<'a> PageWriter<&'a File> {
    /// Goes on from `start`. The page that the last part began is written again, whole and with
    /// the same bytes, so that it too is cached as one.
    fn resume(mut file: &'a File, start: u64) -> io::Result<Self> {
        let (mut writer, begun) = (Self::new(file), start % PAGE_BYTES as u64);
        if file.metadata()?.len() < start {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        file.seek(SeekFrom::Start(start - begun))?;
        writer.page.resize(begun as usize, 0);
        file.read_exact(&mut writer.page)?;
        disk::uncache(file, start - begun);
        file.seek(SeekFrom::Start(start - begun))?;
        Ok(writer)
    }
}

impl<W: Write> PageWriter<W> {
    fn new(file: W) -> Self {
        Self { file, page: Vec::with_capacity(PAGE_BYTES), sums: Vec::new() }
    }

    fn push(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while let Some((head, rest)) = bytes.split_at_checked(PAGE_BYTES - self.page.len()) {
            self.page.extend_from_slice(head);
            self.write_page()?;
            bytes = rest;
        }
        self.page.extend_from_slice(bytes);
        Ok(())
    }

    fn finish(mut self) -> io::Result<Vec<u64>> {
        if !self.page.is_empty() {
            self.write_page()?;
        }
        Ok(self.sums)
    }

    fn write_page(&mut self) -> io::Result<()> {
        self.sums.push(Checksums::sum(&self.page));
        self.file.write_all(&self.page).map(|()| self.page.clear())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_of_any_size_are_written_in_whole_pages() {
        let bytes = Vec::from_iter((0..5 * PAGE_BYTES / 2).map(|at| (at % 251) as u8));
        for piece_bytes in [4099, PAGE_BYTES, PAGE_BYTES + 1, bytes.len()] {
            let mut file = Vec::new();
            let mut writer = PageWriter::new(&mut file);
            for piece in bytes.chunks(piece_bytes) {
                writer.push(piece).unwrap();
                assert_eq!(writer.file.len() % PAGE_BYTES, 0);
            }
            assert!(
                writer
                    .finish()
                    .unwrap()
                    .into_iter()
                    .eq(bytes.chunks(PAGE_BYTES).map(Checksums::sum))
            );
            assert!(file == bytes, "pieces of {piece_bytes}");
        }
    }
}
