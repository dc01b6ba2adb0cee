//! Matrices, stored column after column in the bytes that go to disk and over the wire.

use std::fmt;
use std::marker::PhantomData;

use rand::CryptoRng;

use crate::kernel::xor;
use crate::vector::repack;
use crate::{Backend, Binary, Error, Field, Input, SecretBytes, Shape};

impl Shape {
    /// The size of a matrix, or of one share, of this shape.
    ///
    /// # Errors
    /// If the shape is empty, or larger than any allocation can be.
    pub fn bytes<F: Field>(self) -> Result<usize, Error> {
        let entries = self.rows.checked_mul(self.columns);
        match entries.and_then(|entries| entries.checked_mul(F::ELEMENT_BYTES)) {
            Some(0) => Err(Error::Empty),
            Some(bytes) if isize::try_from(bytes).is_ok() => Ok(bytes),
            _ => Err(Error::TooLarge),
        }
    }
}

/// A secret matrix, or a share of one.
#[derive(Clone, Debug)]
pub struct Matrix<F: Field> {
    shape: Shape,
    bytes: SecretBytes,
    field: PhantomData<F>,
}

impl<F: Field> Matrix<F> {
    /// The zero matrix.
    ///
    /// # Errors
    /// If the shape is empty or too large.
    pub fn zero(shape: Shape) -> Result<Self, Error> {
        let bytes = SecretBytes::zeroed(shape.bytes::<F>()?);
        Ok(Self { shape, bytes, field: PhantomData })
    }

    /// A uniform matrix.
    ///
    /// # Errors
    /// If the shape is empty or too large.
    pub fn random(shape: Shape, rng: &mut impl CryptoRng) -> Result<Self, Error> {
        let mut matrix = Self::zero(shape)?;
        F::sample(&mut matrix.bytes, rng);
        Ok(matrix)
    }

    /// The matrix with these rows.
    ///
    /// # Errors
    /// If there are no entries, or the rows differ in length.
    pub fn from_rows<T: Copy + Into<F::Element>>(rows: &[impl AsRef<[T]>]) -> Result<Self, Error> {
        let columns = rows.first().map_or(0, |row| row.as_ref().len());
        let mut matrix = Self::zero(Shape { rows: rows.len(), columns })?;
        for (i, row) in rows.iter().enumerate() {
            Error::check_size("entries in each row", columns, row.as_ref().len())?;
            for (j, &entry) in row.as_ref().iter().enumerate() {
                matrix.set(i, j, entry.into());
            }
        }
        Ok(matrix)
    }

    /// The matrix whose columns carry `payload`, [`Field::PAYLOAD_BYTES`] to an entry.
    ///
    /// [`Verified::into_payload`](crate::Verified::into_payload) gives a column's bytes back.
    ///
    /// # Errors
    /// If the length is not that of the shape, or the field cannot carry bytes.
    pub fn from_payload(shape: Shape, payload: SecretBytes) -> Result<Self, Error> {
        if F::PAYLOAD_BYTES == 0 {
            return Err(Error::NoPayload);
        }
        let expected = shape.bytes::<F>()? / F::ELEMENT_BYTES * F::PAYLOAD_BYTES;
        Error::check_size("payload bytes", expected, payload.len())?;
        let bytes = repack(payload, F::PAYLOAD_BYTES, F::ELEMENT_BYTES);
        Ok(Self { shape, bytes, field: PhantomData })
    }

    /// The inverse of [`from_payload`](Self::from_payload).
    pub fn into_payload(self) -> SecretBytes {
        repack(self.bytes, F::ELEMENT_BYTES, F::PAYLOAD_BYTES)
    }

    /// The entry at `row` and `column`.
    ///
    /// # Panics
    /// If either is out of range.
    pub fn get(&self, row: usize, column: usize) -> F::Element {
        F::read(&self.bytes[self.entry(row, column)])
    }

    /// Replaces the entry at `row` and `column`.
    ///
    /// # Panics
    /// If either is out of range.
    pub fn set(&mut self, row: usize, column: usize, value: F::Element) {
        let entry = self.entry(row, column);
        F::write(value, &mut self.bytes[entry]);
    }

    fn entry(&self, row: usize, column: usize) -> std::ops::Range<usize> {
        assert!(row < self.shape.rows && column < self.shape.columns, "entry out of range");
        let start = (column * self.shape.rows + row) * F::ELEMENT_BYTES;
        start..start + F::ELEMENT_BYTES
    }

    /// Adds `other`, which is how shares become a matrix again.
    ///
    /// # Errors
    /// If the shapes differ, or `other` has an entry that is not reduced.
    pub fn add(&mut self, other: MatrixRef<'_, F>) -> Result<(), Error> {
        Error::check_size("rows", self.shape.rows, other.shape.rows)?;
        Error::check_size("columns", self.shape.columns, other.shape.columns)?;
        MatrixRef::<F>::new(other.shape, other.bytes)?;
        F::add(&mut self.bytes, other.bytes);
        Ok(())
    }

    /// Its rows and columns.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// A borrowed view.
    pub fn as_ref(&self) -> MatrixRef<'_, F> {
        MatrixRef { shape: self.shape, bytes: &self.bytes, field: PhantomData }
    }

    /// Its columns, one after another, as little-endian elements.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The bytes of [`as_bytes`](Self::as_bytes), without a copy.
    pub fn into_bytes(self) -> SecretBytes {
        self.bytes
    }

    pub(crate) fn random_like(&self, rng: &mut impl CryptoRng) -> Self {
        Self::random(self.shape, rng).expect("a matrix of this shape exists")
    }

    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }
}

/// A matrix in borrowed bytes, such as a mapped file.
#[derive(Clone, Copy)]
pub struct MatrixRef<'a, F: Field> {
    shape: Shape,
    bytes: &'a [u8],
    field: PhantomData<F>,
}

impl<'a, F: Field> MatrixRef<'a, F> {
    /// Views what [`Matrix::as_bytes`] gave.
    ///
    /// # Errors
    /// If the length is not that of the shape, or an entry is not reduced.
    pub fn new(shape: Shape, bytes: &'a [u8]) -> Result<Self, Error> {
        let matrix = Self::stored(shape, bytes)?;
        if !F::are_elements(bytes) {
            return Err(Error::NotCanonical);
        }
        Ok(matrix)
    }

    /// As [`new`](Self::new) without the pass over the entries, for bytes checked before.
    /// Products take an entry that is not reduced modulo q.
    ///
    /// # Errors
    /// If the length is not that of the shape.
    pub fn stored(shape: Shape, bytes: &'a [u8]) -> Result<Self, Error> {
        Error::check_size("matrix bytes", shape.bytes::<F>()?, bytes.len())?;
        Ok(Self { shape, bytes, field: PhantomData })
    }

    /// Its rows and columns.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// Its columns, one after another, as little-endian elements.
    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The bare product with each input: neither private nor verified.
    ///
    /// # Errors
    /// If an input's length is not the number of columns.
    pub fn multiply(&self, inputs: &[&Input<F>], backend: Backend) -> Result<Vec<Vec<u8>>, Error> {
        let mut products = vec![vec![0; self.shape.rows * F::ELEMENT_BYTES]; inputs.len()];
        let mut outputs: Vec<_> = products.iter_mut().map(Vec::as_mut_slice).collect();
        self.multiply_into(inputs, &mut outputs, backend)?;
        Ok(products)
    }

    /// `outputs` start as zero, one for each input.
    pub(crate) fn multiply_into(
        &self,
        inputs: &[&Input<F>],
        outputs: &mut [&mut [u8]],
        backend: Backend,
    ) -> Result<(), Error> {
        for input in inputs {
            Error::check_size("input entries", self.shape.columns, input.len())?;
        }
        let inputs: Vec<&[u8]> = inputs.iter().map(|input| input.as_bytes()).collect();
        F::multiply(self.bytes, self.shape, &inputs, outputs, backend);
        Ok(())
    }
}

impl MatrixRef<'_, Binary> {
    /// As [`multiply_into`](Self::multiply_into), where each input has an entry only for the
    /// columns that are listed with it.
    pub(crate) fn multiply_columns_into(
        &self,
        inputs: &[(&[u32], &Input<Binary>)],
        outputs: &mut [&mut [u8]],
        backend: Backend,
    ) -> Result<(), Error> {
        for (columns, input) in inputs {
            Error::check_size("input entries", columns.len(), input.len())?;
            let last = columns.iter().max().map_or(0, |&last| last as usize);
            Error::check_index("column", last, self.shape.columns)?;
        }
        let inputs = Vec::from_iter(inputs.iter().map(|(columns, x)| (*columns, x.as_bytes())));
        xor::gather(self.bytes, self.shape.rows * Binary::ELEMENT_BYTES, &inputs, outputs, backend);
        Ok(())
    }
}

impl<F: Field> fmt::Debug for MatrixRef<'_, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MatrixRef").field("shape", &self.shape).finish_non_exhaustive()
    }
}
