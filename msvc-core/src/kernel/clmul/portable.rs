//! Carry-less products from integer multiplication, with no branch or table.

use super::{Element, Unreduced};

pub(super) fn dot(a: &[Element], b: &[Element]) -> Unreduced {
    let halves =
        |e: &Element| (u128::from_le_bytes(*e) as u64, (u128::from_le_bytes(*e) >> 64) as u64);
    let (mut low, mut mixed, mut high) = (0, 0, 0);
    for ((a0, a1), (b0, b1)) in a.iter().map(halves).zip(b.iter().map(halves)) {
        low ^= carryless(a0, b0);
        mixed ^= carryless(a0 ^ a1, b0 ^ b1);
        high ^= carryless(a1, b1);
    }
    [low, mixed ^ low ^ high, high]
}

/// Splits each factor into five combs with a tooth at every fifth bit. At most 13 teeth meet
/// in one place of an integer product, so their carries die before the next tooth.
fn carryless(a: u64, b: u64) -> u128 {
    const COMB: u128 = (((1 << 125) - 1) / 31) | (1 << 125);
    let teeth = |value: u64, i: usize| u128::from(value & (COMB << i) as u64);
    (0..5).fold(0, |product, k| {
        let sum = (0..5).fold(0, |sum, i| sum ^ (teeth(a, i) * teeth(b, (5 + k - i) % 5)));
        product | sum & COMB << k
    })
}

pub(super) fn select(a: &[Element], bits: &[u8]) -> u128 {
    let mut sum = 0;
    for (elements, &byte) in a.chunks(8).zip(bits) {
        // Hidden from the optimiser, which might otherwise turn a mask into a branch.
        let masks: [i8; 8] =
            std::hint::black_box(std::array::from_fn(|i| (byte << (7 - i)) as i8 >> 7));
        for (element, mask) in elements.iter().zip(masks) {
            sum ^= u128::from_le_bytes(*element) & i128::from(mask) as u128;
        }
    }
    sum
}
