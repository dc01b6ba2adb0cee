//! The conditions on a covering, and what it promises.

use msvc_core::{Binary, Covering, CoveringError, Prime, Seat};

use crate::reference::Q101;
use crate::session::coverings;

fn seats(covering: &Covering) -> Vec<Seat> {
    (0..covering.seats()).map(|seat| covering.seat(seat).clone()).collect()
}

fn grid(a: usize, b: usize) -> Vec<Seat> {
    (0..a).flat_map(|u| (0..b).map(move |v| Seat::new(&[u], &[v], &[(u, v)]))).collect()
}

#[test]
fn the_built_in_coverings_meet_the_conditions() {
    for covering in coverings() {
        let (a, b) = (covering.matrix_shares(), covering.input_shares());
        assert_eq!(Covering::new(a, b, seats(&covering)), Ok(covering));
    }
    assert_eq!(seats(&Covering::four()), grid(2, 2));
    assert_eq!(seats(&Covering::nine()), grid(3, 3));
}

#[test]
fn each_broken_condition_is_named() {
    use CoveringError::*;
    for (a, b) in [(0, 2), (1, 2), (2, 1), (17, 2), (2, 17)] {
        assert_eq!(Covering::new(a, b, grid(a, b)), Err(ShareCount));
    }
    assert_eq!(Covering::new(2, 2, Vec::new()), Err(NotACover(0, 0)));
    for (last, error) in [
        (Seat::new(&[], &[1], &[]), BadSet(3)),
        (Seat::new(&[1], &[], &[]), BadSet(3)),
        (Seat::new(&[1, 1], &[1], &[(1, 1)]), BadSet(3)),
        (Seat::new(&[1], &[2], &[]), BadSet(3)),
        (Seat::new(&[usize::MAX], &[1], &[]), BadSet(3)),
        (Seat::new(&[0, 1], &[1], &[(1, 1)]), NotProper(3)),
        (Seat::new(&[1], &[1, 0], &[(1, 1)]), NotProper(3)),
        (Seat::new(&[1], &[1], &[(1, 1), (0, 1)]), ProductNotHeld(3)),
        (Seat::new(&[1], &[0], &[]), NotACover(1, 1)),
        (Seat::new(&[1], &[1], &[]), NotAPartition(1, 1)),
        (Seat::new(&[1], &[1], &[(1, 1), (1, 1)]), NotAPartition(1, 1)),
        (Seat::new(&[1], &[0], &[(1, 0)]), NotAPartition(1, 0)),
    ] {
        let mut seats = grid(2, 2);
        seats[3] = last;
        assert_eq!(Covering::new(2, 2, seats), Err(error));
    }
}

#[test]
fn collusion_tolerance_is_one_short_of_the_smallest_group_that_learns() {
    assert_eq!(coverings().map(|covering| covering.collusion_tolerance()), [1, 1, 2, 1]);
    for (a, b, expected) in [(4, 4, 3), (5, 3, 2), (3, 5, 2), (16, 2, 1)] {
        assert_eq!(Covering::new(a, b, grid(a, b)).unwrap().collusion_tolerance(), expected);
    }
    // A seat that computes nothing still counts for what it holds.
    let mut seats = grid(4, 4);
    seats.push(Seat::new(&[0], &[0, 1, 3], &[]));
    assert_eq!(Covering::new(4, 4, seats).unwrap().collusion_tolerance(), 1);
}

#[test]
fn the_forgery_bound_is_theorem_1s() {
    let (three, four) = (Covering::three(), Covering::four());
    assert_eq!(four.forgery_bound::<Prime<Q101>>(0), 0.0);
    assert_eq!(four.forgery_bound::<Prime<Q101>>(5), 20.0 / 81.0);
    assert_eq!(three.forgery_bound::<Prime<Q101>>(2), 18.0 / 83.0);
    for attempts in [13, 26, u64::MAX] {
        assert_eq!(four.forgery_bound::<Prime<Q101>>(attempts), 1.0);
    }
    assert_eq!(four.forgery_bound::<Binary>(1 << 40), 2f64.powi(-86));
    assert!((four.forgery_bound::<Prime>(1) * 8.243_401_665_430_07e76 - 4.0).abs() < 1e-12);
}
