//! The paper's security experiment, over a prime small enough for the forger to win at times.

use msvc_core::{Covering, Error, Prime, verify};

use crate::reference::{Plain, Q101, encode};
use crate::session::{Session, to_bytes};

type Tiny = Prime<Q101>;

#[test]
fn an_adaptive_forger_wins_sometimes_and_within_theorem_1() {
    const TRIALS: u64 = 1000;
    for (covering, attempts) in
        [(Covering::four(), 5), (Covering::three(), 3), (Covering::nine(), 3)]
    {
        let wins = (0..TRIALS).filter(|&seed| forger_wins(&covering, attempts, seed)).count();
        let (rate, bound) = (wins as f64 / TRIALS as f64, covering.forgery_bound::<Tiny>(attempts));
        println!("{} seats, {attempts} attempts: won {rate}, bound {bound:.3}", covering.seats());
        // Blind guesses win about p / q of the time, so this forger does use what it learns.
        assert!(attempts as f64 / 101.0 < rate && rate <= bound);
    }
}

/// The forger runs every seat, and is told which were named: more than the paper's one bit.
///
/// Adding (1, t) to a product passes when r₁ + t·r₂ = 0. Each seat probes a new t in each
/// attempt. Once one goes unnamed, or the last attempt comes, a single seat lies.
fn forger_wins(covering: &Covering, attempts: u64, seed: u64) -> bool {
    let mut session = Session::<Tiny>::random(covering, 2, 2, seed);
    let mut untried = 0..101u8;
    let mut found = None;
    for attempt in 1..=attempts {
        let guesses: Vec<u8> = match found {
            Some(t) => vec![t],
            None if attempt == attempts => untried.by_ref().take(1).collect(),
            None => untried.by_ref().take(covering.seats()).collect(),
        };
        let x = session.random_input();
        let (query, mut answers) = session.ask(&x);
        for (answer, &t) in answers.iter_mut().zip(&guesses) {
            let error = [encode(&1u8.into()), encode(&t.into())].concat();
            let forged = Tiny::sum(&answer[..64], &error);
            answer[..64].copy_from_slice(&forged);
        }
        match verify(&session.key, query, &answers) {
            Ok(y) => {
                return to_bytes(&y) != Tiny::product(session.matrix.as_bytes(), 2, x.as_bytes());
            }
            Err(Error::Rejected { seats }) => {
                found = (0..guesses.len()).find(|seat| !seats.contains(seat)).map(|at| guesses[at]);
            }
            Err(error) => panic!("{error}"),
        }
    }
    false
}
