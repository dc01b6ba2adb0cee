//! GF(2¹²⁸), with inputs in its subfield GF(2).

use crypto_bigint::U256;
use rand::CryptoRng;

use super::Field;
use super::sealed::{Arithmetic, Dot};
use crate::kernel::{clmul, xor};
use crate::{Backend, Shape};

/// GF(2¹²⁸) = GF(2)\[t\] / (t¹²⁸ + t⁷ + t² + t + 1); bit i of an element is its coefficient of tⁱ.
///
/// Inputs are bits. They are shared in GF(2), which hides them perfectly and makes Compute
/// an XOR of columns. Lemma 1 holds in any finite field, so a forgery passes with
/// probability 2⁻¹²⁸.
#[derive(Clone, Copy, Debug)]
pub struct Binary;

impl Field for Binary {
    type Element = u128;
    type Scalar = bool;
    const ELEMENT_BYTES: usize = 16;
    const PAYLOAD_BYTES: usize = 16;
    const SCALAR_BITS: usize = 1;

    fn read(bytes: &[u8]) -> u128 {
        u128::from_le_bytes(bytes.as_chunks().0[0])
    }

    fn write(element: u128, bytes: &mut [u8]) {
        bytes.copy_from_slice(&element.to_le_bytes());
    }

    fn write_scalar(bit: bool, index: usize, input: &mut [u8]) {
        input[index / 8] |= u8::from(bit) << (index % 8);
    }
}

impl Arithmetic for Binary {
    fn order() -> f64 {
        2f64.powi(128)
    }

    fn is_field() -> bool {
        true
    }

    fn are_elements(_: &[u8]) -> bool {
        true
    }

    fn is_input(bytes: &[u8], len: usize) -> bool {
        bytes.last().is_none_or(|last| last & padding(len) == 0)
    }

    fn sample(elements: &mut [u8], rng: &mut impl CryptoRng) {
        rng.fill_bytes(elements);
    }

    fn sample_input(input: &mut [u8], len: usize, rng: &mut impl CryptoRng) {
        rng.fill_bytes(input);
        if let Some(last) = input.last_mut() {
            *last &= !padding(len);
        }
    }

    fn add(sum: &mut [u8], term: &[u8]) {
        xor::xor_into(sum, term);
    }

    fn subtract(difference: &mut [u8], term: &[u8]) {
        xor::xor_into(difference, term);
    }

    fn dot(a: &[u8], b: &[u8]) -> Dot {
        Dot(U256::from_u128(clmul::dot(a, b, Backend::best())))
    }

    fn dot_input(elements: &[u8], input: &[u8]) -> Dot {
        Dot(U256::from_u128(clmul::select(elements, input, Backend::best())))
    }

    fn multiply(
        matrix: &[u8],
        shape: Shape,
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
        backend: Backend,
    ) {
        xor::multiply(matrix, shape.rows * Self::ELEMENT_BYTES, inputs, outputs, backend);
    }
}

/// The bits of an input's last byte that belong to no entry.
fn padding(len: usize) -> u8 {
    match len % 8 {
        0 => 0,
        used => 0xff << used,
    }
}
