//! Exact sums of products on 64-bit limbs.

use super::{Element, Part, Wide, limb};
use crate::kernel::prefetch;

/// Columns that are added up between a sum's load and its store.
const TILE: usize = 16;

pub(super) fn dot(a: &[Element], b: &[Element]) -> Wide {
    /// `accumulate` reads its terms seven times, so they should stay in the L1 cache.
    const RUN: usize = 64;

    let mut sum = Wide::default();
    for (a, b) in a.chunks(RUN).zip(b.chunks(RUN)) {
        accumulate(&mut sum, a, b);
    }
    sum
}

pub(super) fn sums(part: &Part<'_>) -> Vec<Wide> {
    let mut sums = vec![Wide::default(); part.rows.len()];
    let mut row = [[0; 32]; TILE];
    for (tile, input) in part.input.chunks(TILE).enumerate() {
        let columns = part.tile::<TILE>(tile * TILE);
        for (i, sum) in sums.iter_mut().enumerate() {
            for (entry, column) in row.iter_mut().zip(columns) {
                prefetch(column.as_flattened(), 32 * i + 256);
                *entry = column[i];
            }
            accumulate(sum, &row, input);
        }
    }
    sums
}

/// Adds Σ aⱼ·bⱼ, one limb of the result at a time. A limb gathers at most 4 products below
/// 2¹²⁸ for each j, and a carry, so three words hold it for any slice.
///
/// The lengths are left to run time on purpose. Given a constant, the compiler unrolls the
/// loops, spills every product to the stack, and takes twice as long.
#[inline(never)]
fn accumulate(sum: &mut Wide, a: &[Element], b: &[Element]) {
    let mut carry = 0u128;
    macro_rules! limbs {
        ($($k:literal: $($i:literal)*;)*) => {$(
            let start = carry + u128::from(sum.0[$k]);
            let mut words = [start as u64, (start >> 64) as u64, 0];
            for (a, b) in a.iter().zip(b) {
                $(multiply_add(&mut words, limb(a, $i), limb(b, $k - $i));)*
            }
            sum.0[$k] = words[0];
            carry = u128::from(words[1]) | u128::from(words[2]) << 64;
        )*};
    }
    limbs!(0: 0; 1: 0 1; 2: 0 1 2; 3: 0 1 2 3; 4: 1 2 3; 5: 2 3; 6: 3;);
    let top = carry + (u128::from(sum.0[7]) | u128::from(sum.0[8]) << 64);
    (sum.0[7], sum.0[8]) = (top as u64, (top >> 64) as u64);
}

#[inline(always)]
fn multiply_add(words: &mut [u64; 3], a: u64, b: u64) {
    let product = u128::from(a) * u128::from(b);
    let (low, carry) = words[0].overflowing_add(product as u64);
    let (middle, carry) = words[1].carrying_add((product >> 64) as u64, carry);
    *words = [low, middle, words[2] + u64::from(carry)];
}
