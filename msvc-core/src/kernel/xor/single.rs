//! One query at a time: read only the selected columns, several at once.

use super::lanes::{Block, Lanes};
use super::{Part, bits};

/// Columns read side by side. One alone keeps too few loads in flight to fill the memory bus.
const STREAMS: usize = 8;

#[inline(always)]
pub(super) fn sums<L: Lanes>(part: &Part<'_>, inputs: &[&[u8]]) -> Vec<Block> {
    let mut sums = vec![Block::ZERO; part.blocks.len() * inputs.len()];
    let mut waiting = vec![Vec::with_capacity(STREAMS); inputs.len()];
    // The queries advance together, so that a column which several select is still in cache.
    for first in part.columns.clone().step_by(64) {
        let sums = sums.chunks_mut(part.blocks.len());
        for ((input, sum), waiting) in inputs.iter().zip(sums).zip(&mut waiting) {
            let mut selected = bits(input, first);
            while selected != 0 {
                waiting.push(part.column(first + selected.trailing_zeros() as usize));
                selected &= selected - 1;
                if let Some(columns) = waiting.first_chunk::<STREAMS>() {
                    add_columns::<L>(part, columns, sum);
                    waiting.clear();
                }
            }
        }
    }
    for (sum, waiting) in sums.chunks_mut(part.blocks.len()).zip(&waiting) {
        add_columns::<L>(part, waiting, sum);
    }
    sums
}

#[inline(always)]
fn add_columns<L: Lanes>(part: &Part<'_>, columns: &[&[u8]], sum: &mut [Block]) {
    for (block, sum) in part.blocks.clone().zip(sum) {
        let offset = part.offset(block);
        let mut total = L::load(&sum.0, 0);
        for column in columns {
            total = total.xor(L::load(column, offset));
        }
        total.store(sum);
    }
}
