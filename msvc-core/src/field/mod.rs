//! What the construction needs of a field.

mod binary;
mod prime;
mod residue;

use std::fmt::Debug;

pub use binary::Binary;
pub use prime::Prime;
pub use residue::{Modulus, Q256, Residue};

/// A finite field to work in: [`Binary`] or [`Prime`]. The trait is sealed.
pub trait Field: sealed::Arithmetic + Copy + Debug + Send + Sync + 'static {
    /// An entry of a matrix or of a product.
    type Element: Copy + Eq;
    /// An entry of an input: an element, or one of a subfield.
    type Scalar: Copy + From<bool>;
    /// The size of an encoded element.
    const ELEMENT_BYTES: usize;
    /// How many arbitrary bytes an element can carry.
    const PAYLOAD_BYTES: usize;
    /// The size of an encoded entry of an input.
    const SCALAR_BITS: usize;

    #[doc(hidden)]
    fn read(bytes: &[u8]) -> Self::Element;
    #[doc(hidden)]
    fn write(element: Self::Element, bytes: &mut [u8]);
    /// Sets entry `index` of an input, where it was zero.
    #[doc(hidden)]
    fn write_scalar(scalar: Self::Scalar, index: usize, input: &mut [u8]);
}

mod sealed {
    use crypto_bigint::{CtEq, U256};
    use rand::CryptoRng;

    use crate::{Backend, Shape};

    /// Bulk operations on encoded vectors. Callers have checked every length.
    #[doc(hidden)]
    pub trait Arithmetic {
        fn order() -> f64;
        fn is_field() -> bool;
        fn are_elements(bytes: &[u8]) -> bool;
        fn is_input(bytes: &[u8], len: usize) -> bool;
        fn sample(elements: &mut [u8], rng: &mut impl CryptoRng);
        fn sample_input(input: &mut [u8], len: usize, rng: &mut impl CryptoRng);
        /// Works on elements and on inputs alike, as does `subtract`.
        fn add(sum: &mut [u8], term: &[u8]);
        fn subtract(difference: &mut [u8], term: &[u8]);
        fn dot(a: &[u8], b: &[u8]) -> Dot;
        fn dot_input(elements: &[u8], input: &[u8]) -> Dot;
        fn multiply(
            matrix: &[u8],
            shape: Shape,
            inputs: &[&[u8]],
            outputs: &mut [&mut [u8]],
            backend: Backend,
        );
    }

    /// An inner product in either field. It depends on r, so it is compared in constant time.
    #[derive(Clone, Copy)]
    pub struct Dot(pub(crate) U256);

    impl Dot {
        pub(crate) fn equals(self, other: Self) -> bool {
            self.0.ct_eq(&other.0).into()
        }

        pub(crate) fn write(self, element: &mut [u8]) {
            element.copy_from_slice(&self.0.to_le_bytes()[..element.len()]);
        }
    }

    impl From<&[u8]> for Dot {
        fn from(element: &[u8]) -> Self {
            let mut bytes = [0; 32];
            bytes[..element.len()].copy_from_slice(element);
            Self(U256::from_le_slice(&bytes))
        }
    }
}
