//! One query or a few: class the columns by which queries select them, and add up each class.
//!
//! No column is read twice, and one that no query selects is not read at all. A lone query
//! has one class, and reads half of the share.

use super::lanes::{BLOCK, Block, Lanes};
use super::{Part, bits};
use crate::kernel::prefetch;

/// Columns read side by side. One alone keeps too few loads in flight to fill the memory bus,
/// and sixteen are more than some CPUs' prefetchers follow.
const STREAMS: usize = 8;

/// How far each column is fetched ahead. The CPU cannot guess which column comes next, and one
/// is too short for its own prefetcher to get up to speed.
///
/// For long columns only AVX-512 code does so: it gains 12 to 20% on a Zen 4, but nothing on a
/// Zen 3, and it loses 8% on a Zen 1.
const BLOCKS_AHEAD: usize = 10;
const SHORT_COLUMN_BYTES: usize = 2048;

/// Whether this beats a batch kernel, whose cost hardly grows over the first few queries.
///
/// Each query doubles the number of classes, and a class must be large to repay the search for
/// its members. On every back end the two meet near these figures.
pub(super) fn suit(part: &Part<'_>, queries: usize) -> bool {
    const MOST_QUERIES: usize = 8;
    const LEAST_MEMBERS: usize = 256;

    queries <= 2 || queries <= MOST_QUERIES && part.columns.len() >> queries >= LEAST_MEMBERS
}

#[inline(always)]
pub(super) fn sums<L: Lanes>(part: &Part<'_>, inputs: &[&[u8]]) -> Vec<Block> {
    let mut sums = vec![Block::ZERO; part.blocks.len() * inputs.len()];
    let mut class_sum = vec![Block::ZERO; part.blocks.len()];
    let mut members = Vec::with_capacity(part.columns.len());
    // Bit q of a class says whether query q selects its columns.
    for class in 1..1usize << inputs.len() {
        find_members(part, inputs, class, &mut members);
        class_sum.fill(Block::ZERO);
        add_columns::<L>(part, &members, &mut class_sum);
        for (q, sum) in sums.chunks_mut(part.blocks.len()).enumerate() {
            if class >> q & 1 == 1 {
                for (sum, term) in sum.iter_mut().zip(&class_sum) {
                    add_blocks::<L>(&[&term.0], 0, sum);
                }
            }
        }
    }
    sums
}

/// Some query selects each member, so none lies past the last column.
#[inline(always)]
fn find_members(part: &Part<'_>, inputs: &[&[u8]], class: usize, members: &mut Vec<usize>) {
    members.clear();
    for first in part.columns.clone().step_by(64) {
        let mut found = u64::MAX;
        for (q, input) in inputs.iter().enumerate() {
            found &= bits(input, first) ^ if class >> q & 1 == 1 { 0 } else { u64::MAX };
        }
        while found != 0 {
            members.push(first + found.trailing_zeros() as usize);
            found &= found - 1;
        }
    }
}

#[inline(always)]
pub(super) fn add_columns<L: Lanes>(part: &Part<'_>, members: &[usize], sum: &mut [Block]) {
    let (groups, rest) = members.as_chunks::<STREAMS>();
    let lead = BLOCKS_AHEAD.min(part.blocks.len());
    for (i, group) in groups.iter().enumerate() {
        let columns = group.map(|j| part.column(j));
        let next = groups.get(i + 1).unwrap_or(group).map(|j| part.column(j));
        for (block, sum) in part.blocks.clone().zip(&mut *sum) {
            if L::REGISTER_BITS == 512 || part.height <= SHORT_COLUMN_BYTES {
                match block + lead {
                    ahead if ahead < part.blocks.end => fetch(&columns, ahead),
                    ahead => fetch(&next, ahead - part.blocks.len()),
                }
            }
            add_blocks::<L>(&columns, part.offset(block), sum);
        }
    }
    let rest: Vec<_> = rest.iter().map(|&j| part.column(j)).collect();
    for (block, sum) in part.blocks.clone().zip(sum) {
        add_blocks::<L>(&rest, part.offset(block), sum);
    }
}

#[inline(always)]
fn fetch(columns: &[&[u8]; STREAMS], block: usize) {
    for column in columns {
        prefetch(column, block * BLOCK);
        prefetch(column, block * BLOCK + BLOCK / 2);
    }
}

#[inline(always)]
fn add_blocks<L: Lanes>(columns: &[&[u8]], offset: usize, sum: &mut Block) {
    let mut total = L::load(&sum.0, 0);
    for column in columns {
        total = total.xor(L::load(column, offset));
    }
    total.store(sum);
}
