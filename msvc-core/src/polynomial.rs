//! Polynomials as f(p) = y·(F·x) (the paper's section 4.2).
//!
//! F holds the coefficients and is outsourced; x and y are short vectors of powers of the
//! point. See `examples/polynomial.rs`.

use std::fmt;

use zeroize::{Zeroize, Zeroizing};

use crate::{Error, Input, Matrix, Modulus, Prime, Q256, Residue, Shape, Verified};

/// A variable, numbered from 0, and its exponent.
pub type Power = (usize, u64);

/// A secret polynomial, as a sum of terms.
#[derive(Clone, Default)]
pub struct Polynomial<M: Modulus = Q256> {
    coefficients: Zeroizing<Vec<Residue<M>>>,
    /// The powers of all terms end to end, and where each term's powers end.
    powers: Zeroizing<Vec<Power>>,
    ends: Vec<usize>,
    /// The highest exponent of each variable.
    degrees: Vec<u64>,
    total_degree: u64,
}

impl<M: Modulus> Polynomial<M> {
    /// The zero polynomial.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds `coefficient` times the product of `powers`.
    pub fn add_term(&mut self, coefficient: impl Into<Residue<M>>, powers: &[Power]) {
        let start = self.powers.len();
        for &(variable, exponent) in powers {
            if variable >= self.degrees.len() {
                self.degrees.resize(variable + 1, 0);
            }
            match self.powers[start..].iter_mut().find(|power| power.0 == variable) {
                Some(power) => power.1 = power.1.saturating_add(exponent),
                None if exponent > 0 => push_secret(&mut self.powers, (variable, exponent)),
                None => {}
            }
        }
        let mut total = 0u64;
        for &(variable, exponent) in &self.powers[start..] {
            self.degrees[variable] = self.degrees[variable].max(exponent);
            total = total.saturating_add(exponent);
        }
        self.total_degree = self.total_degree.max(total);
        push_secret(&mut self.coefficients, coefficient.into());
        self.ends.push(self.powers.len());
    }

    /// The decomposition with the fewest entries that has a place for every term.
    pub fn smallest_decomposition(&self) -> Decomposition {
        let by_degree = match self.degrees[..] {
            [degree] => Decomposition::Univariate { degree },
            [x_degree, y_degree] => Decomposition::Bivariate { x_degree, y_degree },
            _ => Decomposition::Bounded { degrees: self.degrees.clone() },
        };
        let quadratic = Decomposition::Quadratic { variables: self.degrees.len() };
        let entries =
            |form: &Decomposition| form.shape().map_or(usize::MAX, |s| s.rows * s.columns);
        if self.total_degree <= 2 && entries(&quadratic) < entries(&by_degree) {
            return quadratic;
        }
        by_degree
    }

    fn terms(&self) -> impl Iterator<Item = (Residue<M>, &[Power])> {
        let starts = std::iter::once(&0).chain(&self.ends);
        let powers = starts.zip(&self.ends).map(|(&start, &end)| &self.powers[start..end]);
        self.coefficients.iter().copied().zip(powers)
    }
}

/// `Vec::push` would free the old buffer unwiped when it grows.
fn push_secret<T: Copy + Zeroize>(items: &mut Zeroizing<Vec<T>>, item: T) {
    if items.len() == items.capacity() {
        let mut larger = Vec::with_capacity(2 * items.len() + 1);
        larger.extend_from_slice(items);
        *items = Zeroizing::new(larger);
    }
    items.push(item);
}

impl<M: Modulus> fmt::Debug for Polynomial<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Polynomial").field("variables", &self.degrees.len()).finish_non_exhaustive()
    }
}

/// A way to write a family of polynomials as y·(F·x).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decomposition {
    /// With m = ⌈√(degree + 1)⌉: x = (1, p, …, pᵐ⁻¹) and y = (1, pᵐ, p²ᵐ, …).
    Univariate {
        /// The highest exponent.
        degree: u64,
    },
    /// x and y hold the powers of the first and second variable. F is the transpose of the
    /// paper's (f_ij), which y·(F·x) needs.
    Bivariate {
        /// The highest exponent of variable 0.
        x_degree: u64,
        /// The highest exponent of variable 1.
        y_degree: u64,
    },
    /// Total degree at most 2: x = y = (1, p₁, …, pₙ), the 1 making room for lower terms.
    Quadratic {
        /// n.
        variables: usize,
    },
    /// y holds the monomials in the first variables and x those in the rest, cut where F is
    /// nearest to square. Exponents start at 0, where the paper's start at 1.
    Bounded {
        /// The highest exponent of each variable.
        degrees: Vec<u64>,
    },
}

impl Decomposition {
    /// The shape of F. It allocates nothing large, so check it against your limits first.
    ///
    /// # Errors
    /// [`Error::TooLarge`] if F could not be held.
    pub fn shape(&self) -> Result<Shape, Error> {
        let (rows, columns) = match self {
            Self::Univariate { degree } => (degree.isqrt() + 1, degree.isqrt() + 1),
            Self::Bivariate { x_degree, y_degree } => {
                (y_degree.saturating_add(1), x_degree.saturating_add(1))
            }
            Self::Quadratic { variables } => {
                let side = (*variables as u64).saturating_add(1);
                (side, side)
            }
            Self::Bounded { degrees } => {
                let (first, rest) = degrees.split_at(cut(degrees));
                (monomial_count(first), monomial_count(rest))
            }
        };
        let size = |count: u64| usize::try_from(count).map_err(|_| Error::TooLarge);
        let shape = Shape { rows: size(rows)?, columns: size(columns)? };
        shape.bytes::<Prime>()?;
        Ok(shape)
    }

    /// The number of coordinates of a point.
    pub fn variables(&self) -> usize {
        match self {
            Self::Univariate { .. } => 1,
            Self::Bivariate { .. } => 2,
            Self::Quadratic { variables } => *variables,
            Self::Bounded { degrees } => degrees.len(),
        }
    }

    /// F, to give to [`key_gen`](crate::key_gen).
    ///
    /// # Errors
    /// If F is too large, or a term has no place in it.
    pub fn matrix<M: Modulus>(&self, f: &Polynomial<M>) -> Result<Matrix<Prime<M>>, Error> {
        let within = |bounds: &[u64]| f.degrees.iter().zip(bounds).all(|(d, bound)| d <= bound);
        let fits = match self {
            Self::Univariate { degree } => within(&[*degree]),
            Self::Bivariate { x_degree, y_degree } => within(&[*x_degree, *y_degree]),
            Self::Quadratic { .. } => f.total_degree <= 2,
            Self::Bounded { degrees } => within(degrees),
        };
        if !fits || f.degrees.len() > self.variables() {
            return Err(Error::TermDoesNotFit);
        }

        let shape = self.shape()?;
        // Except in a quadratic, a term's place in row-major order is a sum of exponents
        // times strides. It is below rows × columns because every exponent is within bounds.
        let strides: Vec<usize> = match self {
            Self::Bounded { degrees } => {
                (1..=degrees.len()).map(|next| monomial_count(&degrees[next..]) as usize).collect()
            }
            _ => vec![1, shape.columns],
        };
        let mut matrix = Matrix::zero(shape)?;
        for (coefficient, powers) in f.terms() {
            let place = match (self, powers) {
                (Self::Quadratic { .. }, [(i, 1)]) => i + 1,
                (Self::Quadratic { .. }, [(i, _)]) => (i + 1) * shape.columns + i + 1,
                (Self::Quadratic { .. }, [(i, _), (j, _)]) => (i + 1) * shape.columns + j + 1,
                _ => powers.iter().map(|&(i, exponent)| strides[i] * exponent as usize).sum(),
            };
            let (row, column) = (place / shape.columns, place % shape.columns);
            matrix.set(row, column, matrix.get(row, column) + coefficient);
        }
        Ok(matrix)
    }

    /// The powers whose coefficient is F's entry at `row` and `column`, where F has this shape.
    #[doc(hidden)]
    pub fn powers(&self, shape: Shape, row: usize, column: usize) -> Vec<Power> {
        let mut place = (row * shape.columns + column) as u64;
        let mut powers = match self {
            Self::Univariate { .. } => vec![(0, place)],
            Self::Bivariate { .. } => vec![(0, column as u64), (1, row as u64)],
            Self::Quadratic { .. } if row == column => {
                Vec::from_iter(row.checked_sub(1).map(|i| (i, 2)))
            }
            Self::Quadratic { .. } => {
                [row, column].iter().flat_map(|at| Some((at.checked_sub(1)?, 1))).collect()
            }
            Self::Bounded { degrees } => {
                let digit = |(variable, degree): (usize, &u64)| {
                    let exponent = place % (degree + 1);
                    place /= degree + 1;
                    (variable, exponent)
                };
                degrees.iter().enumerate().rev().map(digit).collect()
            }
        };
        powers.retain(|&(_, exponent)| exponent > 0);
        powers.sort_unstable();
        powers
    }

    /// x, to give to [`prob_gen`](crate::prob_gen).
    ///
    /// # Errors
    /// If the point has the wrong number of coordinates, or F is too large.
    pub fn input<M: Modulus>(&self, point: &[Residue<M>]) -> Result<Input<Prime<M>>, Error> {
        Ok(Input::from_scalars(self.vectors(point)?.0.iter().copied()))
    }

    /// The second stage: f(point) = y·(F·x).
    ///
    /// # Errors
    /// If the point or the product does not fit.
    pub fn value<M: Modulus>(
        &self,
        point: &[Residue<M>],
        product: &Verified<Prime<M>>,
    ) -> Result<Residue<M>, Error> {
        let (_, y) = self.vectors(point)?;
        Error::check_size("rows", y.len(), product.elements().len())?;
        Ok(y.iter().zip(product.elements()).map(|(&y, u)| y * u).sum())
    }

    fn vectors<M: Modulus>(&self, point: &[Residue<M>]) -> Result<(Powers<M>, Powers<M>), Error> {
        Error::check_size("coordinates", self.variables(), point.len())?;
        let m = self.shape()?.columns as u64;
        Ok(match self {
            Self::Univariate { .. } => {
                (monomials(point, &[m - 1]), monomials(&[point[0].pow(m)], &[m - 1]))
            }
            Self::Bivariate { x_degree, y_degree } => {
                (monomials(&point[..1], &[*x_degree]), monomials(&point[1..], &[*y_degree]))
            }
            Self::Quadratic { .. } => {
                let x = Zeroizing::new([&[Residue::ONE], point].concat());
                (x.clone(), x)
            }
            Self::Bounded { degrees } => {
                let cut = cut(degrees);
                let y = monomials(&point[..cut], &degrees[..cut]);
                (monomials(&point[cut..], &degrees[cut..]), y)
            }
        })
    }
}

type Powers<M> = Zeroizing<Vec<Residue<M>>>;

/// Every monomial within `degrees` at `point`, the last variable's exponent counting fastest.
fn monomials<M: Modulus>(point: &[Residue<M>], degrees: &[u64]) -> Powers<M> {
    let mut all = Zeroizing::new(Vec::with_capacity(monomial_count(degrees) as usize));
    all.push(Residue::ONE);
    for (&coordinate, &degree) in point.iter().zip(degrees).rev() {
        for lower in 0..all.len() * degree as usize {
            let next = all[lower] * coordinate;
            all.push(next);
        }
    }
    all
}

/// Saturates, so that a count too large to hold fails the size check instead of wrapping.
fn monomial_count(degrees: &[u64]) -> u64 {
    degrees.iter().fold(1, |count, degree| count.saturating_mul(degree.saturating_add(1)))
}

/// How many variables go to y so that rows + columns is least.
fn cut(degrees: &[u64]) -> usize {
    let entries = monomial_count(degrees);
    let rows = degrees.iter().scan(1u64, |rows, degree| {
        *rows = rows.saturating_mul(degree.saturating_add(1));
        Some(*rows)
    });
    let cuts = std::iter::once(1).chain(rows).enumerate();
    cuts.min_by_key(|&(_, rows)| rows.saturating_add(entries / rows)).map_or(0, |(cut, _)| cut)
}
