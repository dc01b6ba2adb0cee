//! Polynomials with named variables, on top of the core's decompositions.

use std::collections::HashMap;

use msvc_core::polynomial::Decomposition;
use msvc_core::{Prime, Residue, Shape, Verified};
use num_bigint::BigInt;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::exact::{Bound, Fraction};
use crate::Usage;

const FITS: &str = "the layout's decomposition has this many variables and this shape";

/// A polynomial's part of its manifest. The fields that it writes are those of format 1, and so
/// may not change.
#[derive(Clone, Serialize, Deserialize)]
pub struct Layout {
    pub variables: Vec<String>,
    form: Form,
    /// An extension has it, unless an earlier release made the manifest.
    #[serde(skip)]
    pub bound: Option<Bound>,
}

/// A [`Decomposition`] as it is stored.
#[derive(Clone, Serialize, Deserialize)]
enum Form {
    Univariate(u64),
    Bivariate(u64, u64),
    Quadratic,
    Bounded(Vec<u64>),
}

impl Layout {
    /// `degrees` has the highest exponent of each variable.
    pub fn new(
        variables: Vec<String>,
        decomposition: &Decomposition,
        degrees: Vec<u64>,
        bound: Bound,
    ) -> Self {
        let form = match *decomposition {
            Decomposition::Univariate { degree } => Form::Univariate(degree),
            Decomposition::Bivariate { x_degree, y_degree } => Form::Bivariate(x_degree, y_degree),
            Decomposition::Quadratic { .. } => Form::Quadratic,
            _ => Form::Bounded(degrees),
        };
        Self { variables, form, bound: Some(bound) }
    }

    pub fn fits(&self, shape: Shape) -> bool {
        let decomposition = self.decomposition();
        decomposition.shape() == Ok(shape) && decomposition.variables() == self.variables.len()
    }

    /// With `is_exact`, the values may be fractions, and the point is refused if its value could wrap.
    pub fn point(&self, values: &[(&str, &str)], is_exact: bool) -> Result<Point, Usage> {
        let named = self.variables.iter().zip(self.in_order(values)?);
        if !is_exact {
            let parse = |(name, text): (&String, &str)| {
                text.parse().map_err(|_| Usage::NotAnInteger(name.clone()))
            };
            return Ok(Point {
                coordinates: Zeroizing::new(named.map(parse).collect::<Result<_, _>>()?),
                denominator: None,
            });
        }
        let parse = |(name, text): (&String, _)| {
            Fraction::parse(text).ok_or_else(|| Usage::NotAFraction(name.clone()))
        };
        let point: Vec<_> = named.map(parse).collect::<Result<_, _>>()?;
        let degrees = match &self.form {
            Form::Univariate(degree) => vec![*degree],
            Form::Bivariate(x_degree, y_degree) => vec![*x_degree, *y_degree],
            Form::Quadratic => vec![2; point.len()],
            Form::Bounded(degrees) => degrees.clone(),
        };
        let denominator = self.bound.as_ref().ok_or(Usage::NoBound)?.denominator(&point, &degrees);
        let coordinates: Option<Vec<_>> = point.iter().map(Fraction::residue).collect();
        let (coordinates, denominator) =
            coordinates.zip(denominator).ok_or(Usage::ValueCouldWrap)?;
        Ok(Point { coordinates: Zeroizing::new(coordinates), denominator: Some(denominator) })
    }

    fn in_order<'a>(&self, values: &[(&str, &'a str)]) -> Result<Vec<&'a str>, Usage> {
        let places: HashMap<_, _> = self.variables.iter().map(String::as_str).zip(0..).collect();
        let mut texts = vec![None; self.variables.len()];
        for &(name, value) in values {
            let name = name.trim();
            let unknown =
                || Usage::UnknownVariable { name: name.into(), known: self.variables.clone() };
            let place: usize = *places.get(name).ok_or_else(unknown)?;
            if texts[place].replace(value.trim()).is_some() {
                return Err(Usage::RepeatedVariable(name.into()));
            }
        }
        let given = |(text, name): (Option<_>, &String)| {
            text.ok_or_else(|| Usage::MissingVariable { variable: name.clone() })
        };
        texts.into_iter().zip(&self.variables).map(given).collect()
    }

    pub fn input(&self, point: &Point) -> msvc_core::Input<Prime> {
        self.decomposition().input(&point.coordinates).expect(FITS)
    }

    /// In decimal, or as a fraction.
    pub fn value(&self, point: &Point, product: &Verified<Prime>) -> String {
        let value = self.decomposition().value(&point.coordinates, product).expect(FITS);
        point
            .denominator
            .as_ref()
            .map_or_else(|| value.to_string(), |below| Fraction::behind(value, below).to_string())
    }

    pub fn decomposition(&self) -> Decomposition {
        match self.form.clone() {
            Form::Univariate(degree) => Decomposition::Univariate { degree },
            Form::Bivariate(x_degree, y_degree) => Decomposition::Bivariate { x_degree, y_degree },
            Form::Quadratic => Decomposition::Quadratic { variables: self.variables.len() },
            Form::Bounded(degrees) => Decomposition::Bounded { degrees },
        }
    }
}

/// A secret point, with a value for every variable.
pub struct Point {
    coordinates: Zeroizing<Vec<Residue>>,
    /// For an exact value, what makes it whole.
    denominator: Option<BigInt>,
}
