//! Four honest servers as one function call, with fixed randomness so that a finding repeats.

use msvc_core::{Covering, Input, Matrix, Prime, Verified, compute, key_gen, prob_gen, verify};
use rand::SeedableRng;
use rand::rngs::StdRng;

pub fn rng() -> StdRng {
    StdRng::seed_from_u64(0)
}

/// The product by the four algorithms, which are the only way to a [`Verified`].
pub fn multiply(matrix: &Matrix<Prime>, input: &Input<Prime>) -> Verified<Prime> {
    let (covering, mut rng) = (Covering::four(), rng());
    let (shares, key) = key_gen(&covering, matrix, &mut rng).unwrap();
    let query = prob_gen(&covering, input, &mut rng);
    let answer = |seat| compute(&covering, seat, &shares.for_seat(seat), &query.for_seat(seat));
    let answers: Vec<_> = (0..covering.seats()).map(|seat| answer(seat).unwrap()).collect();
    verify(&key, query, &answers).unwrap()
}
