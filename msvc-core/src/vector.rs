//! The vectors on either side of a product: the input x, and the verified F·x.

use std::marker::PhantomData;

use rand::CryptoRng;

use crate::{Error, Field, SecretBytes};

/// A secret input x, or a share of one.
#[derive(Clone, Debug)]
pub struct Input<F: Field> {
    len: usize,
    bytes: SecretBytes,
    field: PhantomData<F>,
}

impl<F: Field> Input<F> {
    /// The input with these entries.
    pub fn from_scalars<I>(scalars: I) -> Self
    where
        I: IntoIterator<Item: Into<F::Scalar>, IntoIter: ExactSizeIterator>,
    {
        let scalars = scalars.into_iter();
        let mut input = Self::zero(scalars.len());
        for (j, scalar) in scalars.enumerate() {
            F::write_scalar(scalar.into(), j, &mut input.bytes);
        }
        input
    }

    /// The unit vector that selects column `index` of `len`.
    ///
    /// # Errors
    /// If `index` is not below `len`.
    pub fn unit(len: usize, index: usize) -> Result<Self, Error> {
        Error::check_index("column", index, len)?;
        let mut input = Self::zero(len);
        F::write_scalar(true.into(), index, &mut input.bytes);
        Ok(input)
    }

    /// A uniform input.
    pub fn random(len: usize, rng: &mut impl CryptoRng) -> Self {
        let mut input = Self::zero(len);
        F::sample_input(&mut input.bytes, len, rng);
        input
    }

    /// Reads what [`as_bytes`](Self::as_bytes) gave for `len` entries.
    ///
    /// # Errors
    /// If the length is wrong, a value is not reduced, or a padding bit is set.
    pub fn from_bytes(len: usize, bytes: &[u8]) -> Result<Self, Error> {
        Error::check_size("input bytes", Self::encoded_len(len), bytes.len())?;
        if !F::is_input(bytes, len) {
            return Err(Error::NotCanonical);
        }
        Ok(Self { len, bytes: bytes.to_vec().into(), field: PhantomData })
    }

    /// The bytes that `len` entries take.
    pub fn encoded_len(len: usize) -> usize {
        len.saturating_mul(F::SCALAR_BITS).div_ceil(8)
    }

    /// Its entries as little-endian residues, or as bits from the lowest of the first byte.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it has no entries.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    fn zero(len: usize) -> Self {
        Self { len, bytes: SecretBytes::zeroed(Self::encoded_len(len)), field: PhantomData }
    }

    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }
}

/// F·x. Only a check such as [`verify`](crate::verify) makes one, so nothing unchecked can be decoded.
#[derive(Debug)]
pub struct Verified<F: Field> {
    bytes: SecretBytes,
    field: PhantomData<F>,
}

impl<F: Field> Verified<F> {
    pub(crate) fn new(bytes: SecretBytes) -> Self {
        Self { bytes, field: PhantomData }
    }

    /// Its entries, one for each row.
    pub fn elements(&self) -> impl ExactSizeIterator<Item = F::Element> {
        self.bytes.chunks_exact(F::ELEMENT_BYTES).map(F::read)
    }

    /// The bytes that a column of [`Matrix::from_payload`](crate::Matrix::from_payload) carries.
    pub fn into_payload(self) -> SecretBytes {
        repack(self.bytes, F::ELEMENT_BYTES, F::PAYLOAD_BYTES)
    }
}

/// Cuts or zero-pads each run of `from` bytes to `to` bytes.
pub(crate) fn repack(bytes: SecretBytes, from: usize, to: usize) -> SecretBytes {
    if from == to {
        return bytes;
    }
    let kept = from.min(to);
    let mut packed = SecretBytes::zeroed(bytes.len() / from * to);
    for (i, run) in bytes.chunks_exact(from).enumerate() {
        packed[i * to..][..kept].copy_from_slice(&run[..kept]);
    }
    packed
}
