//! Many queries by GFNI: one affine map applies 8 queries to 8 columns.
//!
//! The same byte of 8 columns is gathered into a 64-bit word and transposed, so that it is an
//! 8×8 bit matrix with a row for each bit position. Applied to a query's 8 selection bits,
//! that matrix gives the XOR of the selected bytes.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::lanes::{BLOCK, Block};
use super::{Part, bits};
use crate::kernel::prefetch;

/// Groups of 8 columns that are folded into a sum between its load and its store.
const GROUPS: usize = 8;
const WIDTH: usize = 8 * GROUPS;
/// A block of 8 columns, or of 8 queries' sums, fills this many vectors.
const VECTORS: usize = 8 * BLOCK / 64;

/// A block of the sums of 8 queries: byte q of each word belongs to query q.
type Octet = [__m512i; VECTORS];

#[target_feature(enable = "avx512f,avx512bw,gfni")]
pub(super) fn sums(part: &Part<'_>, inputs: &[&[u8]]) -> Vec<Block> {
    let zero = _mm512_setzero_si512();
    let octets = inputs.len().div_ceil(8);
    let mut sums = vec![[zero; VECTORS]; part.blocks.len() * octets];
    let mut matrices = [[zero; GROUPS]; VECTORS];
    let mut picks = vec![[[0u8; 8]; GROUPS]; octets];

    for first in part.columns.clone().step_by(WIDTH) {
        let columns: [&[u8]; WIDTH] = std::array::from_fn(|j| part.column(first + j));
        for (q, input) in inputs.iter().enumerate() {
            for (group, pick) in bits(input, first).to_le_bytes().into_iter().enumerate() {
                picks[q / 8][group][q % 8] = pick;
            }
        }
        for (block, sums) in part.blocks.clone().zip(sums.chunks_mut(octets)) {
            for (group, columns) in columns.as_chunks::<8>().0.iter().enumerate() {
                for half in 0..2 {
                    let transposed = transpose(columns, part.offset(block) + 64 * half);
                    for (p, matrix) in transposed.into_iter().enumerate() {
                        matrices[8 * half + p][group] = matrix;
                    }
                }
            }
            // The prefetches are spread through the arithmetic, so that the two overlap.
            let ahead = part.ahead(block, WIDTH);
            let mut upcoming = columns.iter();
            let per_step = WIDTH.div_ceil(VECTORS * octets.div_ceil(2));
            let mut fetch = || {
                for column in upcoming.by_ref().take(per_step) {
                    prefetch(column, ahead);
                    prefetch(column, ahead + BLOCK / 2);
                }
            };
            let (pairs, odd) = sums.as_chunks_mut::<2>();
            for (sums, picks) in pairs.iter_mut().zip(picks.as_chunks::<2>().0) {
                apply(&matrices, picks, sums, &mut fetch);
            }
            if let [sum] = odd {
                apply(&matrices, &[picks[octets - 1]], std::array::from_mut(sum), &mut fetch);
            }
        }
    }
    untangle(&sums, part.blocks.len(), inputs.len())
}

/// Word 2L + e of vector p is the matrix for byte 16L + 2p + e of the 64 from `offset`.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,gfni")]
fn transpose(columns: &[&[u8]; 8], offset: usize) -> [__m512i; 8] {
    // An affine map reads its matrix from the last byte to the first, so both the columns
    // and the bit positions go in backwards.
    let load = |j: usize| {
        let bytes = &columns[7 - j][offset..offset + 64];
        // SAFETY: `bytes` is 64 bytes long, and the load needs no alignment.
        unsafe { _mm512_loadu_si512(bytes.as_ptr().cast()) }
    };
    let bytes = |a, b| [_mm512_unpacklo_epi8(a, b), _mm512_unpackhi_epi8(a, b)];
    let pairs = |[a0, a1]: [__m512i; 2], [b0, b1]: [__m512i; 2]| {
        [
            _mm512_unpacklo_epi16(a0, b0),
            _mm512_unpackhi_epi16(a0, b0),
            _mm512_unpacklo_epi16(a1, b1),
            _mm512_unpackhi_epi16(a1, b1),
        ]
    };
    let low = pairs(bytes(load(0), load(1)), bytes(load(2), load(3)));
    let high = pairs(bytes(load(4), load(5)), bytes(load(6), load(7)));
    let positions = _mm512_set1_epi64(0x0102_0408_1020_4080);
    let mut words = [positions; 8];
    for i in 0..4 {
        let even = _mm512_unpacklo_epi32(low[i], high[i]);
        let odd = _mm512_unpackhi_epi32(low[i], high[i]);
        words[2 * i] = _mm512_gf2p8affine_epi64_epi8::<0>(positions, even);
        words[2 * i + 1] = _mm512_gf2p8affine_epi64_epi8::<0>(positions, odd);
    }
    words
}

/// Two octets at a time share each load of a matrix.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,gfni")]
fn apply<const N: usize>(
    matrices: &[[__m512i; GROUPS]; VECTORS],
    picks: &[[[u8; 8]; GROUPS]; N],
    sums: &mut [Octet; N],
    fetch: &mut impl FnMut(),
) {
    const XOR3: i32 = 0x96;
    let mut broadcast = [[_mm512_setzero_si512(); GROUPS]; N];
    for n in 0..N {
        for group in 0..GROUPS {
            broadcast[n][group] = _mm512_set1_epi64(i64::from_le_bytes(picks[n][group]));
        }
    }
    for (p, matrices) in matrices.iter().enumerate() {
        fetch();
        for (sum, picks) in sums.iter_mut().zip(&broadcast) {
            let mut total = sum[p];
            for group in (0..GROUPS).step_by(2) {
                let a = _mm512_gf2p8affine_epi64_epi8::<0>(picks[group], matrices[group]);
                let b = _mm512_gf2p8affine_epi64_epi8::<0>(picks[group + 1], matrices[group + 1]);
                total = _mm512_ternarylogic_epi64::<XOR3>(total, a, b);
            }
            sum[p] = total;
        }
    }
}

/// Undoes the interleaving of [`transpose`], and sorts the sums by query.
#[target_feature(enable = "avx512f,avx512bw")]
fn untangle(octets: &[Octet], blocks: usize, queries: usize) -> Vec<Block> {
    let mut sums = vec![Block::ZERO; blocks * queries];
    for (block, octets) in octets.chunks(queries.div_ceil(8)).enumerate() {
        for (first, octet) in (0..).step_by(8).zip(octets) {
            let halves = octet.as_chunks::<8>().0;
            let (low, high) = (by_query(halves[0]), by_query(halves[1]));
            for (q, (low, high)) in (first..queries).zip(low.into_iter().zip(high)) {
                // SAFETY: any two vectors are 128 valid bytes.
                let bytes = unsafe { transmute::<[__m512i; 2], [u8; BLOCK]>([low, high]) };
                sums[q * blocks + block] = Block(bytes);
            }
        }
    }
    sums
}

/// Across the same 16-byte lane of 8 vectors, a byte's index is 4 bits of position and then 3
/// of query. A perfect shuffle rotates that index by a bit, so four put the query first.
#[inline]
#[target_feature(enable = "avx512f,avx512bw")]
fn by_query(mut vectors: [__m512i; 8]) -> [__m512i; 8] {
    for _ in 0..4 {
        let before = vectors;
        for i in 0..4 {
            vectors[2 * i] = _mm512_unpacklo_epi8(before[i], before[i + 4]);
            vectors[2 * i + 1] = _mm512_unpackhi_epi8(before[i], before[i + 4]);
        }
    }
    vectors
}
