//! Many queries by the method of four Russians: tabulate the 16 sums of each 4 columns, and
//! let every query pick one.

use super::lanes::{BLOCK, Block, Lanes};
use super::{Part, bits};
use crate::kernel::prefetch;

/// Tables in use at once: 16 KiB, half of a small L1 cache.
const TABLES: usize = 8;
const WIDTH: usize = 4 * TABLES;

#[inline(always)]
pub(super) fn sums<L: Lanes>(part: &Part<'_>, inputs: &[&[u8]]) -> Vec<Block> {
    // Block by block while working, so that the inner loop walks memory in order.
    let mut sums = vec![Block::ZERO; part.blocks.len() * inputs.len()];
    let mut tables = [[Block::ZERO; 16]; TABLES];
    let mut picks = vec![0u32; inputs.len()];
    for first in part.columns.clone().step_by(WIDTH) {
        let columns: [&[u8]; WIDTH] = std::array::from_fn(|j| part.column(first + j));
        for (pick, input) in picks.iter_mut().zip(inputs) {
            *pick = bits(input, first) as u32;
        }
        for (block, sums) in part.blocks.clone().zip(sums.chunks_mut(inputs.len())) {
            let ahead = part.ahead(block, WIDTH);
            for (table, columns) in tables.iter_mut().zip(columns.as_chunks::<4>().0) {
                for column in columns {
                    prefetch(column, ahead);
                    prefetch(column, ahead + BLOCK / 2);
                }
                tabulate::<L>(table, columns, part.offset(block));
            }
            for (sum, pick) in sums.iter_mut().zip(&picks) {
                let mut total = L::load(&sum.0, 0);
                for (t, table) in tables.iter().enumerate() {
                    total = total.xor(L::load(&table[(pick >> (4 * t) & 15) as usize].0, 0));
                }
                total.store(sum);
            }
        }
    }
    (0..inputs.len()).flat_map(|i| sums[i..].iter().step_by(inputs.len()).copied()).collect()
}

/// Fills entries 1 to 15 in Gray-code order, which takes one XOR each. Entry 0 stays zero.
#[inline(always)]
fn tabulate<L: Lanes>(table: &mut [Block; 16], columns: &[&[u8]; 4], offset: usize) {
    let columns = [
        L::load(columns[0], offset),
        L::load(columns[1], offset),
        L::load(columns[2], offset),
        L::load(columns[3], offset),
    ];
    let mut sum = columns[0];
    sum.store(&mut table[1]);
    for step in 2..16usize {
        sum = sum.xor(columns[step.trailing_zeros() as usize]);
        sum.store(&mut table[step ^ step >> 1]);
    }
}
