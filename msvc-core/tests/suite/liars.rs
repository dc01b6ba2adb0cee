//! Each way to answer wrongly is rejected, and exactly the seats that did so are named.

use msvc_core::{Binary, Error, Input, MatrixRef, Prime, compute, verify};
use num_bigint::BigUint;

use crate::reference::{Plain, Q257, encode, q};
use crate::session::{Session, coverings};

const ROWS: usize = 3;
const COLUMNS: usize = 70;

/// Runs a generic test for both fields and every covering.
macro_rules! everywhere {
    ($run:ident) => {
        for covering in coverings() {
            $run(&mut Session::<Binary>::random(&covering, ROWS, COLUMNS, 7));
            $run(&mut Session::<Prime>::random(&covering, ROWS, COLUMNS, 7));
        }
    };
}

#[test]
fn a_flipped_bit_anywhere() {
    fn run<F: Plain>(session: &mut Session<F>) {
        for seat in 0..session.covering.seats() {
            let len = session.covering.seat(seat).products().len() * ROWS * F::ELEMENT_BYTES;
            for byte in (0..len).step_by(5).chain([len - 1]) {
                assert_eq!(
                    named(session, |answers| answers[seat][byte] ^= 1 << (byte % 8)),
                    [seat]
                );
            }
        }
    }
    everywhere!(run);
}

#[test]
fn a_wrong_length() {
    fn run<F: Plain>(session: &mut Session<F>) {
        for seat in 0..session.covering.seats() {
            let height = ROWS * F::ELEMENT_BYTES;
            let len = session.covering.seat(seat).products().len() * height;
            for wrong in [0, len - 1, len + 1, len - F::ELEMENT_BYTES, len - height, len + height] {
                assert_eq!(named(session, |answers| answers[seat].resize(wrong, 0)), [seat]);
            }
        }
    }
    everywhere!(run);
}

#[test]
fn a_replayed_answer_to_the_same_input() {
    fn run<F: Plain>(session: &mut Session<F>) {
        let x = session.random_input();
        for (seat, old) in session.ask(&x).1.into_iter().enumerate() {
            assert_eq!(named_for(session, &x, |answers| answers[seat] = old), [seat]);
        }
    }
    everywhere!(run);
}

#[test]
fn swapped_answers_and_all_zero_answers() {
    fn run<F: Plain>(session: &mut Session<F>) {
        assert_eq!(named(session, |answers| answers.swap(0, 2)), [0, 2]);
        let all: Vec<_> = (0..session.covering.seats()).collect();
        assert_eq!(named(session, |answers| answers.iter_mut().for_each(|a| a.fill(0))), all);
    }
    everywhere!(run);
}

/// The total is right, so a check of the sum alone would pass.
#[test]
fn errors_that_cancel_in_the_sum() {
    fn run<F: Plain>(session: &mut Session<F>) {
        let error = session.matrix.as_bytes()[..ROWS * F::ELEMENT_BYTES].to_vec();
        let shift = |answer: &mut [u8], by: fn(&[u8], &[u8]) -> Vec<u8>| {
            let y = &mut answer[..error.len()];
            y.copy_from_slice(&by(y, &error));
        };
        let between_seats = named(session, |answers| {
            shift(&mut answers[1], F::sum);
            shift(&mut answers[2], F::difference);
        });
        assert_eq!(between_seats, [1, 2]);
        if session.covering.seat(0).products().len() > 1 {
            let within_a_seat = named(session, |answers| {
                shift(&mut answers[0], F::sum);
                shift(&mut answers[0][error.len()..], F::difference);
            });
            assert_eq!(within_a_seat, [0]);
        }
    }
    everywhere!(run);
}

/// y + q satisfies Verify's equation, so only the range check can catch it.
#[test]
fn a_value_that_is_right_but_not_reduced() {
    for covering in coverings() {
        let mut session = Session::<Prime<Q257>>::random(&covering, ROWS, COLUMNS, 8);
        for seat in 0..covering.seats() {
            let seats = named(&mut session, |answers| {
                let y = answers[seat].last_chunk_mut().unwrap();
                *y = encode(&(BigUint::from_bytes_le(y) + q::<Q257>()));
            });
            assert_eq!(seats, [seat]);
        }
    }
}

/// A seat that spoils one column must not learn from a failure whether that column was wanted.
/// The lookup fails exactly when the seat's own inputs, which it knows already, touch the column.
#[test]
fn a_spoiled_column_fails_whatever_the_index() {
    fn run<F: Plain>(session: &mut Session<F>) {
        const SPOILED: usize = 8;
        let covering = session.covering.clone();
        for seat in [0, covering.seats() - 1] {
            let held = session.shares.for_seat(seat);
            let mut held: Vec<_> = held.iter().map(|share| share.as_bytes().to_vec()).collect();
            held.iter_mut().for_each(|share| share[SPOILED * ROWS * F::ELEMENT_BYTES] ^= 1);
            let shape = session.matrix.shape();
            let held: Vec<_> = held.iter().map(|s| MatrixRef::new(shape, s).unwrap()).collect();
            for index in [SPOILED, SPOILED + 1] {
                let mut failures = 0;
                for _ in 0..40 {
                    let (query, mut answers) = session.ask(&Input::unit(COLUMNS, index).unwrap());
                    let (role, sent) = (covering.seat(seat), query.for_seat(seat));
                    let used = |v| role.products().iter().any(|product| product.1 == v);
                    let touched = role.input_shares().iter().zip(&sent).any(|(&v, x)| {
                        let entry = &x.as_bytes()[SPOILED * F::SCALAR_BITS / 8..];
                        used(v)
                            && (0..F::SCALAR_BITS).any(|bit| entry[bit / 8] >> (bit % 8) & 1 == 1)
                    });
                    answers[seat] = compute(&covering, seat, &held, &sent).unwrap();
                    let expected = touched.then(|| Error::Rejected { seats: vec![seat] });
                    assert_eq!(verify(&session.key, query, &answers).err(), expected);
                    failures += usize::from(touched);
                }
                assert!(failures >= 10, "index {index} failed only {failures} times in 40");
            }
        }
    }
    everywhere!(run);
}

fn named<F: Plain>(session: &mut Session<F>, lie: impl FnOnce(&mut [Vec<u8>])) -> Vec<usize> {
    let x = session.random_input();
    named_for(session, &x, lie)
}

fn named_for<F: Plain>(
    session: &mut Session<F>,
    x: &Input<F>,
    lie: impl FnOnce(&mut [Vec<u8>]),
) -> Vec<usize> {
    let (query, mut answers) = session.ask(x);
    lie(&mut answers);
    match verify(&session.key, query, &answers) {
        Err(Error::Rejected { seats }) => seats,
        other => panic!("expected a rejection, got {other:?}"),
    }
}
