//! The integers modulo a prime of up to 256 bits.

use std::marker::PhantomData;

use crypto_bigint::U256;
use rand::CryptoRng;

use super::residue::Params;
use super::sealed::{Arithmetic, Dot};
use super::{Field, Modulus, Q256, Residue};
use crate::kernel::modular::{self, Wide};
use crate::{Backend, Shape};

/// The paper's Z_q. Plain `Prime` has the paper's own q; see [`Modulus`] for another.
#[derive(Clone, Copy, Debug)]
pub struct Prime<M: Modulus = Q256>(PhantomData<M>);

impl<M: Modulus> Field for Prime<M> {
    type Element = Residue<M>;
    type Scalar = Residue<M>;
    const ELEMENT_BYTES: usize = 32;
    const PAYLOAD_BYTES: usize = (Params::<M>::BITS as usize - 1) / 8;
    const SCALAR_BITS: usize = 256;

    fn read(bytes: &[u8]) -> Residue<M> {
        Residue::from_reduced(U256::from_le_slice(bytes))
    }

    fn write(element: Residue<M>, bytes: &mut [u8]) {
        bytes.copy_from_slice(&element.to_le_bytes());
    }

    fn write_scalar(scalar: Residue<M>, index: usize, input: &mut [u8]) {
        Self::write(scalar, &mut input[32 * index..][..32]);
    }
}

impl<M: Modulus> Arithmetic for Prime<M> {
    fn order() -> f64 {
        let digits = Params::<M>::Q.to_be_bytes();
        digits.iter().fold(0.0, |order, &digit| order * 256.0 + f64::from(digit))
    }

    fn is_field() -> bool {
        Residue::<M>::modulus_is_prime()
    }

    fn are_elements(bytes: &[u8]) -> bool {
        integers(bytes).fold(true, |reduced, value| reduced & (value < *Params::<M>::Q))
    }

    fn is_input(bytes: &[u8], _: usize) -> bool {
        Self::are_elements(bytes)
    }

    /// Rejection sampling on as many bits as q has: exactly uniform, and at least half of all
    /// draws are kept. Its time depends only on the draws that are thrown away.
    fn sample(elements: &mut [u8], rng: &mut impl CryptoRng) {
        let mask = U256::MAX.shr_vartime(256 - Params::<M>::BITS);
        // Runs of 16 KiB stay in cache from the draw to the test.
        for run in elements.as_chunks_mut::<32>().0.chunks_mut(512) {
            let mut kept = 0;
            while kept < run.len() {
                let first = kept;
                rng.fill_bytes(run[first..].as_flattened_mut());
                for drawn in first..run.len() {
                    let value = U256::from_le_slice(&run[drawn]) & mask;
                    run[kept] = value.to_le_bytes().into();
                    kept += usize::from(value < *Params::<M>::Q);
                }
            }
        }
    }

    fn sample_input(input: &mut [u8], _: usize, rng: &mut impl CryptoRng) {
        Self::sample(input, rng);
    }

    fn add(sum: &mut [u8], term: &[u8]) {
        combine(sum, term, |a, b| a.add_mod(b, &Params::<M>::Q));
    }

    fn subtract(difference: &mut [u8], term: &[u8]) {
        combine(difference, term, |a, b| a.sub_mod(b, &Params::<M>::Q));
    }

    fn dot(a: &[u8], b: &[u8]) -> Dot {
        Dot(reduce::<M>(&modular::dot(a, b, Backend::best())))
    }

    fn dot_input(elements: &[u8], input: &[u8]) -> Dot {
        Self::dot(elements, input)
    }

    fn multiply(
        matrix: &[u8],
        shape: Shape,
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
        backend: Backend,
    ) {
        modular::multiply(matrix, shape, inputs, outputs, backend, reduce::<M>);
    }
}

fn integers(bytes: &[u8]) -> impl Iterator<Item = U256> {
    bytes.as_chunks::<32>().0.iter().map(|bytes| U256::from_le_slice(bytes))
}

fn combine(left: &mut [u8], right: &[u8], operation: impl Fn(&U256, &U256) -> U256) {
    for (a, b) in left.as_chunks_mut::<32>().0.iter_mut().zip(integers(right)) {
        *a = operation(&U256::from_le_slice(a), &b).to_le_bytes().into();
    }
}

fn reduce<M: Modulus>(sum: &Wide) -> U256 {
    Params::<M>::reduce_digits(sum.digits())
}
