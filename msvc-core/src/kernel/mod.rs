//! The inner loops, and the choice among instruction sets.
#![allow(unsafe_code, reason = "vector intrinsics, behind a run-time check of the CPU")]

pub(crate) mod clmul;
pub(crate) mod modular;
pub(crate) mod xor;

use std::fmt;

/// An instruction set that this CPU has. Every back end gives the same results.
///
/// | Name | Needs | Binary batches | Prime products |
/// |---|---|---|---|
/// | `portable` | nothing | four-Russians tables | scalar |
/// | `neon` | NEON, PMULL | tables | scalar |
/// | `avx2` | AVX2, PCLMULQDQ, BMI2 | tables | AVX2 |
/// | `avx512` | and AVX-512 F, BW | tables | AVX2 |
/// | `gfni` | and GFNI, IFMA, VBMI2, VPCLMULQDQ | affine maps | IFMA |
///
/// On every back end, a binary batch of a few queries reads only the columns that it selects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backend(Isa);

/// Only detection puts one of these in a [`Backend`]; every `unsafe` dispatch relies on that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Isa {
    Portable,
    #[cfg(target_arch = "aarch64")]
    Neon,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Gfni,
}

impl Backend {
    /// The fastest back end on this CPU.
    pub fn best() -> Self {
        Self::available().last().unwrap_or(Self(Isa::Portable))
    }

    /// Every back end that this CPU can run, slowest first.
    pub fn available() -> impl Iterator<Item = Self> {
        #[cfg(target_arch = "x86_64")]
        let vector = {
            use std::arch::is_x86_feature_detected as has;
            [
                (Isa::Avx2, has!("avx2") && has!("pclmulqdq") && has!("bmi2")),
                (Isa::Avx512, has!("avx512f") && has!("avx512bw")),
                (
                    Isa::Gfni,
                    has!("gfni") && has!("avx512ifma") && has!("avx512vbmi2") && has!("vpclmulqdq"),
                ),
            ]
        };
        #[cfg(target_arch = "aarch64")]
        let vector = [(Isa::Neon, std::arch::is_aarch64_feature_detected!("aes"))];
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let vector = [];

        // Each level also uses the instructions of those before it.
        let levels = [(Isa::Portable, true)].into_iter().chain(vector);
        levels.take_while(|&(_, present)| present).map(|(isa, _)| Self(isa))
    }

    /// The back end of this name, if this CPU can run it.
    pub fn named(name: &str) -> Option<Self> {
        Self::available().find(|backend| backend.name() == name)
    }

    /// Its name in the table above.
    pub fn name(self) -> &'static str {
        match self.0 {
            Isa::Portable => "portable",
            #[cfg(target_arch = "aarch64")]
            Isa::Neon => "neon",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            Isa::Gfni => "gfni",
        }
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Asks for the cache line at `bytes[offset]`, which need not be in bounds.
#[inline(always)]
fn prefetch(bytes: &[u8], offset: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch never faults, whatever the address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(bytes.as_ptr().wrapping_add(offset).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (bytes, offset);
}
