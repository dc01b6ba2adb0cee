//! Index PIR (the paper's section 4.3): fetch the i-th of N entries, privately and verified.
//!
//! The entries fill the columns of a matrix, and a unit vector selects one column.
//! See `examples/index_pir.rs`.

use std::marker::PhantomData;

use rand::CryptoRng;

use crate::{Covering, Error, Field, Input, Matrix, Query, SecretBytes, Shape, Verified, prob_gen};

/// The number of rows at which a query for one column of `bytes` of payload is as long as
/// its answer, which makes their sum least. In the prime field this is the paper's square.
pub fn balanced_rows<F: Field>(bytes: u64) -> usize {
    let elements = u128::from(bytes.div_ceil(F::PAYLOAD_BYTES.max(1) as u64));
    let square = (elements * F::SCALAR_BITS as u128).div_ceil(8 * F::ELEMENT_BYTES as u128);
    (square.saturating_sub(1).isqrt() + 1) as usize
}

/// Where each of N entries of one size lies in a matrix.
#[derive(Clone, Copy, Debug)]
pub struct Layout<F: Field> {
    entries: usize,
    entry_bytes: usize,
    per_column: usize,
    shape: Shape,
    field: PhantomData<F>,
}

impl<F: Field> Layout<F> {
    /// The layout with the least traffic for `entries` entries of `entry_bytes` each.
    ///
    /// # Errors
    /// If there is nothing to store or too much, or the field cannot carry bytes.
    pub fn new(entries: usize, entry_bytes: usize) -> Result<Self, Error> {
        if F::PAYLOAD_BYTES == 0 {
            return Err(Error::NoPayload);
        }
        let total = entries.checked_mul(entry_bytes).ok_or(Error::TooLarge)?;
        if total == 0 {
            return Err(Error::Empty);
        }
        let capacity = balanced_rows::<F>(total as u64) * F::PAYLOAD_BYTES;
        let per_column = (capacity / entry_bytes).clamp(1, entries);
        let rows = (per_column * entry_bytes).div_ceil(F::PAYLOAD_BYTES);
        let shape = Shape { rows, columns: entries.div_ceil(per_column) };
        shape.bytes::<F>()?;
        Ok(Self { entries, entry_bytes, per_column, shape, field: PhantomData })
    }

    /// The shape of the matrix.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The matrix to give to [`key_gen`](crate::key_gen).
    ///
    /// # Errors
    /// If the number of entries, or the size of one, is not the layout's.
    pub fn matrix(&self, entries: &[impl AsRef<[u8]>]) -> Result<Matrix<F>, Error> {
        Error::check_size("entries", self.entries, entries.len())?;
        let capacity = self.shape.rows * F::PAYLOAD_BYTES;
        let mut payload = SecretBytes::zeroed(capacity * self.shape.columns);
        for (column, entries) in payload.chunks_mut(capacity).zip(entries.chunks(self.per_column)) {
            for (slot, entry) in column.chunks_mut(self.entry_bytes).zip(entries) {
                Error::check_size("bytes in each entry", self.entry_bytes, entry.as_ref().len())?;
                slot.copy_from_slice(entry.as_ref());
            }
        }
        Matrix::from_payload(self.shape, payload)
    }

    /// ProbGen for the column that holds entry `index`.
    ///
    /// # Errors
    /// If there is no such entry.
    pub fn query(
        &self,
        covering: &Covering,
        index: usize,
        rng: &mut impl CryptoRng,
    ) -> Result<Query<F>, Error> {
        Error::check_index("entry", index, self.entries)?;
        Ok(prob_gen(covering, &Input::unit(self.shape.columns, index / self.per_column)?, rng))
    }

    /// Entry `index`, out of the column that [`verify`](crate::verify) gave for its query.
    ///
    /// # Errors
    /// If there is no such entry, or the column is of another layout.
    pub fn entry(&self, index: usize, column: Verified<F>) -> Result<SecretBytes, Error> {
        Error::check_index("entry", index, self.entries)?;
        Error::check_size("rows", self.shape.rows, column.elements().len())?;
        let start = index % self.per_column * self.entry_bytes;
        Ok(column.into_payload()[start..][..self.entry_bytes].to_vec().into())
    }
}
