//! A polynomial's text, whose value through the matrix must be the sum of its terms.

#![no_main]

use libfuzzer_sys::fuzz_target;
use msvc_core::Residue;
use msvc_core::polynomial::Polynomial;
use pir_client::fuzzing::{Layout, entries};
use pir_client::{Dataset, Input};
use pir_datasets::Error;
use pir_datasets::internal::read_polynomial;
use pir_fuzz::checks::assert_printable;
use pir_fuzz::servers::multiply;

/// Matrices of this many entries are legal, but a few bytes such as `x^30000000` make one of a
/// gigabyte. Larger ones are still tried, since they must be refused before they are allocated.
const SLOW_ENTRIES: std::ops::RangeInclusive<usize> = 1 << 10..=1 << 25;

fuzz_target!(|data: &[u8]| {
    let input = || Input::bytes("f", data.to_vec());
    let coordinate = |variable: usize| variable as u64 + 2;
    let product = |integers: &[String]| {
        integers.iter().fold(Residue::ONE, |product, digits| product * digits.parse().unwrap())
    };

    // One fraction, so that the oracle needs no inverse.
    let (mut above, mut below): (Residue, Residue) = (Residue::ZERO, Residue::ONE);
    let mut outline: Polynomial = Polynomial::new();
    let variables = read_polynomial::<Error>(input(), None, |term| {
        assert!(term.powers.is_sorted_by(|a, b| a.0 < b.0));
        let mut value = product(term.numerators);
        for &(variable, exponent) in term.powers {
            assert!(exponent > 0);
            value = value * Residue::from(coordinate(variable)).pow(exponent);
        }
        let divisor = product(term.denominators);
        above = above * divisor + below * if term.negative { -value } else { value };
        below = below * divisor;
        outline.add_term(1, term.powers);
        Ok(())
    });
    let shape = outline.smallest_decomposition().shape();
    let size = shape.map_or(usize::MAX, |shape| shape.rows * shape.columns);
    if SLOW_ENTRIES.contains(&size) {
        return;
    }

    let dataset = match Dataset::polynomial(input(), &Default::default()) {
        Ok(dataset) => dataset,
        Err(error) => {
            let has_cause = variables.is_err() || below == Residue::ZERO;
            assert!(has_cause || size > *SLOW_ENTRIES.end(), "{error}");
            return assert_printable(error);
        }
    };
    assert!(size < *SLOW_ENTRIES.start());
    let variables = variables.unwrap();
    variables.iter().for_each(assert_printable);
    let values: Vec<_> = (0..variables.len()).map(|index| coordinate(index).to_string()).collect();
    let point: Vec<_> = variables.iter().zip(&values).map(|(n, v)| (&n[..], &v[..])).collect();
    let layout = Layout::of(&dataset).unwrap();
    let value = layout.evaluate(&point, |input| multiply(&entries(dataset), input)).unwrap();
    assert!(value * below == above);
});
