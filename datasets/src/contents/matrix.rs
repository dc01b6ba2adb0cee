//! Reads a matrix of exact numbers, in any format.

mod array;
pub(crate) mod dense;
pub(crate) mod index;
mod market;
mod pgs;
pub(crate) mod shape;

use self::shape::{Cells, Shape};
use crate::internal::Number;
use crate::readers::detect::Content;
use crate::readers::source::{Body, Source};
use crate::reading::Notes;
use crate::{Error, Format, Input, Place, ReadOptions, Reading, Warning};

/// What [`read_matrix`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MatrixDescription {
    /// How the file was read.
    pub reading: Reading,
    /// Rows of numbers; at least 1.
    pub rows: usize,
    /// Columns of numbers; at least 1.
    pub columns: usize,
    /// A trimmed label for each row, if the file has a label column.
    pub row_labels: Option<Vec<String>>,
    /// A trimmed label for each column, if the file has a header. Only a scoring file may repeat one.
    pub column_labels: Option<Vec<String>>,
    /// What the user should check.
    pub warnings: Vec<Warning>,
}

/// Streams a matrix's numbers to `each`, row by row, and refuses more than `max_cells` of them.
///
/// One cell that is no number never makes a header or a label column: it is an error. As with
/// [`read_table`](crate::read_table), an error can come after any number of calls.
pub fn read_matrix<E: From<Error>>(
    input: Input,
    options: &ReadOptions,
    max_cells: usize,
    each: impl FnMut(Place, Number<'_>) -> Result<(), E>,
) -> Result<MatrixDescription, E> {
    let mut source = Source::open(input, options, Content::Numbers)?;
    let Shape { rows, columns, row_labels, column_labels } =
        read_opened(&mut source, options, max_cells, each)?;
    let Notes { reading, warnings, .. } = source.finish();
    Ok(MatrixDescription { reading, rows, columns, row_labels, column_labels, warnings })
}

/// Whether its format has only numbers, in a shape that it declares.
pub(crate) fn has_own_shape(source: &Source) -> bool {
    matches!(source.notes.reading.format, Format::MatrixMarket | Format::Npy)
}

pub(crate) fn read_opened<E: From<Error>>(
    Source { body, notes }: &mut Source,
    options: &ReadOptions,
    max_cells: usize,
    each: impl FnMut(Place, Number<'_>) -> Result<(), E>,
) -> Result<Shape, E> {
    let (format, cells) = (notes.reading.format, &mut Cells { each, limit: max_cells });
    match (format, &mut *body) {
        (_, Body::Array(array)) => array::read(array, &notes.file, cells),
        (Format::MatrixMarket, Body::Text(feed, _)) => market::read(feed, cells),
        (Format::Pgs, Body::Text(feed, _)) => {
            let name = pgs::name(feed.text.rest());
            pgs::read(body.rows(format, Content::Numbers)?, name, notes, cells)
        }
        _ => dense::read(body.rows(format, Content::Numbers)?, options, notes, cells),
    }
}
