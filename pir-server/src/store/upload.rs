//! Receives a seat's shares into a folder, a part at a time, in bounded memory.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::mpsc::sync_channel;

use msvc_core::{Field, MatrixRef, Shape};
use pir_protocol::frame::Body;
use pir_protocol::{Audience, FileError, Refusal, Scheme, disk, with_field};
use tokio::sync::mpsc;

use super::seat::{SeatFile, share_path};
use super::write_failed;

/// A whole number of elements in either field.
const PIECE_BYTES: usize = 1 << 20;
/// Where its file system allows, Linux caches a write of this size and alignment in one huge
/// page, and a scan of such pages is spared most of its address translations.
const HUGE_PAGE_BYTES: usize = 2 << 20;
/// The disk is put to work this often, so that little is left for the last sync.
const PIECES_PER_SYNC: usize = 32;

/// A piece, and the position among the seat's shares of the one that it continues.
type Piece = (usize, Vec<u8>);

/// Some columns of a segment, as a request announces them.
#[derive(Clone)]
pub(crate) struct Part {
    pub(crate) seat: SeatFile,
    /// Columns in each block but the last.
    pub(crate) block: usize,
    pub(crate) columns: Range<usize>,
}

impl Part {
    /// Whether it is part of its segment, and a body of this length has it.
    pub(super) fn fits(&self, body: u64) -> bool {
        let Self { seat: SeatFile { geometry, seat, audience, .. }, block, columns } = self;
        *seat < geometry.scheme().seats()
            && (geometry.scheme() != Scheme::Two || *audience == Audience::Public)
            && *block > 0
            && !columns.is_empty()
            && columns.end <= geometry.shape().columns
            && body == self.bytes(columns.len())
    }

    pub(super) fn is_last(&self) -> bool {
        self.columns.end == self.seat.geometry.shape().columns
    }

    /// What the seat stores of this many columns.
    pub(super) fn bytes(&self, columns: usize) -> u64 {
        columns as u64 * (self.seat.geometry.column_bytes() * self.seat.shares().len()) as u64
    }
}

/// Returns once all of the part is on disk. The folder is empty, or has the earlier parts.
pub(super) async fn receive(folder: PathBuf, part: Part, mut body: Body) -> Result<(), Refusal> {
    let Part { seat, block, columns } = part.clone();
    let (geometry, shares) = (seat.geometry, seat.shares());
    let (sender, pieces) = mpsc::channel(4);
    let writer = tokio::task::spawn_blocking(move || write(&folder, &part, pieces));

    'body: for first in columns.clone().step_by(block) {
        let block_bytes = block.min(columns.end - first) * geometry.column_bytes();
        for position in 0..shares.len() {
            for start in (0..block_bytes).step_by(PIECE_BYTES) {
                let piece = body.read(PIECE_BYTES.min(block_bytes - start)).await;
                let Ok(piece) = piece.inspect_err(|error| tracing::warn!("the owner {error}"))
                else {
                    break 'body;
                };
                if sender.send((position, piece)).await.is_err() {
                    break 'body;
                }
            }
        }
    }
    drop(sender);
    writer.await.map_err(|_| Refusal::WriteFailed)?
}

fn write(folder: &Path, part: &Part, mut pieces: mpsc::Receiver<Piece>) -> Result<(), Refusal> {
    let failed = |error: io::Error| write_failed(FileError::at(folder)(error));
    let (seat, is_first) = (part.seat, part.columns.start == 0);
    let start = part.columns.start as u64 * seat.geometry.column_bytes() as u64;
    if !is_first && SeatFile::load(folder).ok() != Some(seat) {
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
        let mut written = 0;
        for (count, (position, piece)) in (1..).zip(std::iter::from_fn(|| pieces.blocking_recv())) {
            if !with_field!(seat.geometry.field(), F => is_reduced::<F>(&piece)) {
                return Err(Refusal::Malformed);
            }
            writers[position].push(&piece).map_err(failed)?;
            written += piece.len() as u64;
            if count % PIECES_PER_SYNC == 0 {
                let _ = nudge.try_send(());
            }
        }
        drop(nudge);
        if written != part.bytes(part.columns.len()) {
            return Err(Refusal::Malformed);
        }
        writers.into_iter().try_for_each(PageWriter::finish).map_err(failed)?;
        syncer.join().map_err(|_| Refusal::WriteFailed)?.and_then(|()| sync()).map_err(failed)
    })?;
    if is_first { seat.save(folder).map_err(write_failed) } else { Ok(()) }
}

/// Writes a file in whole huge pages, however its bytes arrive.
struct PageWriter<W> {
    file: W,
    page: Vec<u8>,
}

impl<'a> PageWriter<&'a File> {
    /// Goes on from `start`. The page that the last part began is written again, whole and with
    /// the same bytes, so that it too is cached as one.
    fn resume(mut file: &'a File, start: u64) -> io::Result<Self> {
        let (mut writer, begun) = (Self::new(file), start % HUGE_PAGE_BYTES as u64);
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
        Self { file, page: Vec::with_capacity(HUGE_PAGE_BYTES) }
    }

    fn push(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while let Some((head, rest)) = bytes.split_at_checked(HUGE_PAGE_BYTES - self.page.len()) {
            self.page.extend_from_slice(head);
            self.file.write_all(&self.page)?;
            self.page.clear();
            bytes = rest;
        }
        self.page.extend_from_slice(bytes);
        Ok(())
    }

    fn finish(mut self) -> io::Result<()> {
        self.file.write_all(&self.page)
    }
}

fn is_reduced<F: Field>(piece: &[u8]) -> bool {
    MatrixRef::<F>::new(Shape { rows: piece.len() / F::ELEMENT_BYTES, columns: 1 }, piece).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_of_any_size_are_written_in_whole_pages() {
        let bytes = Vec::from_iter((0..5 * HUGE_PAGE_BYTES / 2).map(|at| (at % 251) as u8));
        for piece_bytes in [4099, HUGE_PAGE_BYTES, HUGE_PAGE_BYTES + 1, bytes.len()] {
            let mut file = Vec::new();
            let mut writer = PageWriter::new(&mut file);
            for piece in bytes.chunks(piece_bytes) {
                writer.push(piece).unwrap();
                assert_eq!(writer.file.len() % HUGE_PAGE_BYTES, 0);
            }
            writer.finish().unwrap();
            assert!(file == bytes, "pieces of {piece_bytes}");
        }
    }
}
