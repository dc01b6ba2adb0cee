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
            let sums = part.run(Task::Selected(inputs), backend);
            let mut outputs = outputs.lock().expect("merging does not panic");
            for (sums, output) in sums.chunks(part.blocks.len()).zip(outputs.iter_mut()) {
                part.merge(sums, output);
            }
        });
    }
}

/// As [`multiply`], where the bits of each input stand for the columns that are listed with it.
///
/// Each sum is finished before the next, and so stays in the L1 cache. A column that several
/// inputs select is read for each, which costs about what adding it to sums in memory would.
pub(crate) fn gather(
    matrix: &[u8],
    height: usize,
    inputs: &[(&[u32], &[u8])],
    outputs: &mut [&mut [u8]],
    backend: Backend,
) {
    let part = Part::whole(matrix, height);
    outputs.par_iter_mut().zip(inputs).for_each(|(output, (columns, input))| {
        let mut chosen = vec![0; columns.len()];
        let mut count = 0;
        // With no branch on a bit, since none could be predicted.
        for (at, &column) in columns.iter().enumerate() {
            chosen[count] = column as usize;
            count += usize::from(input[at / 8] >> (at % 8) & 1);
        }
        part.add_up(&chosen[..count], output, backend);
    });
}

/// XORs the columns of each list into that list's column of `sums`.
pub(crate) fn add_lists(
    matrix: &[u8],
    height: usize,
    lists: &[Vec<u32>],
    sums: &mut [u8],
    backend: Backend,
) {
    let part = Part::whole(matrix, height);
    sums.par_chunks_mut(height).zip(lists).for_each(|(sum, list)| {
        part.add_up(&Vec::from_iter(list.iter().map(|&j| j as usize)), sum, backend);
    });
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

/// Which of a part's columns to add up.
#[derive(Clone, Copy)]
enum Task<'a> {
    /// For each input, those whose bit is set.
    Selected(&'a [&'a [u8]]),
    Listed(&'a [usize]),
}

impl<'a> Part<'a> {
    fn whole(matrix: &'a [u8], height: usize) -> Self {
        Self {
            matrix,
            height,
            blocks: 0..height.div_ceil(BLOCK),
            columns: 0..matrix.len() / height,
        }
    }

    fn add_up(&self, columns: &[usize], output: &mut [u8], backend: Backend) {
        if self.height < BLOCK {
            return columns.iter().for_each(|&j| xor_into(output, self.column(j)));
        }
        self.merge(&self.run(Task::Listed(columns), backend), output);
    }

    /// The blocks of the first sum, then those of the second, and so on.
    fn run(&self, task: Task<'_>, backend: Backend) -> Vec<Block> {
        match (backend.0, task) {
            #[cfg(not(target_arch = "aarch64"))]
            (Isa::Portable, _) => self.run_with::<lanes::Portable>(task),
            // NEON is part of AArch64, where the compiler leaves the portable lanes scalar.
            #[cfg(target_arch = "aarch64")]
            (Isa::Portable | Isa::Neon, _) => self.run_with::<lanes::Neon>(task),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Backend` holds only an instruction set that was detected.
            (Isa::Avx2, _) => unsafe { self.run_avx2(task) },
            #[cfg(target_arch = "x86_64")]
            (Isa::Gfni, Task::Selected(inputs)) if !classes::suit(self, inputs.len()) => {
                // SAFETY: as above.
                unsafe { gfni::sums(self, inputs) }
            }
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            (Isa::Avx512 | Isa::Gfni, _) => unsafe { self.run_avx512(task) },
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn run_avx2(&self, task: Task<'_>) -> Vec<Block> {
        self.run_with::<lanes::Avx2>(task)
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f")]
    fn run_avx512(&self, task: Task<'_>) -> Vec<Block> {
        self.run_with::<lanes::Avx512>(task)
    }

    #[inline(always)]
    fn run_with<L: lanes::Lanes>(&self, task: Task<'_>) -> Vec<Block> {
        match task {
            Task::Selected(inputs) if classes::suit(self, inputs.len()) => {
                classes::sums::<L>(self, inputs)
            }
            Task::Selected(inputs) => tables::sums::<L>(self, inputs),
            Task::Listed(columns) => {
                let mut sum = vec![Block::ZERO; self.blocks.len()];
                classes::add_columns::<L>(self, columns, &mut sum);
                sum
            }
        }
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
