//! Values over real servers, against plain big integers.

use num_bigint::BigInt;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::matrices::{q, random, residue};
use crate::rig::Rig;

/// A coefficient, and each variable's number with its exponent.
type Term = (BigInt, Vec<(usize, u64)>);

fn check(rig: &Rig, terms: &[Term], variables: usize, form: &str, rng: &mut StdRng) {
    let text = terms.iter().map(|(coefficient, powers)| {
        let powers = powers.iter().map(|(variable, exponent)| format!("*v{variable}^{exponent}"));
        format!("{coefficient:+}{}\n", String::from_iter(powers))
    });
    rig.write("f.txt", String::from_iter(text));
    let point: Vec<_> = (0..variables).map(|_| random(33, rng)).collect();
    let value = |(coefficient, powers): &Term| -> BigInt {
        let power =
            |&(variable, exponent): &(usize, u64)| point[variable].modpow(&exponent.into(), &q());
        coefficient * powers.iter().map(power).product::<BigInt>()
    };
    let expected = residue(&terms.iter().map(value).sum()) + "\n";
    let words: String =
        point.iter().enumerate().rev().map(|(at, x)| format!(" v{at}={x}")).collect();
    for scheme in ["three", "four", "nine"] {
        let loaded = rig.run(&format!("poly load f.txt --name f --scheme {scheme}"));
        assert!(loaded.stderr.contains(form), "{loaded:?}");
        assert_eq!(rig.run(&format!("poly eval f {words}")).ok(), expected, "{form}, {scheme}");
    }
    rig.write("exported.txt", rig.run("export f").ok());
    rig.run("poly load exported.txt --name g").ok();
    assert_eq!(rig.run(&format!("poly eval g {words}")).ok(), expected, "{form}, exported");
}

#[test]
fn each_decomposition_is_exact_for_every_scheme() {
    let (rig, rng) = (Rig::new(9), &mut StdRng::seed_from_u64(1));
    let mut terms = |powers: Vec<Vec<(usize, u64)>>| -> Vec<Term> {
        powers.into_iter().map(|powers| (random(33, rng), powers)).collect()
    };
    let mut places = StdRng::seed_from_u64(2);
    let mut below = |limit: u64| places.random_range(0..limit);

    let constant = terms(vec![vec![]]);
    let exponents = [0, 1, 1_000_000].into_iter().chain((0..200).map(|_| below(1_000_000)));
    let univariate = terms(exponents.map(|exponent| vec![(0, exponent)]).collect());
    let bivariate = terms((0..24).map(|at| vec![(0, at / 3), (1, at % 3)]).collect());
    let pairs = (0..1000).flat_map(|at| [vec![(at, 1), (below(1000) as usize, 1)], vec![(at, 1)]]);
    let quadratic = terms(pairs.chain([vec![]]).collect());
    let bounded = terms(
        (0..60).map(|_| Vec::from_iter((0..5).map(|at| (at, below(2 + at as u64))))).collect(),
    );

    check(&rig, &constant, 0, "form", rng);
    check(&rig, &univariate, 1, "univariate, of degree 1,000,000", rng);
    check(&rig, &bivariate, 2, "bivariate, of degrees 7 and 2", rng);
    check(&rig, &quadratic, 1000, "quadratic", rng);
    check(&rig, &bounded, 5, "bounded degree", rng);
}

#[test]
fn an_exact_value_is_given_up_to_the_fields_bound_and_no_further() {
    let rig = Rig::new(4);
    let load = |text: &str| {
        rig.write("f.txt", text);
        rig.run("poly load f.txt --name f").stderr
    };
    let exact = |words: &str| rig.run(&format!("poly eval f --exact {words}"));
    load("-x");
    let half: BigInt = q() / 2;
    assert_eq!(exact(&format!("x={half}")).ok(), format!("-{half}\n"));
    assert!(exact(&format!("x={}", half + 1)).fails(2).contains("wrap"));
    load("x^30");
    assert!(exact("x=1000").fails(2).contains("wrap"));
    assert!(exact("x=1/0").fails(2).contains("is not a number"));
    load("x^1000000 + .25e1 x/0.5 - 1e-02");
    assert_eq!(exact("x=-1").ok(), "-4.01\n");
    assert_eq!(rig.run("export f").ok(), "- 0.01\n+ 5*x\n+ 1*x^1000000\n");
    load("x/3");
    assert_eq!([exact("x=-2").ok(), exact("x=-2 --digits 3").ok()], ["-2/3\n", "-0.667\n"]);
    assert!(load("1\n-2\n-3\n").contains("if they are coefficients"));
}
