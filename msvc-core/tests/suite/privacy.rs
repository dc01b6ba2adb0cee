//! Perfect privacy and exact uniformity, by running through everything the generator can give.

use std::collections::VecDeque;
use std::convert::Infallible;

use msvc_core::{Binary, Covering, Field, Input, Matrix, Modulus, Prime, Q256, key_gen, prob_gen};
use num_bigint::BigUint;
use rand::{TryCryptoRng, TryRng};

use crate::reference::{Above64, Below64, Q3, Q101, Q257, Top, encode, integers, q};
use crate::session::coverings;

/// Every candidate that the mask lets through is offered once, under high bits that are set.
#[test]
fn sampling_gives_each_residue_for_exactly_one_candidate() {
    fn run<M: Modulus>() {
        let (q, bits) = (usize::try_from(q::<M>()).unwrap(), q::<M>().bits());
        let high = (BigUint::from(1u8) << 256) - (1u32 << bits);
        // Downwards, so that the rejected candidates come first; thrice, to cross a run's end.
        let script = (0..1u32 << bits).rev().flat_map(|value| encode(&(&high + value)));
        let mut rng = Script(script.collect::<Vec<_>>().repeat(3).into());
        let sample = Input::<Prime<M>>::random(3 * q, &mut rng);
        assert!(integers(sample.as_bytes()).eq((0..3 * q).rev().map(|i| BigUint::from(i % q))));
        assert!(rng.0.is_empty());
    }
    run::<Q3>();
    run::<Q101>();
    run::<Q257>();
}

#[test]
fn sampling_rejects_from_q_up_and_never_reduces() {
    fn run<M: Modulus>() {
        let q = q::<M>();
        let kept = [encode(&(&q - 1u8)), [0; 32], encode(&(&q >> 1))];
        let script = [encode(&q), kept[0], [0xff; 32], encode(&(&q + 1u8)), kept[1], kept[2]];
        let mut rng = Script(script.concat().into());
        assert_eq!(Input::<Prime<M>>::random(3, &mut rng).as_bytes(), kept.concat());
        assert!(rng.0.is_empty());
    }
    run::<Q256>();
    run::<Top>();
    run::<Below64>();
    run::<Above64>();
}

#[test]
fn no_tolerated_group_can_tell_two_prime_inputs_apart() {
    let inputs: Vec<_> = tuples(3, 2).map(|x| x.into_iter().map(u64::from)).collect();
    let inputs: Vec<_> = inputs.into_iter().map(Input::<Prime<Q3>>::from_scalars).collect();
    for covering in coverings() {
        let draws = Draws { count: 2 * (covering.input_shares() - 1), values: 3, bytes: 32 };
        let leaks = smallest_group_that_learns(&covering, &inputs, draws, input_views);
        assert!(leaks > covering.collusion_tolerance());
    }
}

/// The fourth bit of each draw is padding, which must not show.
#[test]
fn no_tolerated_group_can_tell_two_binary_inputs_apart() {
    let inputs: Vec<_> = (0..8).map(|x| Input::<Binary>::from_bytes(3, &[x]).unwrap()).collect();
    for covering in coverings() {
        let draws = Draws { count: covering.input_shares() - 1, values: 16, bytes: 1 };
        let leaks = smallest_group_that_learns(&covering, &inputs, draws, input_views);
        assert!(leaks > covering.collusion_tolerance());
    }
}

/// KeyGen and ProbGen draw separately, so the two views are independent and the pair is private.
#[test]
fn no_tolerated_group_can_tell_two_prime_matrices_apart() {
    let matrix = |f: Vec<u8>| Matrix::<Prime<Q3>>::from_rows(&[[f[0], f[1]].map(u64::from)]);
    let matrices: Vec<_> = tuples(3, 2).map(|f| matrix(f).unwrap()).collect();
    for covering in coverings() {
        // One draw is r.
        let draws = Draws { count: 1 + 2 * (covering.matrix_shares() - 1), values: 3, bytes: 32 };
        let leaks = smallest_group_that_learns(&covering, &matrices, draws, matrix_views);
        assert_eq!(leaks, covering.collusion_tolerance() + 1);
    }
}

/// Sharing in GF(2¹²⁸) works on each bit by itself, so three bits stand for all.
#[test]
fn no_tolerated_group_can_tell_two_binary_matrices_apart() {
    let matrices: Vec<_> =
        (0..8u128).map(|f| Matrix::<Binary>::from_rows(&[[f]]).unwrap()).collect();
    for covering in coverings() {
        let draws = Draws { count: covering.matrix_shares(), values: 8, bytes: 16 };
        let leaks = smallest_group_that_learns(&covering, &matrices, draws, matrix_views);
        assert_eq!(leaks, covering.collusion_tolerance() + 1);
    }
}

/// What each seat is given.
type Views = Vec<Vec<u8>>;

fn input_views<F: Field>(covering: &Covering, x: &Input<F>, rng: &mut Script) -> Views {
    let query = prob_gen(covering, x, rng);
    let view = |seat| query.for_seat(seat).into_iter().flat_map(Input::as_bytes).copied().collect();
    (0..covering.seats()).map(view).collect()
}

fn matrix_views<F: Field>(covering: &Covering, f: &Matrix<F>, rng: &mut Script) -> Views {
    let (shares, _) = key_gen(covering, f, rng).unwrap();
    let view = |seat| shares.for_seat(seat).iter().flat_map(|s| s.as_bytes()).copied().collect();
    (0..covering.seats()).map(view).collect()
}

/// An algorithm takes `count` draws of `bytes` each, whose first byte runs through `values`.
#[derive(Clone, Copy)]
struct Draws {
    count: usize,
    values: u8,
    bytes: usize,
}

/// The size of the smallest group of seats whose joint view, over all draws, depends on the secret.
fn smallest_group_that_learns<S>(
    covering: &Covering,
    secrets: &[S],
    draws: Draws,
    deal: fn(&Covering, &S, &mut Script) -> Views,
) -> usize {
    let outcomes = |secret| -> Vec<Views> {
        let run = |values: Vec<u8>| {
            let padded = |value| std::iter::once(value).chain(vec![0; draws.bytes - 1]);
            let mut rng = Script(values.into_iter().flat_map(padded).collect());
            let views = deal(covering, secret, &mut rng);
            assert!(rng.0.is_empty(), "some draws were not used");
            views
        };
        tuples(draws.values, draws.count).map(run).collect()
    };
    let outcomes: Vec<_> = secrets.iter().map(outcomes).collect();
    let learns = |group: &u32| {
        let distribution = |outcomes: &[Views]| {
            let seats = || (0..covering.seats()).filter(|seat| group >> seat & 1 == 1);
            let joint =
                |views: &Views| seats().map(|seat| &views[seat][..]).collect::<Vec<_>>().concat();
            let mut views: Vec<_> = outcomes.iter().map(joint).collect();
            views.sort();
            views
        };
        let first = distribution(&outcomes[0]);
        outcomes[1..].iter().any(|other| distribution(other) != first)
    };
    let mut groups: Vec<u32> = (1..1 << covering.seats()).collect();
    groups.sort_by_key(|group| group.count_ones());
    groups.into_iter().find(learns).expect("all seats together learn the secret").count_ones()
        as usize
}

fn tuples(values: u8, len: usize) -> impl Iterator<Item = Vec<u8>> {
    let base = usize::from(values);
    let digits = move |n: usize| (0..len as u32).map(|i| (n / base.pow(i) % base) as u8).collect();
    (0..base.pow(len as u32)).map(digits)
}

/// A generator that gives out fixed bytes, and panics when asked for more.
struct Script(VecDeque<u8>);

impl TryRng for Script {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        unreachable!("the crate draws only bytes")
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        unreachable!("the crate draws only bytes")
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        bytes.fill_with(|| self.0.pop_front().expect("the script has run out"));
        Ok(())
    }
}

impl TryCryptoRng for Script {}
