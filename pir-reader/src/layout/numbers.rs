//! Decimal numbers brought to one fixed point, whose place is known only after the last.

use std::ops::Range;
use std::sync::LazyLock;

use crypto_bigint::U256;
use msvc_core::{Residue, SecretBytes, Shape};
use pir_text::{Number, Place};
use zeroize::{DefaultIsZeroes, Zeroizing};

use crate::Usage;
use crate::limits::DIGITS;

/// Far more places than a double has, and few enough to print.
const DECIMALS: i64 = 1000;

static POWERS_OF_TEN: LazyLock<Vec<U256>> = LazyLock::new(|| {
    let next = |power: &U256| Some(power.wrapping_mul(&U256::from_u8(10)));
    std::iter::successors(Some(U256::ONE), next).take(DIGITS as usize + 1).collect()
});

/// Numbers in the order that they were read, at 16 bytes for all but very long ones.
pub struct Numbers {
    /// What a message calls them.
    pub(super) file: String,
    pub(super) modular: bool,
    /// The places to which each is rounded, and the most that this has moved any.
    places: Option<u16>,
    pub(super) largest_change: f64,
    cells: Zeroizing<Vec<Cell>>,
    long: Zeroizing<Vec<U256>>,
    /// The most places after the point, and the most digits before it, of any number.
    decimals: i64,
    magnitude: i64,
}

/// ±digits × 10^exponent. If it is long, `digits` is an index into `long`.
#[derive(Clone, Copy, Default)]
struct Cell {
    digits: u64,
    exponent: i16,
    negative: bool,
    is_long: bool,
}

impl DefaultIsZeroes for Cell {}

impl Numbers {
    pub fn new(file: &str, modular: bool, places: Option<u16>) -> Self {
        let (cells, long, largest_change, decimals) = Default::default();
        let file = file.to_owned();
        Self { file, modular, places, largest_change, cells, long, decimals, magnitude: -DECIMALS }
    }

    /// Names the line that they are from in later messages.
    #[must_use]
    pub fn on_line(mut self, line: u64) -> Self {
        self.file += &format!(", line {line}");
        self
    }

    pub fn push(&mut self, place: Place, number: Number<'_>) -> Result<(), Usage> {
        let Some(places) = self.places.filter(|_| !self.modular) else {
            return self.push_exactly(place, number);
        };
        let mut digits = Zeroizing::new(String::new());
        let (rounded, change) = number.rounded(places.into(), &mut digits);
        self.largest_change = self.largest_change.max(change);
        self.push_exactly(place, rounded)
    }

    fn push_exactly(&mut self, place: Place, number: Number<'_>) -> Result<(), Usage> {
        let Number { negative, digits, mut exponent, .. } = number;
        if digits.is_empty() {
            self.cells.push(Cell::default());
            return Ok(());
        }
        let magnitude = exponent.saturating_add(digits.len() as i64);
        if self.modular && exponent < 0 {
            return Err(Usage::NotWhole { file: self.file.clone(), place });
        }
        if !self.modular {
            self.decimals = self.decimals.max(exponent.saturating_neg());
            self.magnitude = self.magnitude.max(magnitude);
            if self.decimals > DECIMALS || self.magnitude.saturating_add(self.decimals) > DIGITS {
                return Err(Usage::TooManyDigits { file: self.file.clone(), place });
            }
        }

        let short = digits.parse().ok().filter(|_| magnitude <= DIGITS);
        let digits = short.unwrap_or_else(|| {
            let mut value: Residue = digits.parse().unwrap_or_default();
            if magnitude > DIGITS {
                value = value * Residue::from(10).pow(std::mem::take(&mut exponent) as u64);
            }
            self.long.push(U256::from_le_slice(&value.to_le_bytes()));
            self.long.len() as u64 - 1
        });
        self.cells.push(Cell {
            digits,
            exponent: exponent as i16,
            negative,
            is_long: short.is_none(),
        });
        Ok(())
    }

    /// Turns rows of `columns` numbers into columns.
    pub fn transpose(&mut self, columns: usize) {
        let mut turned = Zeroizing::new(Vec::with_capacity(self.cells.len()));
        for column in 0..columns {
            turned.extend(self.cells[column..].iter().step_by(columns));
        }
        self.cells = turned;
    }

    /// Each number is stored times ten to this power, unless they are residues.
    pub fn decimals(&self) -> Option<u16> {
        (!self.modular).then_some(self.decimals as u16)
    }

    pub(crate) fn len(&self) -> usize {
        self.cells.len()
    }

    /// The largest sum of the magnitudes in any run of `len`, or all ones if that overflows.
    pub(crate) fn largest_sum(&self, len: usize) -> U256 {
        let sum = |run: &[Cell]| {
            run.iter().fold(U256::ZERO, |sum, &cell| sum.saturating_add(&self.scaled(cell)))
        };
        self.cells.chunks(len).map(sum).max().unwrap_or_default()
    }

    pub fn residues(&self) -> impl ExactSizeIterator<Item = Residue> {
        self.cells.iter().map(|&cell| self.residue(cell))
    }

    /// These columns of the matrix whose rows were read, as field elements.
    pub fn elements(&self, shape: Shape, columns: Range<usize>) -> SecretBytes {
        let mut bytes = SecretBytes::zeroed(32 * shape.rows * columns.len());
        let elements = bytes.as_chunks_mut::<32>().0;
        for (row, cells) in self.cells.chunks(shape.columns).enumerate() {
            for (column, &cell) in cells[columns.clone()].iter().enumerate() {
                elements[column * shape.rows + row] = self.residue(cell).to_le_bytes();
            }
        }
        bytes
    }

    fn residue(&self, cell: Cell) -> Residue {
        let magnitude = Residue::from_le_bytes(self.scaled(cell).to_le_bytes().into());
        let magnitude = magnitude.expect("`push` keeps every scaled number below q");
        if cell.negative { -magnitude } else { magnitude }
    }

    fn scaled(&self, cell: Cell) -> U256 {
        let digits = match cell.is_long {
            true => self.long[cell.digits as usize],
            false if cell.digits == 0 => return U256::ZERO,
            false => U256::from_u64(cell.digits),
        };
        digits.wrapping_mul(&POWERS_OF_TEN[(i64::from(cell.exponent) + self.decimals) as usize])
    }
}
