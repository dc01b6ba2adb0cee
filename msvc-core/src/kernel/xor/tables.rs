//! Many queries by the method of four Russians: tabulate the 16 sums of each 4 columns, and
//! let every query pick one.

use std::cell::Cell;

use super::lanes::{BLOCK, Block, Lanes};
use super::{Part, bits};
use crate::kernel::prefetch;

/// Tables in use at once, which take 12 KiB of the L1 cache. With more, a Skylake Xeon waits for
/// its columns, and with fewer, the sums are loaded and stored more often.
const TABLES: usize = 6;
const WIDTH: usize = 4 * TABLES;

#[inline(always)]
pub(super) fn sums<L: Lanes>(part: &Part<'_>, inputs: &[&[u8]]) -> Vec<Block> {
    // Block by block while working, so that the inner loop walks memory in order.
    let mut sums = vec![Block::ZERO; part.blocks.len() * inputs.len()];
    let tables = [const { [const { Cell::new(Block::ZERO) }; 16] }; TABLES];
    // The entries that each query picks are the same for every block of the columns. With their
    // addresses at hand, the inner loop is nothing but loads and XORs.
    let mut picks = vec![[&tables[0][0]; TABLES]; inputs.len()];
    let share = inputs.len().div_ceil(TABLES);
    for first in part.columns.clone().step_by(WIDTH) {
        let columns: [&[u8]; WIDTH] = std::array::from_fn(|j| part.column(first + j));
        let groups = columns.as_chunks::<4>().0;
        for (pick, input) in picks.iter_mut().zip(inputs) {
            // Bits past the last column may be those of another part.
            let bits = bits(input, first) as usize % (1 << WIDTH.min(part.columns.end - first));
            *pick = std::array::from_fn(|t| &tables[t][bits >> (4 * t) & 15]);
        }
        for (block, sums) in part.blocks.clone().zip(sums.chunks_mut(inputs.len())) {
            for (table, group) in tables.iter().zip(groups) {
                tabulate::<L>(table, group, part.offset(block));
            }
            // Fetches are spread among the queries, so that memory works while they do.
            let (ahead, mut queries) = (part.ahead(block, WIDTH), sums.iter_mut().zip(&picks));
            for group in groups {
                for column in group {
                    prefetch(column, ahead);
                    prefetch(column, ahead + BLOCK / 2);
                }
                for (sum, pick) in queries.by_ref().take(share) {
                    let mut total = L::load(&sum.0, 0);
                    for entry in pick {
                        total = total.xor(L::get(entry));
                    }
                    total.store(sum);
                }
            }
        }
    }
    (0..inputs.len()).flat_map(|i| sums[i..].iter().step_by(inputs.len()).copied()).collect()
}

/// Fills entries 1 to 15 in Gray-code order, which takes one XOR each. Entry 0 stays zero.
#[inline(always)]
fn tabulate<L: Lanes>(table: &[Cell<Block>; 16], columns: &[&[u8]; 4], offset: usize) {
    let columns = [
        L::load(columns[0], offset),
        L::load(columns[1], offset),
        L::load(columns[2], offset),
        L::load(columns[3], offset),
    ];
    let mut sum = columns[0];
    sum.set(&table[1]);
    for step in 2..16usize {
        sum = sum.xor(columns[step.trailing_zeros() as usize]);
        sum.set(&table[step ^ step >> 1]);
    }
}
