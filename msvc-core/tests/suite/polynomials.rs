//! The four decompositions against term-by-term evaluation in big integers.

use msvc_core::polynomial::{Decomposition, Polynomial, Power};
use msvc_core::{Covering, Error, Input, Prime, Q256, Residue, Shape};
use num_bigint::BigUint;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::reference::{big, q};
use crate::session::{Session, coverings};

type Term = (i64, Vec<Power>);

#[test]
fn univariate_degrees_around_a_square() {
    for degree in [0, 1, 2, 3, 4, 8, 9, 15, 16, 99] {
        let terms: Vec<Term> = (0..=degree).map(|e| (e as i64 * 7 - 20, vec![(0, e)])).collect();
        check(&coverings(), &terms, &Decomposition::Univariate { degree });
    }
}

#[test]
fn univariate_of_degree_a_million() {
    let mut rng = StdRng::seed_from_u64(14);
    let coefficients: Vec<u64> = (0..=1_000_000).map(|_| rng.random()).collect();
    let mut f = Polynomial::new();
    (0..).zip(&coefficients).for_each(|(exponent, &c)| f.add_term(c, &[(0, exponent)]));
    let form = f.smallest_decomposition();
    assert_eq!(form.shape(), Ok(Shape { rows: 1001, columns: 1001 }));

    let point = random_point(1);
    let (p, q) = (big(point[0]), q::<Q256>());
    let horner = coefficients.iter().rev().fold(BigUint::ZERO, |sum, &c| (sum * &p + c) % &q);
    assert_eq!(outsourced(&Covering::four(), &f, &form, &point), horner);
}

/// With F the wrong way round, the square case gives f(y, x) and the others do not fit.
#[test]
fn asymmetric_bivariate() {
    for (x_degree, y_degree) in [(3, 3), (5, 2), (1, 6), (0, 4), (4, 0)] {
        let powers = (0..=x_degree).flat_map(|i| (0..=y_degree).map(move |j| vec![(0, i), (1, j)]));
        let terms: Vec<Term> = (-3..).zip(powers).collect();
        check(&coverings(), &terms, &Decomposition::Bivariate { x_degree, y_degree });
    }
}

#[test]
fn quadratic_in_a_thousand_variables_with_linear_and_constant_terms() {
    let mut rng = StdRng::seed_from_u64(15);
    let mut terms: Vec<Term> = vec![(-7, vec![])];
    for i in 0..1000 {
        let other = rng.random_range(0..1000);
        let powers = [vec![(i, 1)], vec![(i, 2)], vec![(i, 1), (other, 1)], vec![(999, 1), (i, 1)]];
        terms.extend(powers.map(|powers| (rng.random(), powers)));
    }
    let form = Decomposition::Quadratic { variables: 1000 };
    assert_eq!(polynomial(&terms).smallest_decomposition(), form);
    check(&[Covering::four()], &terms, &form);
}

#[test]
fn bounded_degree_in_each_variable() {
    let mut rng = StdRng::seed_from_u64(16);
    for degrees in [vec![], vec![5], vec![2, 0, 3], vec![1, 4, 2, 3], vec![1; 7], vec![0, 9, 0]] {
        let mut terms: Vec<Term> =
            vec![(11, vec![]), (-1, degrees.iter().copied().enumerate().collect())];
        for _ in 0..50 {
            let powers =
                degrees.iter().map(|&degree| rng.random_range(0..=degree)).enumerate().collect();
            terms.push((rng.random(), powers));
        }
        check(&coverings(), &terms, &Decomposition::Bounded { degrees });
    }
}

#[test]
fn repeated_terms_and_variables_add_up_in_every_form() {
    let terms =
        [(2, vec![(0, 1), (0, 1)]), (3, vec![(0, 2)]), (5, vec![(0, 0)]), (-1, vec![(0, 1)])];
    for form in [
        Decomposition::Univariate { degree: 7 },
        Decomposition::Bivariate { x_degree: 2, y_degree: 1 },
        Decomposition::Quadratic { variables: 3 },
        Decomposition::Bounded { degrees: vec![3, 1, 1] },
    ] {
        check(&coverings(), &terms, &form);
        check(&coverings(), &[], &form);
    }
}

#[test]
fn the_smallest_decomposition_is_chosen() {
    let smallest = |powers: &[&[Power]]| {
        let terms: Vec<Term> = powers.iter().map(|powers| (1, powers.to_vec())).collect();
        polynomial(&terms).smallest_decomposition()
    };
    assert_eq!(smallest(&[]).shape(), Ok(Shape { rows: 1, columns: 1 }));
    assert_eq!(smallest(&[&[(0, 9)]]), Decomposition::Univariate { degree: 9 });
    assert_eq!(
        smallest(&[&[(0, 2), (1, 1)]]),
        Decomposition::Bivariate { x_degree: 2, y_degree: 1 }
    );
    assert_eq!(
        smallest(&[&[(0, 2)], &[(1, 2)], &[(2, 2)]]),
        Decomposition::Quadratic { variables: 3 }
    );
    assert_eq!(
        smallest(&[&[(0, 1), (1, 1)], &[(2, 1)]]),
        Decomposition::Bounded { degrees: vec![1; 3] }
    );
    let cube = smallest(&[&[(0, 3), (1, 3), (2, 3), (3, 3)]]);
    assert_eq!(cube.shape(), Ok(Shape { rows: 16, columns: 16 }));
}

#[test]
fn what_does_not_fit_is_refused() {
    let f = polynomial(&[(1, vec![(0, 2), (1, 1)])]);
    for form in [
        Decomposition::Univariate { degree: 9 },
        Decomposition::Bivariate { x_degree: 1, y_degree: 2 },
        Decomposition::Quadratic { variables: 2 },
        Decomposition::Bounded { degrees: vec![2, 0, 5] },
    ] {
        assert_eq!(form.matrix(&f).err(), Some(Error::TermDoesNotFit));
        assert!(matches!(form.input(&random_point(4)), Err(Error::Size { found: 4, .. })));
    }
    for form in [
        Decomposition::Univariate { degree: u64::MAX },
        Decomposition::Bivariate { x_degree: u64::MAX, y_degree: 0 },
        Decomposition::Quadratic { variables: usize::MAX },
        Decomposition::Bounded { degrees: vec![1; 64] },
        Decomposition::Bounded { degrees: vec![u64::MAX; 3] },
    ] {
        assert_eq!(form.shape(), Err(Error::TooLarge));
        assert_eq!(form.matrix(&Polynomial::<Q256>::new()).err(), Some(Error::TooLarge));
    }
}

fn check(coverings: &[Covering], terms: &[Term], form: &Decomposition) {
    let (point, q) = (random_point(form.variables()), q::<Q256>());
    let term = |(coefficient, powers): &Term| {
        let size = BigUint::from(coefficient.unsigned_abs());
        let coefficient = if *coefficient < 0 { &q - size } else { size };
        let power = |&(i, exponent): &Power| big(point[i]).pow(exponent as u32);
        coefficient * powers.iter().map(power).product::<BigUint>()
    };
    let expected = terms.iter().map(term).sum::<BigUint>() % &q;
    for covering in coverings {
        assert_eq!(outsourced(covering, &polynomial(terms), form, &point), expected, "{form:?}");
    }
}

fn outsourced(
    covering: &Covering,
    f: &Polynomial,
    form: &Decomposition,
    point: &[Residue],
) -> BigUint {
    let mut session = Session::new(covering, form.matrix(f).unwrap(), 17);
    big(form.value(point, &session.product(&form.input(point).unwrap())).unwrap())
}

fn polynomial(terms: &[Term]) -> Polynomial {
    let mut f = Polynomial::new();
    terms.iter().for_each(|(coefficient, powers)| f.add_term(*coefficient, powers));
    f
}

fn random_point(variables: usize) -> Vec<Residue> {
    let input = Input::<Prime>::random(variables, &mut StdRng::seed_from_u64(18));
    input
        .as_bytes()
        .as_chunks()
        .0
        .iter()
        .map(|&bytes| Residue::from_le_bytes(bytes).unwrap())
        .collect()
}
