//! Polynomials with named variables, on top of the core's decompositions.

use std::collections::HashMap;

use msvc_core::polynomial::{Decomposition, Polynomial};
use msvc_core::{Prime, Residue, Shape, Verified};
use pir_datasets::{Input, read_polynomial};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::dataset::Entries;
use crate::manifest::Content;
use crate::{Dataset, Error, FieldKind, Geometry, Scheme, Summary, Usage, matrix};

pub(crate) const TERMS: u64 = 1 << 24;
pub(crate) const VARIABLES: usize = 1 << 13;

const FITS: &str = "the layout's decomposition has this many variables and this shape";

/// How to read a polynomial.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PolynomialOptions {
    /// The text's encoding, such as `windows-1252`, where the one detected is wrong.
    pub encoding: Option<String>,
}

/// What a polynomial's file holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PolynomialSummary {
    /// The variables, in order of first appearance.
    pub variables: Vec<String>,
    /// How many terms were written.
    pub terms: u64,
    /// The smallest decomposition that fits.
    pub decomposition: Decomposition,
}

/// A polynomial's part of its manifest.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Layout {
    variables: Vec<String>,
    form: Form,
}

/// A [`Decomposition`] as it is stored.
#[derive(Clone, Serialize, Deserialize)]
enum Form {
    Univariate(u64),
    Bivariate(u64, u64),
    Quadratic,
    Bounded(Vec<u64>),
}

pub(crate) fn read(input: Input, options: &PolynomialOptions) -> Result<Dataset, Error> {
    let file = input.name().to_owned();
    let (mut polynomial, mut terms) = (Polynomial::new(), 0);
    let (mut degrees, mut total_degree) = (Vec::new(), 0);
    let variables = read_polynomial::<Error>(input, options.encoding.as_deref(), |term| {
        let too_large = || Usage::PolynomialTooLarge { file: file.clone(), place: term.place };
        terms += 1;
        if terms > TERMS || term.powers.iter().any(|&(variable, _)| variable >= VARIABLES) {
            return Err(too_large().into());
        }
        let mut coefficient = product(term.numerators);
        if !term.denominators.is_empty() {
            let by_zero = || Usage::DividesByZero { file: file.clone(), place: term.place };
            coefficient = coefficient * product(term.denominators).invert().ok_or_else(by_zero)?;
        }
        polynomial.add_term(if term.negative { -coefficient } else { coefficient }, term.powers);

        // The shape is checked whenever it can have grown, so that the error names the term.
        let total = term.powers.iter().fold(0u64, |total, power| total.saturating_add(power.1));
        let mut has_grown = total > total_degree;
        total_degree = total_degree.max(total);
        for &(variable, exponent) in term.powers {
            has_grown |= degrees.get(variable).is_none_or(|&degree| exponent > degree);
            degrees.resize(degrees.len().max(variable + 1), 0);
            degrees[variable] = degrees[variable].max(exponent);
        }
        if has_grown && shape_within_limits(&polynomial.smallest_decomposition()).is_none() {
            return Err(too_large().into());
        }
        Ok(())
    })?;

    // A variable that has only the exponent 0 is in no term, and still takes a value.
    degrees.resize(variables.len(), 0);
    if let Some(last) = variables.len().checked_sub(1) {
        polynomial.add_term(Residue::ZERO, &[(last, 0)]);
    }
    let decomposition = polynomial.smallest_decomposition();
    let too_large = || Usage::TooLarge(pir_protocol::InvalidValue::Geometry);
    let shape = shape_within_limits(&decomposition).ok_or_else(too_large)?;
    let entries = decomposition.matrix(&polynomial).map_err(|_| too_large())?;
    let form = match decomposition.clone() {
        Decomposition::Univariate { degree } => Form::Univariate(degree),
        Decomposition::Bivariate { x_degree, y_degree } => Form::Bivariate(x_degree, y_degree),
        Decomposition::Quadratic { .. } => Form::Quadratic,
        _ => Form::Bounded(degrees),
    };
    Ok(Dataset {
        field: FieldKind::Prime,
        shape,
        content: Content::Polynomial(Layout { variables: variables.clone(), form }),
        entries: Entries::Polynomial(entries),
        summary: Summary::Polynomial(PolynomialSummary { variables, terms, decomposition }),
    })
}

fn product(integers: &[String]) -> Residue {
    let factors = integers.iter().map(|digits| digits.parse().expect("the parser gives digits"));
    factors.reduce(|product, factor| product * factor).unwrap_or(Residue::ONE)
}

fn shape_within_limits(decomposition: &Decomposition) -> Option<Shape> {
    let shape =
        decomposition.shape().ok().filter(|shape| shape.rows * shape.columns <= matrix::ENTRIES)?;
    Geometry::new(Scheme::default(), FieldKind::Prime, shape).is_ok().then_some(shape)
}

impl Layout {
    pub(crate) fn fits(&self, shape: Shape) -> bool {
        let decomposition = self.decomposition();
        decomposition.shape() == Ok(shape) && decomposition.variables() == self.variables.len()
    }

    /// Puts named values in the order of the variables.
    pub(crate) fn point(&self, values: &[(&str, &str)]) -> Result<Point, Usage> {
        let places: HashMap<_, _> = self.variables.iter().map(String::as_str).zip(0..).collect();
        let mut coordinates = Zeroizing::new(vec![Residue::ZERO; self.variables.len()]);
        let mut is_given = vec![false; self.variables.len()];
        for &(name, value) in values {
            let name = name.trim();
            let unknown =
                || Usage::UnknownVariable { name: name.into(), known: self.variables.clone() };
            let place: usize = *places.get(name).ok_or_else(unknown)?;
            if std::mem::replace(&mut is_given[place], true) {
                return Err(Usage::RepeatedVariable(name.into()));
            }
            coordinates[place] =
                value.trim().parse().map_err(|_| Usage::NotAnInteger(name.into()))?;
        }
        match is_given.iter().position(|is_given| !is_given) {
            Some(place) => Err(Usage::MissingVariable { variable: self.variables[place].clone() }),
            None => Ok(Point { decomposition: self.decomposition(), coordinates }),
        }
    }

    fn decomposition(&self) -> Decomposition {
        match self.form.clone() {
            Form::Univariate(degree) => Decomposition::Univariate { degree },
            Form::Bivariate(x_degree, y_degree) => Decomposition::Bivariate { x_degree, y_degree },
            Form::Quadratic => Decomposition::Quadratic { variables: self.variables.len() },
            Form::Bounded(degrees) => Decomposition::Bounded { degrees },
        }
    }
}

/// A secret point, with a value for every variable.
pub(crate) struct Point {
    decomposition: Decomposition,
    coordinates: Zeroizing<Vec<Residue>>,
}

impl Point {
    pub(crate) fn input(&self) -> msvc_core::Input<Prime> {
        self.decomposition.input(&self.coordinates).expect(FITS)
    }

    pub(crate) fn value(&self, product: &Verified<Prime>) -> Residue {
        self.decomposition.value(&self.coordinates, product).expect(FITS)
    }
}
