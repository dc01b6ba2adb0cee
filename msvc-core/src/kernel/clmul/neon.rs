//! Carry-less products by PMULL.

use std::arch::aarch64::vmull_p64;

use super::{Element, Unreduced};

#[target_feature(enable = "neon,aes")]
pub(super) fn dot(a: &[Element], b: &[Element]) -> Unreduced {
    let (mut low, mut middle, mut high) = (0, 0, 0);
    for (a, b) in a.iter().zip(b) {
        let (a, b) = (u128::from_le_bytes(*a), u128::from_le_bytes(*b));
        let (a0, a1, b0, b1) = (a as u64, (a >> 64) as u64, b as u64, (b >> 64) as u64);
        low ^= vmull_p64(a0, b0);
        middle ^= vmull_p64(a0, b1) ^ vmull_p64(a1, b0);
        high ^= vmull_p64(a1, b1);
    }
    [low, middle, high]
}
