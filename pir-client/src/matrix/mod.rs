//! Matrices of decimal numbers, multiplied exactly as integers modulo q.

mod numbers;

use std::collections::HashSet;
use std::fmt::{self, Display};

use crypto_bigint::U256;
use msvc_core::{Prime, Residue, Shape, Verified};
pub(crate) use numbers::{DIGITS, Numbers};
use pir_datasets::{
    Format, Input, KeyRule, MatrixDescription, OwnedNumber, Place, ReadOptions, Warning,
};
use serde::{Deserialize, Serialize};

use crate::dataset::Entries;
use crate::manifest::Content;
use crate::{Dataset, Error, FieldKind, Summary, Usage};

/// The most entries in a matrix: a share of 1 GiB.
pub(crate) const ENTRIES: usize = 1 << 25;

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
}

/// How a matrix's file was read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MatrixSummary {
    /// The format, the shape and the labels.
    pub description: MatrixDescription,
    /// The decimal places of the fixed point; `None` for residues.
    pub decimals: Option<u16>,
}

/// A matrix's part of its manifest.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Layout {
    row_labels: Option<Vec<String>>,
    pub(crate) column_labels: Option<Vec<String>>,
    /// `None` for residues.
    fixed_point: Option<FixedPoint>,
}

#[derive(Clone, Serialize, Deserialize)]
struct FixedPoint {
    /// Entries are stored times ten to this power.
    decimals: u16,
    /// The largest sum of the magnitudes in a row, little-endian, as they are stored.
    row_bound: [u8; 32],
}

pub(crate) fn read(input: Input, options: &MatrixOptions) -> Result<Dataset, Error> {
    let file = input.name().to_owned();
    let mut numbers = Numbers::new(&file, options.modular);
    let mut description =
        pir_datasets::read_matrix::<Error>(input, &options.read, ENTRIES, |place, number| {
            Ok(numbers.push(place, number)?)
        })?;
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
    let fixed_point = (!options.modular).then(|| FixedPoint {
        decimals: numbers.decimals(),
        row_bound: numbers.largest_sum(description.columns).to_le_bytes().into(),
    });
    let decimals = fixed_point.as_ref().map(|fixed| fixed.decimals);
    let (row_labels, column_labels) =
        (description.row_labels.clone(), description.column_labels.clone());
    Ok(Dataset {
        field: FieldKind::Prime,
        shape: Shape { rows: description.rows, columns: description.columns },
        content: Content::Matrix(Layout { row_labels, column_labels, fixed_point }),
        entries: Entries::Matrix(numbers),
        summary: Summary::Matrix(MatrixSummary { description, decimals }),
    })
}

impl Layout {
    pub(crate) fn fits(&self, shape: Shape) -> bool {
        let has =
            |labels: &Option<Vec<String>>, len| labels.as_ref().is_none_or(|all| all.len() == len);
        has(&self.row_labels, shape.rows) && has(&self.column_labels, shape.columns)
    }

    /// The input for `vector`, and the decimal places of the product.
    ///
    /// No entry of the product passes the row bound times the vector's largest magnitude.
    /// While that is below q/2, the residue nearest to zero is the true integer.
    pub(crate) fn encode(
        &self,
        vector: &ReadVector,
    ) -> Result<(msvc_core::Input<Prime>, usize), Usage> {
        let mut numbers = Numbers::new(&vector.file, self.fixed_point.is_none());
        vector
            .numbers
            .iter()
            .try_for_each(|(place, number)| numbers.push(*place, number.as_number()))?;
        let mut decimals = 0;
        if let Some(fixed) = &self.fixed_point {
            let bound =
                U256::from_le_slice(&fixed.row_bound).saturating_mul(&numbers.largest_sum(1));
            if bound
                > U256::from_le_slice(&(-Residue::<msvc_core::Q256>::ONE).to_le_bytes())
                    .shr_vartime(1)
            {
                return Err(Usage::CouldWrap { file: vector.file.clone() });
            }
            decimals = usize::from(fixed.decimals) + usize::from(numbers.decimals());
        }
        Ok((msvc_core::Input::from_scalars(numbers.residues()), decimals))
    }

    pub(crate) fn decode(&self, product: &Verified<Prime>, decimals: usize) -> Product {
        let values = product.elements().map(|value| match self.fixed_point {
            Some(_) => place_point(&value.to_signed_string(), decimals),
            None => value.to_string(),
        });
        Product { labels: self.row_labels.clone(), values: values.collect() }
    }
}

/// `integer` / 10^`decimals`, with no trailing zeros.
fn place_point(integer: &str, decimals: usize) -> String {
    let digits = integer.trim_start_matches('-');
    let sign = &integer[..integer.len() - digits.len()];
    let digits = "0".repeat((decimals + 1).saturating_sub(digits.len())) + digits;
    let (whole, fraction) = digits.split_at(digits.len() - decimals);
    match fraction.trim_end_matches('0') {
        "" => format!("{sign}{whole}"),
        fraction => format!("{sign}{whole}.{fraction}"),
    }
}

/// A secret vector to multiply a matrix by.
pub struct Vector {
    input: Input,
    options: ReadOptions,
    missing_as_zero: bool,
}

impl Vector {
    /// These numbers, in the order of the columns. Each is taken exactly as it prints.
    pub fn new(numbers: impl IntoIterator<Item: Display>) -> Self {
        let lines: String = numbers.into_iter().map(|number| format!("{number}\n")).collect();
        let mut options = ReadOptions::default();
        (options.format, options.no_header) = (Some(Format::Delimited), true);
        Self::from_file(Input::bytes("the vector", lines.into_bytes()), options)
    }

    /// A file of one number a line, of `label,value` rows in any order, or of raw genotypes.
    pub fn from_file(input: Input, options: ReadOptions) -> Self {
        Self { input, options, missing_as_zero: false }
    }

    /// Counts a label or a variant that the file lacks as 0. By default that is an error.
    pub fn missing_as_zero(self, missing_as_zero: bool) -> Self {
        Self { missing_as_zero, ..self }
    }

    pub(crate) fn read(self, len: usize, labels: Option<Vec<String>>) -> Result<ReadVector, Error> {
        let file = self.input.name().to_owned();
        let Self { input, options, missing_as_zero } = self;
        let read = pir_datasets::read_vector_with(
            input,
            &options,
            len,
            labels.as_deref(),
            missing_as_zero,
        )?;
        Ok(ReadVector { file, numbers: read.numbers, labels, warnings: read.warnings })
    }
}

impl fmt::Debug for Vector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vector").finish_non_exhaustive()
    }
}

/// A vector in the order of the labels that it was matched to.
pub(crate) struct ReadVector {
    file: String,
    numbers: Vec<(Place, OwnedNumber)>,
    labels: Option<Vec<String>>,
    pub(crate) warnings: Vec<Warning>,
}

impl ReadVector {
    pub(crate) fn fits(&self, layout: &Layout, shape: Shape) -> bool {
        self.numbers.len() == shape.columns && self.labels == layout.column_labels
    }
}

/// A verified product of a matrix and a vector.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Product {
    /// The label of each row, if the matrix has them.
    pub labels: Option<Vec<String>>,
    /// The exact value of each row, in decimal.
    pub values: Vec<String>,
}

impl fmt::Debug for Product {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Product").field("rows", &self.values.len()).finish_non_exhaustive()
    }
}
