//! Index PIR.

use msvc_core::index::{Layout, balanced_rows};
use msvc_core::{Binary, Covering, Error, Field, Prime, verify};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::reference::{Q101, Q257};
use crate::session::{Session, coverings};

#[test]
fn every_entry_comes_back() {
    fn run<F: Field>(covering: &Covering, count: usize, size: usize) {
        let mut rng = StdRng::seed_from_u64(11);
        let entries: Vec<Vec<u8>> =
            (0..count).map(|_| (0..size).map(|_| rng.random()).collect()).collect();
        let layout = Layout::<F>::new(count, size).unwrap();
        let session = Session::new(covering, layout.matrix(&entries).unwrap(), 12);
        for (index, entry) in entries.iter().enumerate() {
            let query = layout.query(covering, index, &mut rng).unwrap();
            let answers = session.answers(&query);
            let column = verify(&session.key, query, &answers).unwrap();
            assert_eq!(*layout.entry(index, column).unwrap(), **entry, "{index} of {count}");
        }
    }
    for covering in coverings() {
        for (count, size) in [(1, 1), (101, 1), (53, 7), (17, 31), (17, 32), (3, 500)] {
            run::<Binary>(&covering, count, size);
            run::<Prime>(&covering, count, size);
        }
        run::<Prime<Q257>>(&covering, 23, 3);
    }
}

#[test]
fn a_query_is_as_long_as_its_answer() {
    // 2³³ bits make a square of side 92,682 bits, which is 724.08 elements.
    assert_eq!(balanced_rows::<Binary>(1 << 30), 725);
    assert_eq!(balanced_rows::<Prime>(31 * 10_000), 100);
    assert_eq!(balanced_rows::<Prime>(31 * 10_000 + 1), 101);
    assert_eq!(balanced_rows::<Binary>(0), 1);
}

#[test]
fn what_does_not_fit_the_layout_is_refused() {
    assert_eq!(Layout::<Binary>::new(0, 8).err(), Some(Error::Empty));
    assert_eq!(Layout::<Binary>::new(8, 0).err(), Some(Error::Empty));
    assert_eq!(Layout::<Binary>::new(usize::MAX, 2).err(), Some(Error::TooLarge));
    assert_eq!(Layout::<Prime>::new(1, usize::MAX).err(), Some(Error::TooLarge));
    assert_eq!(Layout::<Prime<Q101>>::new(8, 8).err(), Some(Error::NoPayload));

    let layout = Layout::<Binary>::new(2, 3).unwrap();
    assert!(matches!(layout.matrix(&["abc"]), Err(Error::Size { expected: 2, found: 1, .. })));
    assert!(matches!(
        layout.matrix(&["abc", "de"]),
        Err(Error::Size { expected: 3, found: 2, .. })
    ));
    let mut other = Session::<Binary>::random(&Covering::four(), 9, 1, 13);
    assert!(matches!(
        layout.query(&other.covering, 2, &mut other.rng),
        Err(Error::OutOfRange { .. })
    ));
    let x = other.random_input();
    assert!(matches!(layout.entry(0, other.product(&x)), Err(Error::Size { what: "rows", .. })));
}
