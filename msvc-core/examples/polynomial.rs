//! Evaluates secret polynomials at secret points, one for each of the four decompositions.

use msvc_core::polynomial::{Polynomial, Power};
use msvc_core::{Covering, Error, Residue, compute, key_gen, prob_gen, verify};

// Variables are numbered from 0.
const X: usize = 0;
const Y: usize = 1;
const Z: usize = 2;

fn main() -> Result<(), Error> {
    evaluate("x^100 - 1", &[(1, &[(X, 100)]), (-1, &[])], &[2])?;
    evaluate("5x^2y - 3y + 7", &[(5, &[(X, 2), (Y, 1)]), (-3, &[(Y, 1)]), (7, &[])], &[2, 10])?;
    evaluate("x^2 + y^2 - z^2", &[(1, &[(X, 2)]), (1, &[(Y, 2)]), (-1, &[(Z, 2)])], &[3, 4, 5])?;
    evaluate("x^3yz^2 - 4z", &[(1, &[(X, 3), (Y, 1), (Z, 2)]), (-4, &[(Z, 1)])], &[2, -1, 3])
}

fn evaluate(name: &str, terms: &[(i64, &[Power])], at: &[i64]) -> Result<(), Error> {
    let mut rng = rand::rng();
    let covering = Covering::three();

    // The coefficients become a matrix, which is shared like any other.
    let mut f: Polynomial = Polynomial::new();
    for &(coefficient, powers) in terms {
        f.add_term(coefficient, powers);
    }
    let form = f.smallest_decomposition();
    let (shares, key) = key_gen(&covering, &form.matrix(&f)?, &mut rng)?;

    // The servers do the large product. One short inner product is left for the client.
    let point: Vec<Residue> = at.iter().map(|&coordinate| coordinate.into()).collect();
    let query = prob_gen(&covering, &form.input(&point)?, &mut rng);
    let answers = (0..covering.seats())
        .map(|seat| compute(&covering, seat, &shares.for_seat(seat), &query.for_seat(seat)))
        .collect::<Result<Vec<_>, _>>()?;
    let value = form.value(&point, &verify(&key, query, &answers)?)?;

    println!("{name} at {at:?} is {}", value.to_signed_string());
    println!("    as {form:?}, a {} matrix", form.shape()?);
    Ok(())
}
