//! A matrix dealt to honest seats, for tests to query.

use msvc_core::{
    Covering, Field, Input, Matrix, Query, Seat, Shape, Shares, VerificationKey, Verified, compute,
    key_gen, prob_gen, verify,
};
use rand::SeedableRng;
use rand::rngs::StdRng;

pub(crate) struct Session<F: Field> {
    pub(crate) covering: Covering,
    pub(crate) matrix: Matrix<F>,
    pub(crate) shares: Shares<F>,
    pub(crate) key: VerificationKey<F>,
    pub(crate) rng: StdRng,
}

impl<F: Field> Session<F> {
    pub(crate) fn new(covering: &Covering, matrix: Matrix<F>, seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let (shares, key) = key_gen(covering, &matrix, &mut rng).unwrap();
        Self { covering: covering.clone(), matrix, shares, key, rng }
    }

    pub(crate) fn random(covering: &Covering, rows: usize, columns: usize, seed: u64) -> Self {
        let matrix = Matrix::random(Shape { rows, columns }, &mut StdRng::seed_from_u64(!seed));
        Self::new(covering, matrix.unwrap(), seed)
    }

    pub(crate) fn random_input(&mut self) -> Input<F> {
        Input::random(self.matrix.shape().columns, &mut self.rng)
    }

    pub(crate) fn answers(&self, query: &Query<F>) -> Vec<Vec<u8>> {
        let answer = |seat| {
            compute(&self.covering, seat, &self.shares.for_seat(seat), &query.for_seat(seat))
        };
        (0..self.covering.seats()).map(|seat| answer(seat).unwrap()).collect()
    }

    pub(crate) fn ask(&mut self, input: &Input<F>) -> (Query<F>, Vec<Vec<u8>>) {
        let query = prob_gen(&self.covering, input, &mut self.rng);
        let answers = self.answers(&query);
        (query, answers)
    }

    pub(crate) fn product(&mut self, input: &Input<F>) -> Verified<F> {
        let (query, answers) = self.ask(input);
        verify(&self.key, query, &answers).unwrap()
    }
}

/// The three built-in coverings, and one with a ≠ b whose sets and products are out of order.
pub(crate) fn coverings() -> [Covering; 4] {
    let seats = vec![
        Seat::new(&[0], &[2, 1], &[(0, 1), (0, 2)]),
        Seat::new(&[0], &[0], &[(0, 0)]),
        Seat::new(&[1], &[1, 0], &[(1, 0)]),
        Seat::new(&[1], &[1, 2], &[(1, 2), (1, 1)]),
    ];
    [Covering::three(), Covering::four(), Covering::nine(), Covering::new(2, 3, seats).unwrap()]
}

pub(crate) fn to_bytes<F: Field>(product: &Verified<F>) -> Vec<u8> {
    let mut column =
        Matrix::<F>::zero(Shape { rows: product.elements().len(), columns: 1 }).unwrap();
    product.elements().enumerate().for_each(|(row, element)| column.set(row, 0, element));
    column.as_bytes().to_vec()
}
