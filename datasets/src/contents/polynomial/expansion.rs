//! The inside of parentheses: polynomials that are added and multiplied exactly, within a budget.

use std::collections::BTreeMap;

use num_bigint::BigInt;
use num_integer::Integer;

use crate::ErrorKind;
use crate::limits::{MAX_DIGITS, MAX_EXPANSION_BYTES, MAX_EXPANSION_STEPS};

const TOO_MANY_STEPS: ErrorKind =
    ErrorKind::OverLimit { what: "steps for expanding parentheses", limit: MAX_EXPANSION_STEPS };

/// Pairs of a variable's index and its exponent, by rising index.
pub(super) type Powers = Vec<(usize, u64)>;

/// A sum of unlike terms with whole coefficients, over one positive denominator.
#[derive(Clone)]
pub(super) struct Expansion {
    pub(super) terms: BTreeMap<Powers, BigInt>,
    pub(super) denominator: BigInt,
}

/// A few bytes such as `(a+b+c)^9999` ask for more than any machine has, so all work is counted.
#[derive(Default)]
pub(super) struct Budget {
    steps: usize,
    bytes: usize,
}

impl Budget {
    /// The terms made so far have been dropped.
    pub(super) fn release(&mut self) {
        self.bytes = 0;
    }

    fn multiply(&mut self, a: &BigInt, b: &BigInt, powers: usize) -> Result<BigInt, ErrorKind> {
        let words = |number: &BigInt| number.bits() as usize / 64 + 1;
        self.steps += 1 + powers / 8 + words(a) * words(b) / 64;
        if self.steps > MAX_EXPANSION_STEPS {
            return Err(TOO_MANY_STEPS);
        }
        let product = a * b;
        // A decimal digit takes a little under 10/3 bits.
        if product.bits() as usize * 3 > MAX_DIGITS * 10 {
            return Err(ErrorKind::OverLimit {
                what: "digits for a coefficient",
                limit: MAX_DIGITS,
            });
        }
        Ok(product)
    }

    fn hold(&mut self, bytes: usize) -> Result<(), ErrorKind> {
        self.bytes += bytes;
        if self.bytes > MAX_EXPANSION_BYTES {
            let what = "MiB for expanding parentheses";
            return Err(ErrorKind::OverLimit { what, limit: MAX_EXPANSION_BYTES >> 20 });
        }
        Ok(())
    }
}

impl Expansion {
    pub(super) fn zero() -> Self {
        Self { terms: BTreeMap::new(), denominator: 1.into() }
    }

    pub(super) fn term(
        negative: bool,
        numerators: &[String],
        denominators: &[String],
        powers: Powers,
        budget: &mut Budget,
    ) -> Result<Self, ErrorKind> {
        let mut product = |start: i8, factors: &[String]| {
            factors.iter().try_fold(BigInt::from(start), |product, digits| {
                let factor = digits.parse().map_err(|_| ErrorKind::NotANumber(digits.clone()))?;
                budget.multiply(&product, &factor, 0)
            })
        };
        let numerator = product(if negative { -1 } else { 1 }, numerators)?;
        let mut term = Self { terms: BTreeMap::new(), denominator: product(1, denominators)? };
        term.insert(powers, numerator, budget)?;
        Ok(term)
    }

    pub(super) fn add(&mut self, other: Self, budget: &mut Budget) -> Result<(), ErrorKind> {
        let shared = self.denominator.gcd(&other.denominator);
        let (own, others) = (&other.denominator / &shared, &self.denominator / &shared);
        if own != 1.into() {
            self.denominator = budget.multiply(&self.denominator, &own, 0)?;
            for coefficient in self.terms.values_mut() {
                *coefficient = budget.multiply(coefficient, &own, 0)?;
            }
            budget.hold(self.terms.len() * (own.bits() as usize).div_ceil(8))?;
        }
        for (powers, coefficient) in other.terms {
            let scaled = budget.multiply(&coefficient, &others, powers.len())?;
            self.insert(powers, scaled, budget)?;
        }
        Ok(())
    }

    pub(super) fn times(&self, other: &Self, budget: &mut Budget) -> Result<Self, ErrorKind> {
        let denominator = budget.multiply(&self.denominator, &other.denominator, 0)?;
        let mut product = Self { terms: BTreeMap::new(), denominator };
        for (left, a) in &self.terms {
            for (right, b) in &other.terms {
                let mut powers = [&left[..], right].concat();
                let coefficient = budget.multiply(a, b, powers.len())?;
                merge(&mut powers)?;
                product.insert(powers, coefficient, budget)?;
            }
        }
        Ok(product)
    }

    pub(super) fn power(self, exponent: u64, budget: &mut Budget) -> Result<Self, ErrorKind> {
        let Some(top) = exponent.checked_ilog2() else {
            return Self::term(false, &[], &[], Powers::new(), budget);
        };
        if top == 0 {
            return Ok(self);
        }
        // A sum's powers have so many terms that squaring them costs more than one step at a time.
        if self.terms.len() > 1 {
            // The n-th power of a sum has over n terms, so such work need not be begun.
            if exponent.saturating_mul(exponent) > MAX_EXPANSION_STEPS as u64 {
                return Err(TOO_MANY_STEPS);
            }
            let (held, mut power) = (budget.bytes, self.clone());
            for _ in 1..exponent {
                // Each power takes the place of the last.
                budget.bytes = held;
                power = power.times(&self, budget)?;
            }
            return Ok(power);
        }
        (0..top).rev().try_fold(self.clone(), |power, bit| {
            let square = power.times(&power, budget)?;
            if exponent >> bit & 1 == 1 { square.times(&self, budget) } else { Ok(square) }
        })
    }

    /// One over it, if it is a number other than zero.
    pub(super) fn inverse(self) -> Option<Self> {
        let numerator = self.terms.get(&Powers::new()).filter(|_| self.terms.len() == 1)?;
        let inverted = BigInt::from_biguint(numerator.sign(), self.denominator.into_parts().1);
        let denominator = numerator.magnitude().clone().into();
        Some(Self { terms: [(Powers::new(), inverted)].into(), denominator })
    }

    fn insert(
        &mut self,
        powers: Powers,
        more: BigInt,
        budget: &mut Budget,
    ) -> Result<(), ErrorKind> {
        use std::collections::btree_map::Entry::{Occupied, Vacant};
        let bytes = |coefficient: &BigInt| coefficient.bits() as usize / 8;
        match self.terms.entry(powers) {
            _ if more == BigInt::ZERO => {}
            Vacant(place) => {
                budget.hold(160 + size_of_val(&place.key()[..]) + bytes(&more))?;
                place.insert(more);
            }
            Occupied(mut like) => {
                budget.hold(bytes(&more).saturating_sub(bytes(like.get())))?;
                *like.get_mut() += more;
                if *like.get() == BigInt::ZERO {
                    like.remove();
                }
            }
        }
        Ok(())
    }
}

/// Sorts the pairs, and adds up those of one variable.
pub(super) fn merge(powers: &mut Powers) -> Result<(), ErrorKind> {
    let mut overflowed = false;
    powers.sort_unstable();
    powers.dedup_by(|next, kept| {
        if next.0 == kept.0 {
            let (sum, overflow) = kept.1.overflowing_add(next.1);
            kept.1 = sum;
            overflowed |= overflow;
        }
        next.0 == kept.0
    });
    if overflowed {
        return Err(ErrorKind::OverLimit { what: "bits for an exponent", limit: 64 });
    }
    Ok(())
}
