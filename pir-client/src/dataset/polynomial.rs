//! From a file to the matrix of a polynomial's coefficients.

use msvc_core::polynomial::{Decomposition, Polynomial};
use msvc_core::{Matrix, Prime, Residue, Shape};
use pir_datasets::internal::{list_of_constants, read_polynomial};
use pir_datasets::{Input, Warning};
use pir_protocol::{Audience, FieldKind, Geometry, Scheme};
use pir_reader::Usage;
use pir_reader::internal::exact::Bound;
use pir_reader::internal::polynomial::Layout;
use pir_reader::internal::{ENTRIES, TERMS, VARIABLES};

use crate::Error;

/// How to read a polynomial.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PolynomialOptions {
    /// The text's encoding, such as `windows-1252`, where the one detected is wrong.
    pub encoding: Option<String>,
    /// Only [`Audience::Granted`] is possible. It must be named to replace a table that has another.
    pub audience: Option<Audience>,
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
    /// What the user should check.
    pub warnings: Vec<Warning>,
}

pub(super) fn read(
    input: Input,
    options: &PolynomialOptions,
) -> Result<(Layout, Matrix<Prime>, PolynomialSummary), Error> {
    let file = input.name().to_owned();
    let (mut polynomial, mut terms) = (Polynomial::new(), 0);
    let (mut degrees, mut total_degree, mut bound) = (Vec::new(), 0, Bound::default());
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
        bound.add(term.numerators, term.denominators, total);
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
    shape_within_limits(&decomposition).ok_or_else(too_large)?;
    let entries = decomposition.matrix(&polynomial).map_err(|_| too_large())?;
    let layout = Layout::new(variables.clone(), &decomposition, degrees, bound);
    let warnings = Vec::from_iter(list_of_constants(terms, &variables));
    Ok((layout, entries, PolynomialSummary { variables, terms, decomposition, warnings }))
}

fn product(integers: &[String]) -> Residue {
    let factors = integers.iter().map(|digits| digits.parse().expect("the parser gives digits"));
    factors.reduce(|product, factor| product * factor).unwrap_or(Residue::ONE)
}

fn shape_within_limits(decomposition: &Decomposition) -> Option<Shape> {
    let shape = decomposition.shape().ok().filter(|shape| shape.rows * shape.columns <= ENTRIES)?;
    Geometry::new(Scheme::default(), FieldKind::Prime, shape).is_ok().then_some(shape)
}
