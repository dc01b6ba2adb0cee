//! Takes a seat's shares from a stream into a temporary folder, and syncs them.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::sync_channel;

use msvc_core::{Field, MatrixRef, Shape};
use pir_protocol::frame::Body;
use pir_protocol::stored::FileError;
use pir_protocol::{Refusal, disk, with_field};
use tempfile::TempDir;
use tokio::sync::mpsc;

use super::holding::{SeatFile, share_path};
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

/// Returns the folder once all of it is on disk. On any failure the folder is removed.
pub(super) async fn receive(
    incoming: PathBuf,
    seat: SeatFile,
    block: usize,
    mut body: Body,
) -> Result<TempDir, Refusal> {
    let shares = seat.shares().ok_or(Refusal::Malformed)?;
    let geometry = seat.geometry;
    if block == 0 || body.remaining() != geometry.seat_bytes(seat.seat) {
        return Err(Refusal::Malformed);
    }
    let (sender, pieces) = mpsc::channel(4);
    let writer = tokio::task::spawn_blocking(move || write(&incoming, seat, shares, pieces));

    let columns = geometry.shape().columns;
    'body: for first in (0..columns).step_by(block) {
        let block_bytes = block.min(columns - first) * geometry.column_bytes();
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

fn write(
    incoming: &Path,
    seat: SeatFile,
    shares: &[usize],
    mut pieces: mpsc::Receiver<Piece>,
) -> Result<TempDir, Refusal> {
    let failed = |error: io::Error| write_failed(FileError::at(incoming)(error));
    disk::create_folder(incoming).map_err(write_failed)?;
    let folder = tempfile::tempdir_in(incoming).map_err(failed)?;
    let create =
        |&share| disk::private_file().create_new(true).open(share_path(folder.path(), share));
    let files = shares.iter().map(create).collect::<io::Result<Vec<_>>>().map_err(failed)?;
    let sync = || files.iter().try_for_each(File::sync_all);

    std::thread::scope(|scope| {
        let (nudge, nudges) = sync_channel(1);
        // The system reports a failed write-back only once, so this thread's verdict counts.
        let syncer = scope.spawn(move || nudges.iter().try_for_each(|()| sync()));
        let mut writers: Vec<_> = files.iter().map(PageWriter::new).collect();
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
        if written != seat.geometry.seat_bytes(seat.seat) {
            return Err(Refusal::Malformed);
        }
        writers.into_iter().try_for_each(PageWriter::finish).map_err(failed)?;
        syncer.join().map_err(|_| Refusal::WriteFailed)?.and_then(|()| sync()).map_err(failed)
    })?;
    disk::save(&folder.path().join(SeatFile::NAME), &seat).map_err(write_failed)?;
    Ok(folder)
}

/// Writes a file in whole huge pages, however its bytes arrive.
struct PageWriter<W> {
    file: W,
    page: Vec<u8>,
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
