//! The oracle: moduli to test with, and both fields in plain loops that share no code with the crate.

use msvc_core::{Binary, Field, Modulus, Prime, Residue};
use num_bigint::BigUint;

macro_rules! moduli {
    ($($(#[$doc:meta])* $name:ident = $decimal:literal;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub(crate) struct $name;

        impl Modulus for $name {
            const DECIMAL: &str = $decimal;
        }
    )*};
}

moduli! {
    Q3 = "3";
    Q101 = "101";
    Q257 = "257";
    /// 2⁶⁴ − 59, the last prime of one limb.
    Below64 = "18446744073709551557";
    /// 2⁶⁴ + 13, the first prime of two.
    Above64 = "18446744073709551629";
    /// 2²⁵⁶ − 189, the largest prime allowed.
    Top = "115792089237316195423570985008687907853269984665640564039457584007913129639747";
    /// 3 × 11 × 17, which passes Fermat's test.
    Carmichael = "561";
    /// 151 × 751 × 28351, which passes Miller–Rabin to the bases 2, 3, 5 and 7.
    Pseudoprime = "3215031751";
    Nine = "9";
}

/// A field's arithmetic on encoded vectors.
pub(crate) trait Plain: Field {
    /// The product of a matrix, stored column after column, and an input.
    fn product(matrix: &[u8], rows: usize, input: &[u8]) -> Vec<u8>;
    fn inner_product(a: &[u8], b: &[u8]) -> Vec<u8>;
    fn sum(a: &[u8], b: &[u8]) -> Vec<u8>;
    fn difference(a: &[u8], b: &[u8]) -> Vec<u8>;
}

impl Plain for Binary {
    fn product(matrix: &[u8], rows: usize, input: &[u8]) -> Vec<u8> {
        let mut product = vec![0; 16 * rows];
        for (j, column) in matrix.chunks(16 * rows).enumerate() {
            if input[j / 8] >> (j % 8) & 1 == 1 {
                product.iter_mut().zip(column).for_each(|(sum, byte)| *sum ^= byte);
            }
        }
        product
    }

    fn inner_product(a: &[u8], b: &[u8]) -> Vec<u8> {
        let mut sum = 0;
        for (&a, &b) in a.as_chunks().0.iter().zip(b.as_chunks().0) {
            let (mut a, b) = (u128::from_le_bytes(a), u128::from_le_bytes(b));
            for i in 0..128 {
                sum ^= a * (b >> i & 1);
                a = (a << 1) ^ (0x87 * (a >> 127));
            }
        }
        sum.to_le_bytes().to_vec()
    }

    fn sum(a: &[u8], b: &[u8]) -> Vec<u8> {
        a.iter().zip(b).map(|(a, b)| a ^ b).collect()
    }

    fn difference(a: &[u8], b: &[u8]) -> Vec<u8> {
        Self::sum(a, b)
    }
}

impl<M: Modulus> Plain for Prime<M> {
    fn product(matrix: &[u8], rows: usize, input: &[u8]) -> Vec<u8> {
        let mut sums = vec![BigUint::ZERO; rows];
        for (column, x) in matrix.chunks(32 * rows).zip(integers(input)) {
            sums.iter_mut().zip(integers(column)).for_each(|(sum, entry)| *sum += entry * &x);
        }
        reduced::<M>(sums)
    }

    fn inner_product(a: &[u8], b: &[u8]) -> Vec<u8> {
        Self::product(a, 1, b)
    }

    fn sum(a: &[u8], b: &[u8]) -> Vec<u8> {
        reduced::<M>(integers(a).zip(integers(b)).map(|(a, b)| a + b))
    }

    fn difference(a: &[u8], b: &[u8]) -> Vec<u8> {
        reduced::<M>(integers(a).zip(integers(b)).map(|(a, b)| a + q::<M>() - b))
    }
}

pub(crate) fn q<M: Modulus>() -> BigUint {
    M::DECIMAL.parse().unwrap()
}

pub(crate) fn big<M: Modulus>(residue: Residue<M>) -> BigUint {
    BigUint::from_bytes_le(&residue.to_le_bytes())
}

pub(crate) fn integers(bytes: &[u8]) -> impl Iterator<Item = BigUint> {
    bytes.chunks(32).map(BigUint::from_bytes_le)
}

pub(crate) fn encode(value: &BigUint) -> [u8; 32] {
    let (mut bytes, digits) = ([0; 32], value.to_bytes_le());
    bytes[..digits.len()].copy_from_slice(&digits);
    bytes
}

fn reduced<M: Modulus>(values: impl IntoIterator<Item = BigUint>) -> Vec<u8> {
    let q = q::<M>();
    values.into_iter().flat_map(|value| encode(&(value % &q))).collect()
}
