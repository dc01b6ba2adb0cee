//! Inner products in GF(2¹²⁸), reduced once at the end. Nothing here branches on its data.

#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
#[cfg(target_arch = "x86_64")]
mod x86;

use super::{Backend, Isa};

type Element = [u8; 16];

/// A sum of unreduced products: low + middle·t⁶⁴ + high·t¹²⁸.
type Unreduced = [u128; 3];

/// Σ aᵢ·bᵢ.
pub(crate) fn dot(a: &[u8], b: &[u8], backend: Backend) -> u128 {
    let (a, b) = (a.as_chunks().0, b.as_chunks().0);
    reduce(match backend.0 {
        Isa::Portable => portable::dot(a, b),
        #[cfg(target_arch = "aarch64")]
        // SAFETY: a `Backend` holds only an instruction set that was detected.
        Isa::Neon => unsafe { neon::dot(a, b) },
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a `Backend` holds only an instruction set that was detected.
        Isa::Avx2 | Isa::Avx512 => unsafe { x86::dot(a, b) },
        #[cfg(target_arch = "x86_64")]
        // SAFETY: as above.
        Isa::Gfni => unsafe { x86::dot_wide(a, b) },
    })
}

/// Σ aᵢ·xᵢ where the xᵢ are bits.
pub(crate) fn select(a: &[u8], bits: &[u8], backend: Backend) -> u128 {
    match backend.0 {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a `Backend` holds only an instruction set that was detected.
        Isa::Avx512 | Isa::Gfni => unsafe { x86::select_wide(a.as_chunks().0, bits) },
        #[cfg(target_arch = "x86_64")]
        // SAFETY: as above.
        Isa::Avx2 => unsafe { x86::select(a.as_chunks().0, bits) },
        _ => portable::select(a.as_chunks().0, bits),
    }
}

/// Uses t¹²⁸ = t⁷ + t² + t + 1. The first fold overflows by 7 bits and the second by none.
fn reduce([low, middle, high]: Unreduced) -> u128 {
    let (low, high) = (low ^ middle << 64, high ^ middle >> 64);
    let high = high ^ high >> 127 ^ high >> 126 ^ high >> 121;
    low ^ high ^ high << 1 ^ high << 2 ^ high << 7
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// Shift and add, straight from the definition of the field.
    fn multiply(mut a: u128, b: u128) -> u128 {
        let mut product = 0;
        for i in 0..128 {
            product ^= if b >> i & 1 == 1 { a } else { 0 };
            a = a << 1 ^ if a >> 127 == 1 { 0x87 } else { 0 };
        }
        product
    }

    #[test]
    fn every_backend_equals_shift_and_add() {
        let mut rng = StdRng::seed_from_u64(1);
        for backend in Backend::available() {
            println!("back end: {backend}");
            for (len, all_ones) in (0..=128).flat_map(|len| [(len, false), (len, true)]) {
                let mut draw = || if all_ones { u128::MAX } else { rng.random() };
                let a: Vec<u128> = (0..len).map(|_| draw()).collect();
                let b: Vec<u128> = (0..len).map(|_| draw()).collect();
                let bytes = |v: &[u128]| v.iter().flat_map(|e| e.to_le_bytes()).collect::<Vec<_>>();
                let expected = a.iter().zip(&b).fold(0, |sum, (&a, &b)| sum ^ multiply(a, b));
                assert_eq!(dot(&bytes(&a), &bytes(&b), backend), expected);

                let bits = draw();
                let expected = (0..len).filter(|i| bits >> i & 1 == 1).fold(0, |sum, i| sum ^ a[i]);
                let bits = &bits.to_le_bytes()[..len.div_ceil(8)];
                assert_eq!(select(&bytes(&a), bits, backend), expected);
            }
        }
    }

    /// Rabin's test for degree 2⁷: t^(2¹²⁸) = t, and t^(2⁶⁴) − t is a unit.
    #[test]
    fn the_field_polynomial_is_irreducible() {
        let frobenius = |a: u128, times| (0..times).fold(a, |a, _| multiply(a, a));
        assert_eq!(frobenius(2, 128), 2);
        let difference = frobenius(2, 64) ^ 2;
        assert_eq!((0..128).fold(1, |norm, i| multiply(norm, frobenius(difference, i))), 1);
    }
}
