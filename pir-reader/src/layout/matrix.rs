//! Matrices of decimal numbers, multiplied exactly as integers modulo q.

use std::fmt;

use crypto_bigint::U256;
use msvc_core::{Prime, Residue, Shape, Verified};
use pir_text::{Number, Place};
use serde::{Deserialize, Serialize};

use super::numbers::Numbers;
use crate::Usage;

/// A matrix's part of its manifest. Its fields are those of format 1, and so may not change.
#[derive(Clone, Serialize, Deserialize)]
pub struct Layout {
    pub row_labels: Option<Vec<String>>,
    pub column_labels: Option<Vec<String>>,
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
        Self { row_labels, column_labels, fixed_point }
    }

    pub fn fits(&self, shape: Shape) -> bool {
        let has =
            |labels: &Option<Vec<String>>, len| labels.as_ref().is_none_or(|all| all.len() == len);
        has(&self.row_labels, shape.rows) && has(&self.column_labels, shape.columns)
    }

    /// The input for the vector that `file` holds, and the decimal places of the product.
    ///
    /// No entry of the product passes the row bound times the vector's largest magnitude.
    /// While that is below q/2, the residue nearest to zero is the true integer.
    pub fn encode<'a>(
        &self,
        file: &str,
        mut vector: impl Iterator<Item = (Place, Number<'a>)>,
    ) -> Result<(msvc_core::Input<Prime>, usize), Usage> {
        let mut numbers = Numbers::new(file, self.fixed_point.is_none());
        vector.try_for_each(|(place, number)| numbers.push(place, number))?;
        let mut decimals = 0;
        if let Some(fixed) = &self.fixed_point {
            let bound =
                U256::from_le_slice(&fixed.row_bound).saturating_mul(&numbers.largest_sum(1));
            if bound
                > U256::from_le_slice(&(-Residue::<msvc_core::Q256>::ONE).to_le_bytes())
                    .shr_vartime(1)
            {
                return Err(Usage::CouldWrap { file: file.to_owned() });
            }
            decimals = usize::from(fixed.decimals) + numbers.decimals().map_or(0, usize::from);
        }
        Ok((msvc_core::Input::from_scalars(numbers.residues()), decimals))
    }

    pub fn decode(&self, product: &Verified<Prime>, decimals: usize) -> Product {
        let values = product.elements().map(|value| self.text(value, decimals));
        Product { labels: self.row_labels.clone(), values: values.collect() }
    }

    pub fn is_modular(&self) -> bool {
        self.fixed_point.is_none()
    }

    /// One of the matrix's own entries, in decimal.
    pub fn entry(&self, value: Residue) -> String {
        self.text(value, self.fixed_point.as_ref().map_or(0, |fixed| fixed.decimals.into()))
    }

    fn text(&self, value: Residue, decimals: usize) -> String {
        if self.is_modular() {
            value.to_string()
        } else {
            place_point(&value.to_signed_string(), decimals)
        }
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
