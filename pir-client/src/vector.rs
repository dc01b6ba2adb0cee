//! The vector of a matrix product, from numbers or from a file.

use std::fmt::{self, Display};

use pir_datasets::internal::{Number, OwnedNumber};
use pir_datasets::{Format, Input, Place, ReadOptions, Warning};
use pir_reader::Operand;

use crate::Error;

/// A secret vector to multiply a matrix by.
pub struct Vector {
    input: Input,
    options: ReadOptions,
    missing_as_zero: bool,
    places: Option<u16>,
}

impl Vector {
    /// These numbers, in the order of the columns. Each is taken exactly as it prints.
    pub fn new(numbers: impl IntoIterator<Item: Display>) -> Self {
        let lines: String = numbers.into_iter().map(|number| format!("{number}\n")).collect();
        let mut options = ReadOptions::default();
        (options.format, options.no_header) = (Some(Format::Delimited), true);
        Self::from_file(Input::bytes("the vector", lines.into_bytes()), options)
    }

    /// A file of one number a line, of `label,value` rows in any order, or of raw genotypes, or an array.
    pub fn from_file(input: Input, options: ReadOptions) -> Self {
        Self { input, options, missing_as_zero: false, places: None }
    }

    /// Counts a label or a variant that the file lacks as 0. By default that is an error.
    pub fn missing_as_zero(self, missing_as_zero: bool) -> Self {
        Self { missing_as_zero, ..self }
    }

    /// Rounds each number to so many places after the point. By default none is rounded.
    pub fn round(self, places: Option<u16>) -> Self {
        Self { places, ..self }
    }

    pub(crate) fn read(self, len: usize, labels: Option<Vec<String>>) -> Result<ReadVector, Error> {
        let file = self.input.name().to_owned();
        let Self { input, options, missing_as_zero, places } = self;
        let read = pir_datasets::internal::read_vector_with(
            input,
            &options,
            len,
            labels.as_deref(),
            missing_as_zero,
        )?;
        Ok(ReadVector { file, places, numbers: read.numbers, warnings: read.warnings })
    }
}

impl fmt::Debug for Vector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vector").finish_non_exhaustive()
    }
}

/// A vector in the order of the columns that it was matched to.
pub(crate) struct ReadVector {
    file: String,
    places: Option<u16>,
    numbers: Vec<(Place, OwnedNumber)>,
    pub(crate) warnings: Vec<Warning>,
}

impl Operand for ReadVector {
    fn name(&self) -> &str {
        &self.file
    }

    fn numbers(&self) -> impl ExactSizeIterator<Item = (Place, Number<'_>)> {
        self.numbers.iter().map(|(place, number)| (*place, number.as_number()))
    }

    fn places(&self) -> Option<u16> {
        self.places
    }
}
