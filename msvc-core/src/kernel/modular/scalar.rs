//! Exact sums of products on 64-bit limbs.

use super::{Element, Part, Wide, limb};
use crate::kernel::prefetch;

/// Products that are added up between a sum's load and its store.
const TILE: usize = 8;

pub(super) fn dot(a: &[Element], b: &[Element]) -> Wide {
    let mut sum = Wide::default();
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<TILE>(), b.as_chunks::<TILE>());
    for (a, b) in a.iter().zip(b) {
        accumulate(&mut sum, a, b);
    }
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        accumulate(&mut sum, &[a], &[b]);
    }
    sum
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,bmi2")]
pub(super) fn sums_bmi2(part: &Part<'_>) -> Vec<Wide> {
    sums(part)
}

#[inline(always)]
pub(super) fn sums(part: &Part<'_>) -> Vec<Wide> {
    let mut sums = vec![Wide::default(); part.rows.len()];
    for first in (0..part.input.len()).step_by(TILE) {
        let (columns, input) = part.tile::<TILE>(first);
        for (i, sum) in sums.iter_mut().enumerate() {
            let mut row = [[0; 32]; TILE];
            for (entry, column) in row.iter_mut().zip(columns) {
                prefetch(column.as_flattened(), 32 * i + 512);
                *entry = column[i];
            }
            accumulate(sum, &row, &input);
        }
    }
    sums
}

/// Adds Σ aⱼ·bⱼ, one limb of the result at a time. A limb gathers at most 4N products below
/// 2¹²⁸ and a carry, so 192 bits hold it.
#[inline(always)]
fn accumulate<const N: usize>(sum: &mut Wide, a: &[Element; N], b: &[Element; N]) {
    let mut carry = 0u128;
    macro_rules! limbs {
        ($($k:literal: $($i:literal)*;)*) => {$(
            #[allow(unused_mut, reason = "the top limbs take only a carry")]
            let (mut low, mut high) = (carry + u128::from(sum.0[$k]), 0u64);
            $(for j in 0..N {
                let product = u128::from(limb(&a[j], $i)) * u128::from(limb(&b[j], $k - $i));
                let overflow;
                (low, overflow) = low.overflowing_add(product);
                high += u64::from(overflow);
            })*
            sum.0[$k] = low as u64;
            carry = low >> 64 | u128::from(high) << 64;
        )*};
    }
    limbs!(0: 0; 1: 0 1; 2: 0 1 2; 3: 0 1 2 3; 4: 1 2 3; 5: 2 3; 6: 3; 7:;);
    sum.0[8] += carry as u64;
}
