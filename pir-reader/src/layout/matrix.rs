//! Matrices of decimal numbers, multiplied exactly as integers modulo q.

use std::fmt;

use crypto_bigint::U256;
use msvc_core::{Prime, Q256, Residue, Shape, Verified};
use serde::{Deserialize, Serialize};

use super::numbers::Numbers;
use crate::Usage;

/// A matrix's part of its manifest. The fields that it writes are those of format 1, and so may
/// not change.
#[derive(Clone, Serialize, Deserialize)]
pub struct Layout {
    pub row_labels: Option<Vec<String>>,
    pub column_labels: Option<Vec<String>>,
    /// `None` for residues.
    fixed_point: Option<FixedPoint>,
    /// The most that rounding has moved the entries of a row, together. An extension has it.
    #[serde(skip)]
    pub(crate) row_change: f64,
}

#[derive(Clone, Serialize, Deserialize)]
struct FixedPoint {
    /// Entries are stored times ten to this power.
    decimals: u16,
    /// The largest sum of the magnitudes in a row, little-endian, as they are stored.
    row_bound: [u8; 32],
}

impl Layout {
    /// For `numbers` in rows of `columns`.
    pub fn new(
        numbers: &Numbers,
        columns: usize,
        row_labels: Option<Vec<String>>,
        column_labels: Option<Vec<String>>,
    ) -> Self {
        let fixed_point = numbers.decimals().map(|decimals| FixedPoint {
            decimals,
            row_bound: numbers.largest_sum(columns).to_le_bytes().into(),
        });
        let row_change = numbers.largest_change * columns as f64;
        Self { row_labels, column_labels, fixed_point, row_change }
    }

    pub fn fits(&self, shape: Shape) -> bool {
        let has =
            |labels: &Option<Vec<String>>, len| labels.as_ref().is_none_or(|all| all.len() == len);
        has(&self.row_labels, shape.rows) && has(&self.column_labels, shape.columns)
    }

    /// Refuses a vector whose product could wrap around q.
    ///
    /// No entry of the product passes the row bound times the vector's largest magnitude.
    /// While that is below q/2, the residue nearest to zero is the true integer.
    pub fn admit(&self, vector: &Numbers) -> Result<(), Usage> {
        let Some(fixed) = &self.fixed_point else { return Ok(()) };
        let bound = U256::from_le_slice(&fixed.row_bound).saturating_mul(&vector.largest_sum(1));
        let half = U256::from_le_slice(&(-Residue::<Q256>::ONE).to_le_bytes()).shr_vartime(1);
        if bound > half { Err(Usage::CouldWrap { file: vector.file.clone() }) } else { Ok(()) }
    }

    /// The value of each row, in decimal.
    pub fn decode(&self, product: &Verified<Prime>, vector: &Numbers) -> Vec<String> {
        let decimals = self.decimals() + vector.decimals().map_or(0, usize::from);
        product.elements().map(|value| self.text(value, decimals)).collect()
    }

    /// The most by which rounding can have moved an entry of any of their products.
    ///
    /// With F and x as they were given, and G and y as rounded, F·x − G·y = (F − G)·x + G·(x − y).
    pub fn largest_error(&self, vectors: &[Numbers]) -> Option<String> {
        let rows =
            real(U256::from_le_slice(&self.fixed_point.as_ref()?.row_bound), self.decimals());
        let is_exact = |vector: &&Numbers| self.row_change == 0.0 && vector.largest_change == 0.0;
        let error = |vector: &Numbers| {
            let largest = real(vector.largest_sum(1), vector.decimals().map_or(0, usize::from));
            self.row_change * (largest + vector.largest_change) + rows * vector.largest_change
        };
        vectors.iter().filter(|one| !is_exact(one)).map(error).reduce(f64::max).map(upper_bound)
    }

    /// The same for an exact vector whose largest magnitude is 1.
    pub fn error_per_unit(&self) -> Option<String> {
        (self.row_change > 0.0).then(|| upper_bound(self.row_change))
    }

    pub fn is_modular(&self) -> bool {
        self.fixed_point.is_none()
    }

    /// One of the matrix's own entries, in decimal.
    pub fn entry(&self, value: Residue) -> String {
        self.text(value, self.decimals())
    }

    fn decimals(&self) -> usize {
        self.fixed_point.as_ref().map_or(0, |fixed| fixed.decimals.into())
    }

    fn text(&self, value: Residue, decimals: usize) -> String {
        if self.is_modular() {
            value.to_string()
        } else {
            place_point(&value.to_signed_string(), decimals)
        }
    }
}

fn real(integer: U256, decimals: usize) -> f64 {
    format!("{}e-{decimals}", integer.to_string_radix_vartime(10)).parse().unwrap_or(f64::INFINITY)
}

/// To two digits, and never less than the number, whatever floats have lost of it.
fn upper_bound(number: f64) -> String {
    let number = number.max(1e-300) * (1.0 + 1e-9);
    let unit = 10f64.powi(number.log10().floor() as i32 - 1);
    format!("{:.1e}", (number / unit).ceil() * unit)
}

/// `integer` / 10^`decimals`, with no trailing zeros.
pub(super) fn place_point(integer: &str, decimals: usize) -> String {
    let digits = integer.trim_start_matches('-');
    let sign = &integer[..integer.len() - digits.len()];
    let digits = "0".repeat((decimals + 1).saturating_sub(digits.len())) + digits;
    let (whole, fraction) = digits.split_at(digits.len() - decimals);
    match fraction.trim_end_matches('0') {
        "" => format!("{sign}{whole}"),
        fraction => format!("{sign}{whole}.{fraction}"),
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
    /// Whether the values are residues modulo q.
    pub is_modular: bool,
    /// The most by which rounding the matrix or the vector can have moved a value, if either was.
    pub largest_error: Option<String>,
}

/// The verified products of one version of a matrix and each vector of a batch.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Products {
    /// The label of each row of the matrix, if it has them.
    pub labels: Option<Vec<String>>,
    /// The name of the batch's column of labels, which may be empty, and each vector's label.
    pub vector_labels: Option<(String, Vec<String>)>,
    /// For each vector, the exact value of each row, in decimal.
    pub values: Vec<Vec<String>>,
    /// Whether the values are residues modulo q.
    pub is_modular: bool,
    /// As in [`Product`], for all of them.
    pub largest_error: Option<String>,
}

impl fmt::Debug for Products {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Products").field("vectors", &self.values.len()).finish_non_exhaustive()
    }
}

impl fmt::Debug for Product {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Product").field("rows", &self.values.len()).finish_non_exhaustive()
    }
}
