//! Carry-less products by PCLMULQDQ, one element or four at a time, and masked sums.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::{Element, Unreduced, portable};

#[target_feature(enable = "pclmulqdq")]
pub(super) fn dot(a: &[Element], b: &[Element]) -> Unreduced {
    let [mut low, mut middle, mut high] = [_mm_setzero_si128(); 3];
    for (&a, &b) in a.iter().zip(b) {
        // SAFETY: any 16 bytes are a valid vector.
        let [a, b] = unsafe { transmute::<[Element; 2], [__m128i; 2]>([a, b]) };
        low = _mm_xor_si128(low, _mm_clmulepi64_si128::<0x00>(a, b));
        middle = _mm_xor_si128(middle, _mm_clmulepi64_si128::<0x01>(a, b));
        middle = _mm_xor_si128(middle, _mm_clmulepi64_si128::<0x10>(a, b));
        high = _mm_xor_si128(high, _mm_clmulepi64_si128::<0x11>(a, b));
    }
    // SAFETY: any vector is a valid integer of its size.
    unsafe { transmute::<[__m128i; 3], Unreduced>([low, middle, high]) }
}

#[target_feature(enable = "avx512f,vpclmulqdq,pclmulqdq")]
pub(super) fn dot_wide(a: &[Element], b: &[Element]) -> Unreduced {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks(), b.as_chunks());
    let [mut low, mut middle, mut high] = [_mm512_setzero_si512(); 3];
    for (a, b) in a.iter().zip(b) {
        let (a, b) = (load(a), load(b));
        low = _mm512_xor_si512(low, _mm512_clmulepi64_epi128::<0x00>(a, b));
        middle = _mm512_xor_si512(middle, _mm512_clmulepi64_epi128::<0x01>(a, b));
        middle = _mm512_xor_si512(middle, _mm512_clmulepi64_epi128::<0x10>(a, b));
        high = _mm512_xor_si512(high, _mm512_clmulepi64_epi128::<0x11>(a, b));
    }
    let rest = dot(a_rest, b_rest);
    [fold(low) ^ rest[0], fold(middle) ^ rest[1], fold(high) ^ rest[2]]
}

#[target_feature(enable = "avx2")]
pub(super) fn select(a: &[Element], bits: &[u8]) -> u128 {
    let (eights, rest) = a.as_chunks::<8>();
    // For each pair of elements, the bit of the byte that selects each of its four lanes.
    let places = [0, 2, 4, 6].map(|i| _mm256_set_epi64x(2 << i, 2 << i, 1 << i, 1 << i));
    let mut sums = [_mm256_setzero_si256(); 4];
    for_each_byte(eights, bits, |eight, byte| {
        let byte = _mm256_set1_epi8(byte as i8);
        for ((sum, &pair), place) in sums.iter_mut().zip(eight.as_chunks().0).zip(places) {
            // SAFETY: any 32 bytes are a valid vector.
            let pair = unsafe { transmute::<[Element; 2], __m256i>(pair) };
            let mask = _mm256_cmpeq_epi64(_mm256_and_si256(byte, place), place);
            *sum = _mm256_xor_si256(*sum, _mm256_and_si256(pair, mask));
        }
    });
    // SAFETY: any vectors are a valid array of integers of their size.
    let sums = unsafe { transmute::<[__m256i; 4], [u128; 8]>(sums) };
    sums.iter().fold(portable::select(rest, &bits[eights.len()..]), |total, sum| total ^ sum)
}

#[target_feature(enable = "avx512f,bmi2")]
pub(super) fn select_wide(a: &[Element], bits: &[u8]) -> u128 {
    let (eights, rest) = a.as_chunks::<8>();
    let mut sums = [_mm512_setzero_si512(); 2];
    for_each_byte(eights, bits, |eight, byte| {
        // An element is two lanes, so each bit is doubled.
        let masks = (_pdep_u32(byte.into(), 0x5555) * 3).to_le_bytes();
        for ((sum, four), mask) in sums.iter_mut().zip(eight.as_chunks().0).zip(masks) {
            *sum = _mm512_mask_xor_epi64(*sum, mask, *sum, load(four));
        }
    });
    fold(sums[0]) ^ fold(sums[1]) ^ portable::select(rest, &bits[eights.len()..])
}

/// Gives `add` each eight elements with their bits, from four places at once. A verification key
/// is seldom in the cache, and one stream keeps too few loads in flight.
#[inline(always)]
fn for_each_byte(eights: &[[Element; 8]], bits: &[u8], mut add: impl FnMut(&[Element; 8], u8)) {
    const STREAMS: usize = 4;

    let len = eights.len() / STREAMS;
    let streams: [_; STREAMS] = std::array::from_fn(|stream| {
        (&eights[stream * len..][..len], &bits[stream * len..][..len])
    });
    for at in 0..len {
        for (eights, bits) in streams {
            add(&eights[at], bits[at]);
        }
    }
    for at in STREAMS * len..eights.len() {
        add(&eights[at], bits[at]);
    }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn load(elements: &[Element; 4]) -> __m512i {
    // SAFETY: four elements are 64 bytes, and the load needs no alignment.
    unsafe { _mm512_loadu_si512(elements.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn fold(sum: __m512i) -> u128 {
    // SAFETY: any vector is a valid array of integers of its size.
    let [a, b, c, d] = unsafe { transmute::<__m512i, [u128; 4]>(sum) };
    a ^ b ^ c ^ d
}
