//! A NumPy array as a matrix.

use super::shape::{Cells, Shape};
use crate::decoding::number::Parser;
use crate::internal::Number;
use crate::readers::npy::Array;
use crate::{Error, ErrorKind, Place};

/// A number's place has its row as the line.
pub(super) fn read<E: From<Error>>(
    array: &Array,
    file: &str,
    cells: &mut Cells<impl FnMut(Place, Number<'_>) -> Result<(), E>>,
) -> Result<Shape, E> {
    let Array { rows, columns, is_flat, .. } = *array;
    cells.check(rows, columns).map_err(|kind| kind.in_file(file))?;
    let (mut parser, mut text) = (Parser::new(None), String::new());
    for (row, column) in (0..rows).flat_map(|row| (0..columns).map(move |column| (row, column))) {
        array.entry(row, column, &mut text);
        let number = parser.parse(&text).map_err(|_| {
            let index = if is_flat { column.to_string() } else { format!("{row}, {column}") };
            ErrorKind::Array(format!("its entry [{index}] is {text}, and each must be finite"))
                .in_file(file)
        })?;
        (cells.each)(Place { line: row as u64 + 1, column: column + 1 }, number.as_number())?;
    }
    Ok(Shape { rows, columns, row_labels: None, column_labels: None })
}
