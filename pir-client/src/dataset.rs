//! A file that has been read and laid out as a matrix, ready to load.

use std::fmt;
use std::ops::Range;

use msvc_core::{Field, Matrix, MatrixRef, Prime, Shape};
use pir_datasets::Input;
use serde::{Deserialize, Serialize};

use crate::manifest::Content;
use crate::{
    Error, FieldKind, Geometry, MatrixOptions, MatrixSummary, PolynomialSummary, Scheme,
    TableOptions, TableSummary, Usage, matrix, polynomial, table,
};

/// A table, a matrix or a polynomial, in memory. Making one blocks, and needs no server.
pub struct Dataset {
    pub(crate) field: FieldKind,
    pub(crate) shape: Shape,
    pub(crate) content: Content,
    pub(crate) entries: Entries,
    pub(crate) summary: Summary,
}

/// The entries, each kind in the form that takes the least memory.
pub(crate) enum Entries {
    Table(table::Columns),
    Matrix(matrix::Numbers),
    Polynomial(Matrix<Prime>),
}

impl Dataset {
    /// Reads records, and lays them out by key.
    ///
    /// # Errors
    /// If the file is unreadable, malformed or past a limit.
    pub fn table(input: Input, options: &TableOptions) -> Result<Self, Error> {
        table::read(input, options)
    }

    /// Reads a matrix of numbers, with an optional header row and label column.
    ///
    /// # Errors
    /// As for [`table`](Self::table).
    pub fn matrix(input: Input, options: &MatrixOptions) -> Result<Self, Error> {
        matrix::read(input, options)
    }

    /// Reads a polynomial such as `5*x^2*y - 3*y + 7`.
    ///
    /// # Errors
    /// As for [`table`](Self::table).
    pub fn polynomial(
        input: Input,
        options: &polynomial::PolynomialOptions,
    ) -> Result<Self, Error> {
        polynomial::read(input, options)
    }

    /// How the file was read, and what it holds.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The sizes that it would have on the servers and on the wire.
    ///
    /// # Errors
    /// If they are past the protocol's limits.
    pub fn geometry(&self, scheme: Scheme) -> Result<Geometry, Error> {
        Ok(Geometry::new(scheme, self.field, self.shape).map_err(Usage::TooLarge)?)
    }

    /// Some of the columns, in the dataset's own field.
    pub(crate) fn block<F: Field>(&self, columns: Range<usize>) -> Matrix<F> {
        let shape = Shape { rows: self.shape.rows, columns: columns.len() };
        let height = shape.rows * F::ELEMENT_BYTES;
        let block = match &self.entries {
            Entries::Table(table) => Matrix::from_payload(shape, table.payload(columns)),
            Entries::Matrix(numbers) => copy(shape, &numbers.elements(self.shape, columns)),
            Entries::Polynomial(matrix) => {
                copy(shape, &matrix.as_bytes()[columns.start * height..columns.end * height])
            }
        };
        block.expect("a dataset's entries fit its own field and shape")
    }
}

pub(crate) fn copy<F: Field>(shape: Shape, elements: &[u8]) -> Result<Matrix<F>, msvc_core::Error> {
    let mut matrix = Matrix::zero(shape)?;
    matrix.add(MatrixRef::stored(shape, elements)?)?;
    Ok(matrix)
}

impl fmt::Debug for Dataset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Dataset");
        fields
            .field("kind", &self.content.kind())
            .field("shape", &self.shape)
            .finish_non_exhaustive()
    }
}

/// How a file was read, and what it holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Summary {
    /// Of [`Dataset::table`].
    Table(TableSummary),
    /// Of [`Dataset::matrix`].
    Matrix(MatrixSummary),
    /// Of [`Dataset::polynomial`].
    Polynomial(PolynomialSummary),
}

/// What a name stands for. Servers are not told.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kind {
    /// Records, by key.
    Table,
    /// Numbers, to multiply by a vector.
    Matrix,
    /// Coefficients, to evaluate at a point.
    Polynomial,
}

impl Kind {
    pub(crate) fn command(self) -> &'static str {
        ["pir get", "pir matrix apply", "pir poly eval"][self as usize]
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["table", "matrix", "polynomial"][*self as usize])
    }
}
