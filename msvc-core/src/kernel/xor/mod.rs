//! Binary products: for each query, the XOR of the columns whose bit is set.

mod classes;
#[cfg(target_arch = "x86_64")]
mod gfni;
mod lanes;
mod tables;

use std::ops::Range;
use std::sync::Mutex;

use super::{Backend, Isa};
use crate::threads::*;
use lanes::{BLOCK, Block};

/// The most queries in one pass, which keeps a part's sums within the L2 cache.
const MAX_BATCH: usize = 64;

/// XORs `matrix`·`inputs[i]` into `outputs[i]`. Columns are `height` bytes, and padding bits zero.
pub(crate) fn multiply(
    matrix: &[u8],
    height: usize,
    inputs: &[&[u8]],
    outputs: &mut [&mut [u8]],
    backend: Backend,
) {
    if height < BLOCK {
        for (input, output) in inputs.iter().zip(outputs) {
            let columns = matrix.chunks_exact(height).enumerate();
            let chosen = columns.filter(|(j, _)| input[j / 8] >> (j % 8) & 1 == 1);
            chosen.for_each(|(_, column)| xor_into(output, column));
        }
        return;
    }
    for (inputs, outputs) in inputs.chunks(MAX_BATCH).zip(outputs.chunks_mut(MAX_BATCH)) {
        let outputs = Mutex::new(outputs);
        parts(matrix, height, inputs.len()).par_iter().with_max_len(1).for_each(|part| {
            let sums = part.sums(inputs, backend);
            let mut outputs = outputs.lock().expect("merging does not panic");
            for (sums, output) in sums.chunks(part.blocks.len()).zip(outputs.iter_mut()) {
                part.merge(sums, output);
            }
        });
    }
}

pub(crate) fn xor_into(sum: &mut [u8], term: &[u8]) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum ^= term);
}

/// Cuts the work into bands whose sums stay in cache, and those into parts for the threads.
fn parts(matrix: &[u8], height: usize, queries: usize) -> Vec<Part<'_>> {
    const SUM_BYTES: usize = 384 << 10;
    const BAND_BYTES: usize = 16 << 10;
    const LEAST_PART_BYTES: usize = 1 << 20;
    /// Keeps a list of a part's columns within 1 MiB, however wide the matrix.
    const MOST_COLUMNS: usize = 1 << 17;

    let (blocks, columns) = (height.div_ceil(BLOCK), matrix.len() / height);
    let band = blocks.div_ceil(height.div_ceil(BAND_BYTES.min(SUM_BYTES / queries)));
    // Spare parts let a thread that is ahead help, if they are large beside their sums to merge.
    let (threads, bytes) = (current_num_threads(), band * BLOCK * columns);
    let most = if threads > 1 { 8 * threads } else { 1 };
    let wanted = (bytes / (queries * LEAST_PART_BYTES / 2)).clamp(threads, most);
    let splits = wanted.min(bytes.div_ceil(LEAST_PART_BYTES));
    let width = columns.div_ceil(splits).next_multiple_of(64).min(MOST_COLUMNS);
    let runs =
        |len: usize, step: usize| (0..len).step_by(step).map(move |at| at..len.min(at + step));
    runs(blocks, band)
        .flat_map(|blocks| runs(columns, width).map(move |columns| (blocks.clone(), columns)))
        .map(|(blocks, columns)| Part { matrix, height, blocks, columns })
        .collect()
}

/// A rectangle of the matrix. `columns` starts at a multiple of 64, and ends at one or at
/// the last column.
struct Part<'a> {
    matrix: &'a [u8],
    height: usize,
    blocks: Range<usize>,
    columns: Range<usize>,
}

impl<'a> Part<'a> {
    /// The blocks of the first query's sum, then those of the second, and so on.
    fn sums(&self, inputs: &[&[u8]], backend: Backend) -> Vec<Block> {
        match backend.0 {
            #[cfg(not(target_arch = "aarch64"))]
            Isa::Portable => self.sums_with::<lanes::Portable>(inputs),
            // NEON is part of AArch64, where the compiler leaves the portable lanes scalar.
            #[cfg(target_arch = "aarch64")]
            Isa::Portable | Isa::Neon => self.sums_with::<lanes::Neon>(inputs),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Backend` holds only an instruction set that was detected.
            Isa::Avx2 => unsafe { self.sums_avx2(inputs) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Isa::Gfni if !classes::suit(self, inputs.len()) => unsafe { gfni::sums(self, inputs) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Isa::Avx512 | Isa::Gfni => unsafe { self.sums_avx512(inputs) },
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn sums_avx2(&self, inputs: &[&[u8]]) -> Vec<Block> {
        self.sums_with::<lanes::Avx2>(inputs)
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f")]
    fn sums_avx512(&self, inputs: &[&[u8]]) -> Vec<Block> {
        self.sums_with::<lanes::Avx512>(inputs)
    }

    #[inline(always)]
    fn sums_with<L: lanes::Lanes>(&self, inputs: &[&[u8]]) -> Vec<Block> {
        if classes::suit(self, inputs.len()) {
            return classes::sums::<L>(self, inputs);
        }
        tables::sums::<L>(self, inputs)
    }

    /// Column `j`. Past the end it is the last column, which no bit there selects.
    #[inline(always)]
    fn column(&self, j: usize) -> &'a [u8] {
        &self.matrix[j.min(self.columns.end - 1) * self.height..][..self.height]
    }

    /// Where a block starts in a column. The last is moved back to overlap the one before it,
    /// so that kernels see only whole blocks.
    #[inline(always)]
    fn offset(&self, block: usize) -> usize {
        (block * BLOCK).min(self.height - BLOCK)
    }

    /// The offset, from a column's start, of what a batch kernel that takes `width` columns
    /// at a time reads a little after `block`. It has too many streams for the CPU to guess.
    #[inline(always)]
    fn ahead(&self, block: usize, width: usize) -> usize {
        const BLOCKS_AHEAD: usize = 2;
        match block + BLOCKS_AHEAD {
            next if next < self.blocks.end => next * BLOCK,
            next => width * self.height + (next - self.blocks.len().min(next)) * BLOCK,
        }
    }

    fn merge(&self, sums: &[Block], output: &mut [u8]) {
        for (block, sum) in self.blocks.clone().zip(sums) {
            let overlap = block * BLOCK - self.offset(block);
            xor_into(&mut output[block * BLOCK..], &sum.0[overlap..]);
        }
    }
}

/// The bits of `input` for the 64 columns from `first`, a multiple of 8; zero past its end.
#[inline(always)]
fn bits(input: &[u8], first: usize) -> u64 {
    let rest = &input[first / 8..];
    match rest.first_chunk() {
        Some(word) => u64::from_le_bytes(*word),
        None => rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}
