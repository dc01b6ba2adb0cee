use pir_datasets::internal::read_polynomial;
use pir_datasets::{Error, Place};

use crate::{Dice, assert_has, file};

/// The variables, and each term as its signed coefficient and its powers.
fn parse(text: &str) -> Result<(Vec<String>, String), Error> {
    let product =
        |factors: &[String]| factors.iter().map(|n| n.parse::<u64>().unwrap()).product::<u64>();
    let mut terms = Vec::new();
    let variables = read_polynomial(file("p", text), None, |term| {
        let sign = if term.negative { '-' } else { '+' };
        terms.push(format!(
            "{sign}{}/{}{:?}",
            product(term.numerators),
            product(term.denominators),
            term.powers
        ));
        Ok::<(), Error>(())
    })?;
    Ok((variables, terms.join(" ")))
}

#[test]
fn every_spelling_gives_the_same_terms() {
    for text in [
        "25*x^2*y - 3/4*y + 7",
        "25*x**2*y - 3*y/4 + 7\n",
        "25x^2y-3/4y+7",
        "% a comment\n%12 = 25*x^2*y\n - 3/4*y + 7",
        "(%o1) (5*x)^2*y - 3*y/(2*2) + ((7))",
        "25 x^2 y - (3 y)/4 + 7",
        "+5^2*x*y*x + (-3/4)*y - -7*x^0",
        "25·x²·y \u{2212} 3/4×y + 7",
        "f(x, y) = 25*x^(2)*y\r\n  - 3/4*y +\r\n  7;\r\n",
        "f[x_, y_] := 25*x^{2}*y + 3/4*-y + 7:",
        "\u{feff}# note \\\np := 2\\\n5*x^2*y /* a\nb */ - 3/4*y (* c *) + 7 // d\n% e",
    ] {
        let (variables, terms) = parse(text).unwrap();
        assert_eq!(variables, ["x", "y"], "{text}");
        assert_eq!(terms, "+25/1[(0, 2), (1, 1)] -3/4[(1, 1)] +7/1[]", "{text}");
    }
}

#[test]
fn names_are_kept_in_order_of_appearance() {
    let (variables, _) =
        parse("x_1*x[1] + x[ 1 ] + a[1, 2] + xy + x_{10} + θ + x₁ + e\u{301} + é").unwrap();
    assert_eq!(variables, ["x_1", "x[1]", "a[1,2]", "xy", "x_{10}", "θ", "x₁", "é"]);
}

#[test]
fn faults_name_the_place_and_remedy() {
    for (text, place, remedy) in [
        ("x +\n 0,5*y", "line 2, column 2", "one point"),
        ("1.2.3*x", "line 1, column 1", "one point"),
        ("x^1.5", "line 1, column 3", "an exponent is a whole number"),
        ("x/0.0", "line 1, column 3", "divide only"),
        ("2e+1", "line 1, column 1", "put * before a variable"),
        ("1e5*x", "line 1, column 1", "write the number out"),
        ("x^1e6", "line 1, column 3", "write the number out"),
        ("2*(x + 1", "line 1, column 9", "a ) is missing"),
        ("(x + 1)^1000000", "line 1, column 7", "steps for expanding"),
        ("     2\n- 3 x  + 1", "line 1", "display2d:false"),
        ("x/(y + 1)", "line 1, column 3", "divide only"),
        ("x/(1 - 1)", "line 1, column 3", "divide only"),
        ("(2*x)^99999999999", "line 1, column 5", "digits for a coefficient"),
        ("(x^4)^9999999999999999999", "line 1, column 5", "64 bits"),
        (&"(".repeat(501), "line 1, column 501", "500 nested parentheses"),
        ("%1 = x\n%2 = y", "line 2, column 1", "one polynomial"),
        ("3*x\ny", "line 2, column 1", "between the lines"),
        ("1 000", "line 1, column 3", "an operator"),
        ("x^2^3", "line 1, column 4", "an operator"),
        ("x^-1", "line 1, column 3", "an exponent is"),
        ("x^18446744073709551616", "line 1, column 3", "an exponent is"),
        ("x^18446744073709551615*x", "line 1", "64 bits"),
        ("2^99999999999", "line 1, column 1", "1024 numbers"),
        ("1/x", "line 1, column 3", "divide only"),
        ("x/00", "line 1, column 3", "divide only"),
        ("x // 2", "line 1, column 4", "divide only"),
        ("x % 7", "line 1, column 3", "use numbers"),
        ("sin(x)", "line 1, column 4", "functions"),
        ("x^2 + 1 = 0", "line 1, column 9", "not an equation"),
        ("x; y", "line 1, column 4", "one polynomial"),
        ("x +", "line 1, column 4", "end of file"),
        ("x /* + y", "line 1, column 3", "close the comment"),
        ("# nothing", "line 1", "write a polynomial"),
    ] {
        let message = parse(text).unwrap_err().to_string();
        assert_has(&message, place);
        assert_has(&message, remedy);
    }
}

#[test]
fn a_million_terms_stream_from_one_line() {
    let text: String = (0..=1_000_000u64).map(|n| format!("+{}*x**{n}", n + 1)).collect();
    let (mut degree, mut last) = (0, None);
    read_polynomial(file("p", &text), None, |term| {
        assert_eq!(term.numerators, [(degree + 1).to_string()]);
        assert_eq!(term.powers.first().map_or(0, |power| power.1), degree);
        degree += 1;
        last = Some(term.place);
        Ok::<(), Error>(())
    })
    .unwrap();
    assert_eq!(degree, 1_000_001);
    assert_eq!(last, Some(Place { line: 1, column: text.rfind('+').unwrap() + 2 }));
}

const MODULUS: u64 = 1_000_000_007;

fn power(base: u64, exponent: u64) -> u64 {
    (0..64).rev().fold(1, |so_far, bit| {
        so_far * so_far % MODULUS * if exponent >> bit & 1 == 1 { base } else { 1 } % MODULUS
    })
}

/// The sum of the terms at x = 3 and y = 5.
fn value(text: &str) -> u64 {
    let product = |factors: &[String]| {
        let residue =
            |n: &String| n.bytes().fold(0, |r, d| (r * 10 + u64::from(d - b'0')) % MODULUS);
        factors.iter().map(residue).fold(1, |a, b| a * b % MODULUS)
    };
    let mut sum = 0;
    read_polynomial(file("p", format!("0*x*y + {text}")), None, |term| {
        let mut value = product(term.numerators) * power(product(term.denominators), MODULUS - 2);
        for &(variable, exponent) in term.powers {
            value = value % MODULUS * power([3, 5][variable], exponent);
        }
        sum = (sum + if term.negative { MODULUS - value % MODULUS } else { value }) % MODULUS;
        Ok::<(), Error>(())
    })
    .unwrap();
    sum
}

/// An expression, and its value worked out with no expanding.
fn expression(dice: &mut Dice, depth: usize) -> (String, u64) {
    let number = dice.below(9) as u64;
    if depth == 0 {
        return [("x".into(), 3), ("y".into(), 5), (number.to_string(), number)][dice.below(3)]
            .clone();
    }
    let ((a, left), (b, right)) = (expression(dice, depth - 1), expression(dice, depth - 1));
    match dice.below(5) {
        0 => (format!("{a} + {b}"), (left + right) % MODULUS),
        1 => (format!("{a} - ({b})"), (left + MODULUS - right) % MODULUS),
        2 => (format!("({a})({b})"), left * right % MODULUS),
        3 => (format!("-({a})^{}", number % 4), (MODULUS - power(left, number % 4)) % MODULUS),
        _ => (format!("({a})/({number} + 1)"), left * power(number + 1, MODULUS - 2) % MODULUS),
    }
}

#[test]
fn expanding_keeps_the_value() {
    let mut dice = Dice(12);
    for _ in 0..500 {
        let (text, expected) = expression(&mut dice, 4);
        assert_eq!(value(&text), expected, "{text}");
    }
    assert_eq!(value("(x + y)^300"), power(8, 300));
    let horner = format!("{}1{}", "(".repeat(500), ")*x + 1".repeat(500));
    assert_eq!(value(&horner), (0..=500).map(|n| power(3, n)).sum::<u64>() % MODULUS);
}
