//! A part of a segment on its way from the network to a medium, in bounded memory.

use std::ops::Range;
use std::time::Duration;

use msvc_core::{Field, MatrixRef, Shape};
use pir_protocol::internal::frame::Body;
use pir_protocol::internal::limits;
use pir_protocol::{Refusal, with_field};
use tokio::sync::mpsc;

use super::seat::SeatFile;

/// An owner who has been silent for this long is not coming back to its upload.
pub(crate) const ABANDONED: Duration = limits::LONGEST_SILENCE.saturating_mul(2);
/// A whole number of elements in either field.
const PIECE_BYTES: usize = 1 << 20;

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
    pub(crate) fn fits(&self, body: u64) -> bool {
        let Self { seat: SeatFile { geometry, seat, .. }, block, columns } = self;
        *seat < geometry.scheme().seats()
            && *block > 0
            && !columns.is_empty()
            && columns.end <= geometry.shape().columns
            && body == self.bytes(columns.len())
    }

    pub(crate) fn is_last(&self) -> bool {
        self.columns.end == self.seat.geometry.shape().columns
    }

    /// What the seat stores of this many columns.
    pub(crate) fn bytes(&self, columns: usize) -> u64 {
        columns as u64 * (self.seat.geometry.column_bytes() * self.seat.shares().len()) as u64
    }
}

/// A part's bytes, in the order in which they come. It ends with an error unless all are there.
pub(crate) struct Pieces {
    pieces: mpsc::Receiver<Piece>,
    seat: SeatFile,
    left: u64,
}

impl Iterator for Pieces {
    type Item = Result<Piece, Refusal>;

    /// It blocks.
    fn next(&mut self) -> Option<Self::Item> {
        if self.left == 0 {
            return None;
        }
        let is_sound = |(_, piece): &Piece| with_field!(self.seat.geometry.field(), F => is_reduced::<F>(piece));
        let piece = self.pieces.blocking_recv().filter(is_sound);
        self.left -= piece.as_ref().map_or(self.left, |(_, piece)| piece.len() as u64);
        Some(piece.ok_or(Refusal::Malformed))
    }
}

/// Gives the pieces, and the work of reading them from `body`.
pub(super) fn receive(part: Part, mut body: Body) -> (Pieces, impl Future<Output = ()>) {
    let ((sender, pieces), left) = (mpsc::channel(4), body.remaining());
    let Part { seat, block, columns } = part;
    let read = async move {
        for first in columns.clone().step_by(block) {
            let block_bytes = block.min(columns.end - first) * seat.geometry.column_bytes();
            for position in 0..seat.shares().len() {
                for start in (0..block_bytes).step_by(PIECE_BYTES) {
                    let piece = body.read(PIECE_BYTES.min(block_bytes - start)).await;
                    let Ok(piece) = piece.inspect_err(|error| tracing::warn!("the owner {error}"))
                    else {
                        return;
                    };
                    if sender.send((position, piece)).await.is_err() {
                        return;
                    }
                }
            }
        }
    };
    (Pieces { pieces, seat, left }, read)
}

fn is_reduced<F: Field>(piece: &[u8]) -> bool {
    MatrixRef::<F>::new(Shape { rows: piece.len() / F::ELEMENT_BYTES, columns: 1 }, piece).is_ok()
}
