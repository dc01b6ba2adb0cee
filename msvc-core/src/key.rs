//! The verification key (r, s_1, …, s_a), and building it from shares as they stream by.

use std::marker::PhantomData;

use rand::CryptoRng;

use crate::threads::*;
use crate::{Binary, Covering, Error, Field, MatrixRef, SecretBytes, Shape};

/// VK_F: a secret uniform r, and s_u = r·F_u for each share.
///
/// Whoever learns r can forge answers that this key accepts, so give each verifier its own.
#[derive(Clone, Debug)]
pub struct VerificationKey<F: Field> {
    shape: Shape,
    shares: usize,
    /// r, then each s_u.
    bytes: SecretBytes,
    field: PhantomData<F>,
}

impl<F: Field> VerificationKey<F> {
    /// Reads what [`as_bytes`](Self::as_bytes) gave.
    ///
    /// # Errors
    /// If the bytes are not a key of this covering and shape.
    pub fn from_bytes(covering: &Covering, shape: Shape, bytes: &[u8]) -> Result<Self, Error> {
        let shares = covering.matrix_shares();
        Error::check_size("key bytes", Self::encoded_len(covering, shape)?, bytes.len())?;
        if !F::are_elements(bytes) {
            return Err(Error::NotCanonical);
        }
        Ok(Self { shape, shares, bytes: bytes.to_vec().into(), field: PhantomData })
    }

    /// The length of a key of this covering and shape.
    ///
    /// # Errors
    /// If the shape is empty or too large.
    pub fn encoded_len(covering: &Covering, shape: Shape) -> Result<usize, Error> {
        match shape.bytes::<F>() {
            // A reader with 32-bit addresses, as in a browser, holds the key and never the matrix.
            Err(Error::TooLarge) if usize::BITS < u64::BITS => {}
            bytes => drop(bytes?),
        }
        let elements =
            shape.columns.saturating_mul(covering.matrix_shares()).saturating_add(shape.rows);
        elements.checked_mul(F::ELEMENT_BYTES).ok_or(Error::TooLarge)
    }

    /// r and then each s_u, as little-endian elements. Keep them secret.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The shape of the matrix that it verifies.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// Whether `columns` are those of share `u` from column `first` on.
    ///
    /// This is Verify with a unit vector for each column, so the same bound holds.
    pub fn matches_share(&self, u: usize, first: usize, columns: MatrixRef<'_, F>) -> bool {
        let shape = columns.shape();
        let in_range =
            first.checked_add(shape.columns).is_some_and(|end| end <= self.shape.columns);
        if u >= self.shares || shape.rows != self.shape.rows || !in_range {
            return false;
        }
        let expected = self.s(u)[first * F::ELEMENT_BYTES..].par_chunks(F::ELEMENT_BYTES);
        let columns = columns.as_bytes().par_chunks(self.r().len());
        let verdicts =
            columns.zip(expected).map(|(column, s)| inner_product_is::<F>(self.r(), column, s));
        verdicts.reduce_with(|a, b| a & b).unwrap_or(true)
    }

    /// The key of the matrix that has just these columns, for the same r.
    ///
    /// # Panics
    /// If one is out of range.
    #[doc(hidden)]
    pub fn restrict(&self, columns: &[u32]) -> Self {
        let mut parts = vec![self.r()];
        for s in (0..self.shares).map(|u| self.s(u)) {
            parts.extend(
                columns.iter().map(|&j| &s[j as usize * F::ELEMENT_BYTES..][..F::ELEMENT_BYTES]),
            );
        }
        let shape = Shape { columns: columns.len(), ..self.shape };
        Self { shape, shares: self.shares, bytes: parts.concat().into(), field: PhantomData }
    }

    pub(crate) fn shares(&self) -> usize {
        self.shares
    }

    pub(crate) fn r(&self) -> &[u8] {
        &self.bytes[..self.shape.rows * F::ELEMENT_BYTES]
    }

    pub(crate) fn s(&self, u: usize) -> &[u8] {
        let len = self.shape.columns * F::ELEMENT_BYTES;
        &self.bytes[self.r().len() + u * len..][..len]
    }
}

impl VerificationKey<Binary> {
    /// Whether `y` is the sum of these columns of share `u`: Verify for the input that selects them.
    pub(crate) fn matches_sum(&self, u: usize, columns: &[u32], y: &[u8]) -> bool {
        let s = self.s(u).as_chunks().0;
        let sum = columns.iter().fold(0, |sum, &j| sum ^ u128::from_le_bytes(s[j as usize]));
        inner_product_is::<Binary>(self.r(), y, &sum.to_le_bytes())
    }
}

fn inner_product_is<F: Field>(r: &[u8], y: &[u8], expected: &[u8]) -> bool {
    F::are_elements(y) & F::dot(r, y).equals(expected.into())
}

/// The key half of KeyGen, fed a few columns at a time.
#[derive(Debug)]
pub struct KeyBuilder<F: Field> {
    key: VerificationKey<F>,
    /// How many columns of each share have been seen.
    absorbed: Vec<usize>,
}

impl<F: Field> KeyBuilder<F> {
    /// Draws a fresh r.
    ///
    /// # Errors
    /// If the shape is empty or too large, or the modulus is not prime.
    pub fn new(covering: &Covering, shape: Shape, rng: &mut impl CryptoRng) -> Result<Self, Error> {
        if !F::is_field() {
            return Err(Error::CompositeModulus);
        }
        let shares = covering.matrix_shares();
        let mut bytes = SecretBytes::zeroed(VerificationKey::<F>::encoded_len(covering, shape)?);
        F::sample(&mut bytes[..shape.rows * F::ELEMENT_BYTES], rng);
        let key = VerificationKey { shape, shares, bytes, field: PhantomData };
        Ok(Self { key, absorbed: vec![0; shares] })
    }

    /// Takes in the next columns of share `u`.
    ///
    /// # Errors
    /// If there is no such share, or the columns do not fit.
    pub fn absorb(&mut self, u: usize, columns: MatrixRef<'_, F>) -> Result<(), Error> {
        let shape = self.key.shape;
        Error::check_index("share", u, self.absorbed.len())?;
        Error::check_size("rows", shape.rows, columns.shape().rows)?;
        let (first, count) = (self.absorbed[u], columns.shape().columns);
        Error::check_index("column", first + count - 1, shape.columns)?;

        let (r, s) = self.key.bytes.split_at_mut(shape.rows * F::ELEMENT_BYTES);
        let s = &mut s[(u * shape.columns + first) * F::ELEMENT_BYTES..];
        s.par_chunks_mut(F::ELEMENT_BYTES)
            .zip(columns.as_bytes().par_chunks(r.len()))
            .for_each(|(s, column)| F::dot(r, column).write(s));
        self.absorbed[u] += count;
        Ok(())
    }

    /// The key.
    ///
    /// # Errors
    /// If some columns were never absorbed.
    pub fn finish(self) -> Result<VerificationKey<F>, Error> {
        for &absorbed in &self.absorbed {
            Error::check_size("columns", self.key.shape.columns, absorbed)?;
        }
        Ok(self.key)
    }
}
