//! KeyGen, ProbGen, Compute and Verify with honest seats, for every covering and field.

use msvc_core::{
    Backend, Binary, Covering, Error, Input, KeyBuilder, Matrix, MatrixRef, Prime, Shape, compute,
    compute_batch, key_gen, prob_gen, split, verify,
};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::reference::{Carmichael, Nine, Plain, Pseudoprime, Q3, Top};
use crate::session::{Session, coverings, to_bytes};

#[test]
fn the_verified_product_is_the_plain_product() {
    fn run<F: Plain>() {
        for covering in coverings() {
            for (rows, columns) in [(1, 1), (1, 9), (9, 1), (13, 70), (40, 17)] {
                let mut session = Session::<F>::random(&covering, rows, columns, 1);
                let x = session.random_input();
                let expected = F::product(session.matrix.as_bytes(), rows, x.as_bytes());
                assert_eq!(to_bytes(&session.product(&x)), expected, "{rows} × {columns}");
            }
        }
    }
    run::<Binary>();
    run::<Prime>();
    run::<Prime<Top>>();
    run::<Prime<Q3>>();
}

#[test]
fn shares_add_up_and_the_key_is_r_then_r_times_each_share() {
    fn run<F: Plain>(rows: usize, columns: usize) {
        let (covering, shape) = (Covering::nine(), Shape { rows, columns });
        let mut rng = StdRng::seed_from_u64(2);
        let matrix = Matrix::<F>::random(shape, &mut rng).unwrap();
        let shares = split(&covering, matrix.clone(), &mut rng);
        let sum = F::sum(&F::sum(shares[0].as_bytes(), shares[1].as_bytes()), shares[2].as_bytes());
        assert!(sum == matrix.as_bytes());
        let mut joined = Matrix::<F>::zero(shape).unwrap();
        shares.iter().for_each(|share| joined.add(share.as_ref()).unwrap());
        assert!(joined.as_bytes() == matrix.as_bytes());

        let height = rows * F::ELEMENT_BYTES;
        let mut builder = KeyBuilder::<F>::new(&covering, shape, &mut rng).unwrap();
        for (u, share) in shares.iter().enumerate().rev() {
            for run in share.as_bytes().chunks((5 + 100 * u) * height) {
                let shape = Shape { rows, columns: run.len() / height };
                builder.absorb(u, MatrixRef::new(shape, run).unwrap()).unwrap();
            }
        }
        let key = builder.finish().unwrap();
        let (r, s) = key.as_bytes().split_at(height);
        let all_columns = shares.iter().flat_map(|share| share.as_bytes().chunks(height));
        assert!(
            s == all_columns.flat_map(|column| F::inner_product(r, column)).collect::<Vec<_>>()
        );
        assert!(shares.iter().enumerate().all(|(u, share)| key.matches_share(
            u,
            0,
            share.as_ref()
        )));
    }
    for (rows, columns) in [(1, 1), (19, 23), (130, 211)] {
        run::<Binary>(rows, columns);
        run::<Prime>(rows, columns);
    }
}

#[test]
fn a_key_matches_only_its_own_columns_in_their_places() {
    fn run<F: Plain>() {
        let session = Session::<F>::random(&Covering::four(), 5, 8, 3);
        let (share, height) = (session.shares.for_seat(0)[0].as_bytes(), 5 * F::ELEMENT_BYTES);
        let matches = |u, first, rows, bytes: &[u8]| {
            let shape = Shape { rows, columns: bytes.len() / rows / F::ELEMENT_BYTES };
            session.key.matches_share(u, first, MatrixRef::stored(shape, bytes).unwrap())
        };
        let tail = &share[6 * height..];
        assert!(matches(0, 6, 5, tail));
        for (u, first, rows) in [(1, 6, 5), (2, 6, 5), (0, 5, 5), (0, 7, 5), (0, 6, 10)] {
            assert!(!matches(u, first, rows, tail));
        }
        assert!(!matches(0, usize::MAX, 5, tail));
        for byte in 0..share.len() {
            let mut spoiled = share.to_vec();
            spoiled[byte] ^= 0x80;
            assert!(!matches(0, 0, 5, &spoiled), "byte {byte}");
        }
    }
    run::<Binary>();
    run::<Prime>();
}

#[test]
fn a_batch_holds_each_seats_products_in_order() {
    fn run<F: Plain>() {
        for covering in coverings() {
            let mut session = Session::<F>::random(&covering, 9, 11, 4);
            let x = session.random_input();
            let queries: Vec<_> =
                (0..7).map(|_| prob_gen(&covering, &x, &mut session.rng)).collect();
            for index in 0..covering.seats() {
                let (seat, shares) = (covering.seat(index), session.shares.for_seat(index));
                let sent: Vec<_> = queries.iter().map(|query| query.for_seat(index)).collect();
                let sent: Vec<_> = sent.iter().map(Vec::as_slice).collect();
                let plain = |inputs: &&[&Input<F>]| {
                    let at = |set: &[usize], share| set.iter().position(|&s| s == share).unwrap();
                    let products = seat.products().iter().flat_map(|&(u, v)| {
                        let share = shares[at(seat.matrix_shares(), u)].as_bytes();
                        F::product(share, 9, inputs[at(seat.input_shares(), v)].as_bytes())
                    });
                    products.collect::<Vec<_>>()
                };
                let expected: Vec<_> = sent.iter().map(plain).collect();
                for backend in Backend::available() {
                    let answers = compute_batch(&covering, index, &shares, &sent, backend);
                    assert!(answers.unwrap() == expected, "{backend}, seat {index}");
                }
            }
        }
    }
    run::<Binary>();
    run::<Prime>();
}

#[test]
fn things_that_do_not_fit_are_the_callers_error() {
    let size = |what, expected, found| Some(Error::Size { what, expected, found });
    let range = |what, index, len| Some(Error::OutOfRange { what, index, len });
    let four = Covering::four();
    let mut session = Session::<Prime>::random(&four, 2, 3, 5);
    let (x, long) = (session.random_input(), Input::from_scalars([1, 2, 3, 4]));

    let (query, answers) = session.ask(&x);
    assert_eq!(verify(&session.key, query, &answers[..3]).err(), size("answers", 4, 3));
    let query = prob_gen(&four, &long, &mut session.rng);
    assert_eq!(verify(&session.key, query, &answers).err(), size("input entries", 3, 4));
    let query = prob_gen(&Covering::three(), &x, &mut session.rng);
    assert_eq!(verify(&session.key, query, &answers[..3]).err(), size("matrix shares", 3, 2));

    let shares = session.shares.for_seat(0);
    assert_eq!(compute(&four, 4, &shares, &[&x]).err(), range("seat", 4, 4));
    assert_eq!(compute(&four, 0, &[], &[&x]).err(), size("matrix shares", 1, 0));
    assert_eq!(compute(&four, 0, &shares, &[&x, &x]).err(), size("input shares", 1, 2));
    assert_eq!(compute(&four, 0, &shares, &[&long]).err(), size("input entries", 3, 4));
    let tall = Matrix::zero(Shape { rows: 4, columns: 3 }).unwrap();
    let mixed = compute(&Covering::three(), 0, &[shares[0], tall.as_ref()], &[&x, &x]);
    assert_eq!(mixed.err(), size("rows", 2, 4));

    let mut builder = KeyBuilder::new(&four, shares[0].shape(), &mut session.rng).unwrap();
    assert_eq!(builder.absorb(2, shares[0]).err(), range("share", 2, 2));
    assert_eq!(builder.absorb(0, tall.as_ref()).err(), size("rows", 2, 4));
    assert_eq!(builder.absorb(0, shares[0]), Ok(()));
    assert_eq!(builder.absorb(0, shares[0]).err(), range("column", 5, 3));
    assert_eq!(builder.finish().err(), size("columns", 3, 0));
}

#[test]
fn a_composite_modulus_is_refused() {
    fn refusal<F: Plain>() -> Option<Error> {
        let matrix = Matrix::<F>::zero(Shape { rows: 1, columns: 1 }).unwrap();
        key_gen(&Covering::four(), &matrix, &mut StdRng::seed_from_u64(6)).err()
    }
    assert_eq!(refusal::<Prime<Nine>>(), Some(Error::CompositeModulus));
    assert_eq!(refusal::<Prime<Carmichael>>(), Some(Error::CompositeModulus));
    assert_eq!(refusal::<Prime<Pseudoprime>>(), Some(Error::CompositeModulus));
}
