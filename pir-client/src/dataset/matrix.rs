//! From a file to a matrix of exact numbers.

use std::collections::HashSet;

use pir_datasets::internal::KeyRule;
use pir_datasets::{Input, MatrixDescription, ReadOptions};
use pir_protocol::Audience;
use pir_reader::Usage;
use pir_reader::internal::ENTRIES;
use pir_reader::internal::matrix::Layout;
use pir_reader::internal::numbers::Numbers;

use crate::Error;

/// How to read a matrix.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MatrixOptions {
    /// Overrides for what is otherwise detected.
    pub read: ReadOptions,
    /// Work on residues modulo q, rather than on numbers in fixed point.
    pub modular: bool,
    /// Take the file's rows for the matrix's columns.
    pub transpose: bool,
    /// Round each number to so many places after the point. By default none is rounded.
    pub round: Option<u16>,
    /// Only [`Audience::Granted`] is possible. It must be named to replace a table that has another.
    pub audience: Option<Audience>,
}

/// How a matrix's file was read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MatrixSummary {
    /// The format, the shape and the labels.
    pub description: MatrixDescription,
    /// The decimal places of the fixed point; `None` for residues.
    pub decimals: Option<u16>,
    /// If rounding changed any number: a result is off by at most this, times the largest magnitude
    /// in its vector.
    pub largest_error: Option<String>,
}

pub(super) fn read(
    input: Input,
    options: &MatrixOptions,
) -> Result<(Layout, Numbers, MatrixSummary), Error> {
    let file = input.name().to_owned();
    let mut numbers = Numbers::new(&file, options.modular, options.round);
    let mut description = pir_datasets::internal::read_matrix::<Error>(
        input,
        &options.read,
        ENTRIES,
        |place, number| Ok(numbers.push(place, number)?),
    )?;
    if options.transpose {
        numbers.transpose(description.columns);
        let MatrixDescription { rows, columns, row_labels, column_labels, .. } = &mut description;
        std::mem::swap(rows, columns);
        std::mem::swap(row_labels, column_labels);
        let mut seen = HashSet::new();
        let is_repeat =
            |label: &&String| !seen.insert(KeyRule::default().normalize(label).into_owned());
        if let Some(label) = column_labels.iter().flatten().find(is_repeat) {
            return Err(Usage::RepeatedRowLabel { file, label: label.clone() }.into());
        }
    }
    let (row_labels, column_labels) =
        (description.row_labels.clone(), description.column_labels.clone());
    let layout = Layout::new(&numbers, description.columns, row_labels, column_labels);
    let (decimals, largest_error) = (numbers.decimals(), layout.error_per_unit());
    Ok((layout, numbers, MatrixSummary { description, decimals, largest_error }))
}
