//! Exact sums of products on 52-bit digits, eight at a time, by AVX-512 IFMA.
//!
//! The 50 multiply-adds for eight entries bound its speed, and not memory.

use std::arch::x86_64::*;

use super::{Element, Part, Wide, limb, scalar};
use crate::kernel::prefetch;

/// Columns that are added up between a sum's load and its store.
const TILE: usize = 8;

/// A product adds at most nine halves below 2⁵² to a lane, and 9 × 448 < 2¹². So this many
/// products cannot overflow its 64 bits.
const FLUSH: usize = 448;
const _: () = assert!(9 * FLUSH < 1 << 12 && FLUSH.is_multiple_of(TILE));

/// The element that each lane of [`digits`] holds.
const LANE_ROWS: [usize; 8] = [0, 2, 1, 3, 4, 6, 5, 7];

/// Eight sums, one in each lane; vector k has the weight 2^(52k).
type Sums = [__m512i; 10];

#[target_feature(enable = "avx512f,avx512ifma,avx512vbmi2")]
pub(super) fn dot(a: &[Element], b: &[Element]) -> Wide {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut total = scalar::dot(a_rest, b_rest);
    for (a, b) in a.chunks(FLUSH).zip(b.chunks(FLUSH)) {
        let mut sums = [_mm512_setzero_si512(); 10];
        add_products(&mut sums, a.iter().zip(b).map(|(a, b)| (digits(a), digits(b))));
        (0..8).for_each(|lane| total.add(&widen(&sums, lane)));
    }
    total
}

#[target_feature(enable = "avx512f,avx512ifma,avx512vbmi2")]
pub(super) fn sums(part: &Part<'_>) -> Vec<Wide> {
    let eights = part.rows.len() / 8;
    let mut totals = vec![Wide::default(); 8 * eights];
    for start in (0..part.input.len()).step_by(FLUSH) {
        let mut sums = vec![[_mm512_setzero_si512(); 10]; eights];
        for first in (start..part.input.len().min(start + FLUSH)).step_by(TILE) {
            let columns = part.tile::<TILE>(first).map(|column| column.as_chunks().0);
            let entry = |j| part.input.get(first + j).map_or([0; 5], split);
            add_tile(&mut sums, columns, &std::array::from_fn(entry));
        }
        for (totals, sums) in totals.chunks_mut(8).zip(&sums) {
            for (lane, row) in LANE_ROWS.into_iter().enumerate() {
                totals[row].add(&widen(sums, lane));
            }
        }
    }
    let rest = Part { rows: part.rows.start + 8 * eights..part.rows.end, ..part.clone() };
    totals.extend(scalar::sums(&rest));
    totals
}

#[inline]
#[target_feature(enable = "avx512f,avx512ifma,avx512vbmi2")]
fn add_tile(sums: &mut [Sums], columns: [&[[Element; 8]]; TILE], input: &[[i64; 5]; TILE]) {
    for (i, sums) in sums.iter_mut().enumerate() {
        let factors = columns.iter().zip(input).map(|(column, x)| {
            for line in 0..4 {
                prefetch(column[i].as_flattened(), 1024 + 64 * line);
            }
            let digit = |k: usize| _mm512_set1_epi64(x[k]);
            (digits(&column[i]), [digit(0), digit(1), digit(2), digit(3), digit(4)])
        });
        add_products(sums, factors);
    }
}

/// The high halves gather apart from the low ones. In one register, the nine that have the
/// same weight would each wait for the one before.
#[inline]
#[target_feature(enable = "avx512f,avx512ifma")]
fn add_products(sums: &mut Sums, factors: impl Iterator<Item = ([__m512i; 5], [__m512i; 5])>) {
    let (mut low, mut high) = (*sums, [_mm512_setzero_si512(); 10]);
    for (a, b) in factors {
        for i in 0..5 {
            for j in 0..5 {
                low[i + j] = _mm512_madd52lo_epu64(low[i + j], a[i], b[j]);
                high[i + j + 1] = _mm512_madd52hi_epu64(high[i + j + 1], a[i], b[j]);
            }
        }
    }
    for k in 0..10 {
        sums[k] = _mm512_add_epi64(low[k], high[k]);
    }
}

/// The five digits of eight elements. IFMA ignores the 12 bits above each, so none is masked.
#[inline]
#[target_feature(enable = "avx512f,avx512vbmi2")]
fn digits(elements: &[Element; 8]) -> [__m512i; 5] {
    // SAFETY: any 256 bytes are four valid vectors.
    let [a, b, c, d] = unsafe { std::mem::transmute::<[Element; 8], [__m512i; 4]>(*elements) };
    let (even, odd) = (_mm512_unpacklo_epi64(a, b), _mm512_unpackhi_epi64(a, b));
    let (next_even, next_odd) = (_mm512_unpacklo_epi64(c, d), _mm512_unpackhi_epi64(c, d));
    let limb0 = _mm512_shuffle_i64x2::<0x88>(even, next_even);
    let limb1 = _mm512_shuffle_i64x2::<0x88>(odd, next_odd);
    let limb2 = _mm512_shuffle_i64x2::<0xdd>(even, next_even);
    let limb3 = _mm512_shuffle_i64x2::<0xdd>(odd, next_odd);
    [
        limb0,
        _mm512_shrdi_epi64::<52>(limb0, limb1),
        _mm512_shrdi_epi64::<40>(limb1, limb2),
        _mm512_shrdi_epi64::<28>(limb2, limb3),
        _mm512_srli_epi64::<16>(limb3),
    ]
}

/// [`digits`] for one element.
fn split(element: &Element) -> [i64; 5] {
    let [a, b, c, d] = [0, 1, 2, 3].map(|i| limb(element, i));
    [a, a >> 52 | b << 12, b >> 40 | c << 24, c >> 28 | d << 36, d >> 16].map(|digit| digit as i64)
}

/// One lane's sum, with its carries propagated.
#[inline]
fn widen(sums: &Sums, lane: usize) -> Wide {
    // SAFETY: a vector is eight valid integers.
    let lanes = unsafe { &*(&raw const *sums).cast::<[[u64; 8]; 10]>() };
    // At most two digits start in one limb, 52 bits apart. Each is below 2⁶⁴, so with the
    // carry they stay below 2¹²⁷ + 2⁷⁵ + 2⁶⁴, which a `u128` holds.
    let mut limbs = [0u128; 9];
    for (k, digits) in lanes.iter().enumerate() {
        limbs[52 * k / 64] += u128::from(digits[lane]) << (52 * k % 64);
    }
    let mut carry = 0;
    Wide(limbs.map(|limb| {
        carry = (carry >> 64) + limb;
        carry as u64
    }))
}
