//! A block of 128 bytes in the vector registers of each instruction set.

#[cfg(target_arch = "aarch64")]
use std::arch::aarch64::{uint8x16_t, veorq_u8};
#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::{__m256i, __m512i, _mm256_xor_si256, _mm512_xor_si512};
use std::cell::Cell;

pub(super) const BLOCK: usize = 128;

/// A block in memory, aligned so that no load or store straddles a cache line.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct Block(pub(super) [u8; BLOCK]);

impl Block {
    pub(super) const ZERO: Self = Self([0; BLOCK]);
}

/// A block in registers. The x86 types are named only inside functions compiled for them.
///
/// # Safety
/// The type is exactly [`BLOCK`] bytes with no padding, and any bits are a valid value.
pub(super) unsafe trait Lanes: Copy {
    const REGISTER_BITS: usize;

    fn xor(self, other: Self) -> Self;

    #[inline(always)]
    fn load(bytes: &[u8], offset: usize) -> Self {
        let block = &bytes[offset..offset + BLOCK];
        // SAFETY: `block` is as long as `Self`, for which any bits are valid.
        unsafe { block.as_ptr().cast::<Self>().read_unaligned() }
    }

    #[inline(always)]
    fn store(self, block: &mut Block) {
        // SAFETY: `block` is as long as `Self`, which has no padding.
        unsafe { block.0.as_mut_ptr().cast::<Self>().write_unaligned(self) }
    }

    #[inline(always)]
    fn get(block: &Cell<Block>) -> Self {
        // SAFETY: as in `load`, and nothing holds a reference into a cell.
        unsafe { block.as_ptr().cast::<Self>().read_unaligned() }
    }

    #[inline(always)]
    fn set(self, block: &Cell<Block>) {
        // SAFETY: as in `store`, and nothing holds a reference into a cell.
        unsafe { block.as_ptr().cast::<Self>().write_unaligned(self) }
    }
}

/// Defines a block as an array of registers and the XOR of two of them.
macro_rules! lanes {
    ($name:ident, $register:ty, $xor:expr) => {
        #[derive(Clone, Copy)]
        #[repr(transparent)]
        pub(super) struct $name([$register; BLOCK / size_of::<$register>()]);

        // SAFETY: an array of integers or integer vectors, sized to fill a block.
        unsafe impl Lanes for $name {
            const REGISTER_BITS: usize = 8 * size_of::<$register>();

            #[inline(always)]
            #[allow(unused_unsafe, reason = "the portable XOR is safe")]
            fn xor(mut self, other: Self) -> Self {
                for i in 0..self.0.len() {
                    // SAFETY: the caller was chosen for a CPU that has this register.
                    self.0[i] = unsafe { $xor(self.0[i], other.0[i]) };
                }
                self
            }
        }
    };
}

#[cfg(not(target_arch = "aarch64"))]
lanes!(Portable, u64, std::ops::BitXor::bitxor);
#[cfg(target_arch = "aarch64")]
lanes!(Neon, uint8x16_t, veorq_u8);
#[cfg(target_arch = "x86_64")]
lanes!(Avx2, __m256i, _mm256_xor_si256);
#[cfg(target_arch = "x86_64")]
lanes!(Avx512, __m512i, _mm512_xor_si512);
