//! The paper's experiment (its figures 5 and 6): computing F·x oneself, against outsourcing it.

use crypto_bigint::U256;
use crypto_bigint::modular::ConstMontyForm;
use msvc_core::{
    Backend, Covering, Input, Matrix, Prime, Shape, compute, key_gen, prob_gen, verify,
};
use rand::SeedableRng;
use serde::Serialize;

use super::kernels::{fastest, pool, readers};
use super::timing::{Contender, check, take_turns, timed};
use crate::failure::Failure;

const ROUNDS: usize = 9;

crypto_bigint::const_monty_params!(
    Q,
    U256,
    "b64000000000ff2f2200000085fd547fd8001f44b6b7f4b7c2bc818f7b6bef99"
);
type Monty = ConstMontyForm<Q, { U256::LIMBS }>;

/// Medians for one m = d, in milliseconds, on one thread.
#[derive(Serialize)]
pub(super) struct Row {
    pub(super) dimension: usize,
    /// A `crypto-bigint` multiplication and addition for each entry.
    pub(super) naive_ms: f64,
    /// Our kernel without vector instructions.
    pub(super) scalar_ms: f64,
    /// Our best kernel on this CPU, or the one that `PIR_BACKEND` names.
    pub(super) tuned_ms: f64,
    pub(super) read_ms: f64,
    /// ProbGen and Verify.
    pub(super) client_three_ms: f64,
    pub(super) client_four_ms: f64,
}

pub(super) fn measure(largest: usize) -> Result<Vec<Row>, Failure> {
    let mut dimensions: Vec<usize> =
        [1, 2, 5, 10, 15, 20, 25, 30].map(|part| (largest * part).div_ceil(30)).into();
    dimensions.dedup();
    dimensions.into_iter().map(measure_one).collect()
}

fn measure_one(dimension: usize) -> Result<Row, Failure> {
    const FITS: &str = "the shapes here agree";
    let mut rng = chacha20::ChaCha20Rng::seed_from_u64(1);
    let matrix = &Matrix::<Prime>::random(Shape { rows: dimension, columns: dimension }, &mut rng)
        .expect(FITS);
    let input = &Input::random(dimension, &mut rng);
    let (expected, pool) = (&naive(matrix, input), &pool(1)?);

    let kernel = |backend| -> Contender<'_> {
        Box::new(move || {
            let (took, products) =
                pool.install(|| timed(|| matrix.as_ref().multiply(&[input], backend)));
            check(products.is_ok_and(|products| products[0] == *expected)).map(|()| took)
        })
    };
    let client = |covering: Covering| -> Contender<'_> {
        let mut rng = chacha20::ChaCha20Rng::seed_from_u64(2);
        let (shares, key) = key_gen(&covering, matrix, &mut rng).expect(FITS);
        Box::new(move || {
            let (asking, query) = timed(|| prob_gen(&covering, input, &mut rng));
            let answer = |seat| {
                compute(&covering, seat, &shares.for_seat(seat), &query.for_seat(seat)).expect(FITS)
            };
            let answers: Vec<_> = (0..covering.seats()).map(answer).collect();
            let (checking, product) = timed(|| verify(&key, query, &answers));
            let product = product
                .map(|product| Vec::from_iter(product.elements().flat_map(|y| y.to_le_bytes())));
            check(product.is_ok_and(|product| product == *expected)).map(|()| asking + checking)
        })
    };
    let scalar = Backend::available().next().unwrap_or(Backend::best());
    let mut contenders: Vec<Contender<'_>> =
        vec![Box::new(|| Ok(timed(|| naive(matrix, input)).0))];
    contenders.extend([
        kernel(scalar),
        kernel(super::kernels::backend()?),
        client(Covering::three()),
        client(Covering::four()),
    ]);
    contenders.extend(readers(matrix.as_bytes(), pool));

    let times = take_turns(ROUNDS, contenders)?;
    let (&[naive_ms, scalar_ms, tuned_ms, client_three_ms, client_four_ms], reads) =
        times.split_first_chunk().expect(FITS);
    Ok(Row {
        dimension,
        naive_ms,
        scalar_ms,
        tuned_ms,
        read_ms: fastest(reads),
        client_three_ms,
        client_four_ms,
    })
}

/// Entries are taken as if in Montgomery form, which spares the loop any conversion: a product
/// with a converted x is then the plain product.
fn naive(matrix: &Matrix<Prime>, input: &Input<Prime>) -> Vec<u8> {
    let mut sums = vec![Monty::ZERO; matrix.shape().rows];
    for (column, x) in matrix.as_bytes().chunks(32 * sums.len()).zip(input.as_bytes().chunks(32)) {
        let x = Monty::new(&U256::from_le_slice(x));
        for (sum, entry) in sums.iter_mut().zip(column.as_chunks::<32>().0) {
            *sum += Monty::from_montgomery(U256::from_le_slice(entry)) * x;
        }
    }
    sums.iter().flat_map(|sum| <[u8; 32]>::from(sum.to_montgomery().to_le_bytes())).collect()
}
