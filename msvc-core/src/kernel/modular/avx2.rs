//! Exact sums of products with AVX2, whose lanes multiply 32 bits by 32.
//!
//! An entry of the matrix is used as it lies, as eight words of 32 bits: first the four even ones,
//! then the odd. Only the input is cut into limbs, which are short enough that sums of products fit
//! a lane. That is 20 multiplications and 20 additions for each entry, with no carry between them.

use std::arch::x86_64::{
    __m256i, _mm256_add_epi64, _mm256_and_si256, _mm256_mul_epu32, _mm256_set1_epi64x,
    _mm256_setzero_si256, _mm256_srli_epi64,
};

use super::{Element, Part, Wide, limb};
use crate::kernel::prefetch;

const LIMB_BITS: usize = 26;
const LIMBS: usize = 256usize.div_ceil(LIMB_BITS);
/// Columns that are added up between a sum's load and its store.
const TILE: usize = 16;
/// After a carry a lane is below 2²⁶. With 64 products, each at most (2³² − 1)(2²⁶ − 1), and then
/// a carry below 2³⁸, it is still below 2⁶⁴.
const TILES_PER_CARRY: usize = 64 / TILE;
/// The last lane gains less than 2³⁸ in a carry, so it holds those of this many columns.
const MOST_COLUMNS: usize = 1 << 31;
/// Rows whose sums stay in the L2 cache together.
const ROWS: usize = 256;

/// For four words of a row's entries: the sum for each limb, and then what has been carried out.
type Lanes = [__m256i; LIMBS + 1];

/// Whether there is enough work to repay cutting the input and joining the sums.
pub(super) fn suits(part: &Part<'_>) -> bool {
    part.rows.len() >= 8 && (2 * TILE..MOST_COLUMNS).contains(&part.input.len())
}

#[target_feature(enable = "avx2")]
pub(super) fn sums(part: &Part<'_>) -> Vec<Wide> {
    let (zero, mut joined) = (_mm256_setzero_si256(), Vec::with_capacity(part.rows.len()));
    for first in part.rows.clone().step_by(ROWS) {
        let band = Part { rows: first..part.rows.end.min(first + ROWS), ..part.clone() };
        let mut sums = vec![[[zero; LIMBS + 1]; 2]; band.rows.len()];
        for (tile, input) in band.input.chunks(TILE).enumerate() {
            // Past the last column they are zero.
            let mut limbs = [[zero; LIMBS]; TILE];
            for (limbs, entry) in limbs.iter_mut().zip(input) {
                *limbs = std::array::from_fn(|k| _mm256_set1_epi64x(short_limb(entry, k) as i64));
            }
            let (columns, next) =
                (band.tile::<TILE>(tile * TILE), band.tile::<TILE>((tile + 1) * TILE));
            let carries = (tile + 1) % TILES_PER_CARRY == 0;
            for (row, [even, odd]) in sums.iter_mut().enumerate() {
                // A row takes as many cache lines from the next tile as it uses of this one.
                let (ahead, start) = (&next[row % 2 * TILE / 2..][..TILE / 2], row / 2 * 64);
                ahead.iter().for_each(|column| prefetch(column.as_flattened(), start));
                accumulate::<0>(even, &columns, row, &limbs, carries);
                accumulate::<32>(odd, &columns, row, &limbs, carries);
            }
        }
        joined.extend(sums.iter().map(join));
    }
    joined
}

/// Adds in the words that start `SHIFT` bits into each lane.
#[target_feature(enable = "avx2")]
#[inline]
fn accumulate<const SHIFT: i32>(
    lanes: &mut Lanes,
    columns: &[&[Element]],
    row: usize,
    limbs: &[[__m256i; LIMBS]],
    carries: bool,
) {
    let mut sums: [__m256i; LIMBS] = std::array::from_fn(|k| lanes[k]);
    for (column, limbs) in columns.iter().zip(limbs) {
        // SAFETY: both are 32 bytes, of which any are valid.
        let entry = unsafe { std::mem::transmute::<Element, __m256i>(column[row]) };
        let words = _mm256_srli_epi64::<SHIFT>(entry);
        for k in 0..LIMBS {
            sums[k] = _mm256_add_epi64(sums[k], _mm256_mul_epu32(words, limbs[k]));
        }
    }
    lanes[..LIMBS].copy_from_slice(&sums);
    if carries {
        for k in 0..LIMBS {
            let carry = _mm256_srli_epi64::<{ LIMB_BITS as i32 }>(lanes[k]);
            lanes[k + 1] = _mm256_add_epi64(lanes[k + 1], carry);
            lanes[k] = _mm256_and_si256(lanes[k], _mm256_set1_epi64x((1 << LIMB_BITS) - 1));
        }
    }
}

fn short_limb(entry: &Element, k: usize) -> u64 {
    let (word, shift) = (k * LIMB_BITS / 64, k * LIMB_BITS % 64);
    let high = if word < 3 { limb(entry, word + 1) } else { 0 };
    ((u128::from(high) << 64 | u128::from(limb(entry, word))) >> shift) as u64 % (1 << LIMB_BITS)
}

fn join(halves: &[Lanes; 2]) -> Wide {
    // Digits of 32 bits with room to spare: each gets at most 22 terms below 2⁹⁶.
    let mut digits = [0u128; 18];
    for (half, lanes) in halves.iter().enumerate() {
        for (k, &vector) in lanes.iter().enumerate() {
            // SAFETY: both are 32 bytes, of which any are valid.
            let sums = unsafe { std::mem::transmute::<__m256i, [u64; 4]>(vector) };
            let (digit, shift) = (half + k * LIMB_BITS / 32, k * LIMB_BITS % 32);
            (0..4).for_each(|lane| digits[digit + 2 * lane] += u128::from(sums[lane]) << shift);
        }
    }
    let (mut wide, mut carry) = (Wide::default(), 0);
    for (at, digit) in digits.into_iter().enumerate() {
        carry += digit;
        wide.0[at / 2] |= u64::from(carry as u32) << (at % 2 * 32);
        carry >>= 32;
    }
    wide
}
