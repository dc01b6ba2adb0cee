//! The bytes of matrices, inputs and keys, and what `Debug` shows of them.

use msvc_core::polynomial::Polynomial;
use msvc_core::{
    Binary, Covering, Error, Field, Input, KeyBuilder, Matrix, MatrixRef, Prime, Q256, Residue,
    SecretBytes, Shape, VerificationKey, verify,
};

use crate::reference::{Q101, Q257, encode, q};
use crate::session::Session;

const ONE: Shape = Shape { rows: 1, columns: 1 };

#[test]
fn matrices_are_little_endian_columns_and_bits_count_from_the_lowest() {
    let prime = Matrix::<Prime>::from_rows(&[[1, 2], [3, 0x0405]]).unwrap();
    assert_eq!(prime.as_bytes(), [1u16, 3, 2, 0x0405].map(|e| encode(&e.into())).concat());
    let binary = Matrix::<Binary>::from_rows(&[[1u128, 2], [3, 0x0405]]).unwrap();
    assert_eq!(binary.as_bytes(), [1, 3, 2, 0x0405].map(u128::to_le_bytes).concat());
    assert_eq!(Input::<Binary>::unit(11, 9).unwrap().as_bytes(), [0, 2]);
    assert_eq!(Input::<Prime>::from_scalars([-1]).as_bytes(), encode(&(q::<Q256>() - 1u8)));
}

#[test]
fn values_that_are_not_canonical_are_refused() {
    let refused = Some(Error::NotCanonical);
    for bytes in [encode(&q::<Q256>()), [0xff; 32]] {
        assert_eq!(Input::<Prime>::from_bytes(1, &bytes).err(), refused);
        assert_eq!(MatrixRef::<Prime>::new(ONE, &bytes).err(), refused);
        let stored = MatrixRef::<Prime>::stored(ONE, &bytes).unwrap();
        assert_eq!(Matrix::zero(ONE).unwrap().add(stored).err(), refused);
        let key = [[0; 32], [0; 32], bytes].concat();
        assert_eq!(
            VerificationKey::<Prime>::from_bytes(&Covering::four(), ONE, &key).err(),
            refused
        );
    }
    assert_eq!(Input::<Binary>::from_bytes(11, &[0xff, 0x08]).err(), refused);
    assert_eq!(Input::<Binary>::from_bytes(11, &[0xff, 0x07]).err(), None);
    assert_eq!(Input::<Binary>::from_bytes(16, &[0xff, 0xff]).err(), None);
}

#[test]
fn wrong_sizes_are_refused_before_anything_is_allocated() {
    let zero = |rows, columns| Matrix::<Prime>::zero(Shape { rows, columns }).err();
    assert_eq!([zero(0, 1), zero(1, 0)], [Some(Error::Empty), Some(Error::Empty)]);
    assert_eq!(zero(usize::MAX, 2), Some(Error::TooLarge));
    assert_eq!(zero(usize::MAX / 32, 1), Some(Error::TooLarge));
    assert!(matches!(Matrix::<Prime>::from_rows(&[vec![1, 2], vec![3]]), Err(Error::Size { .. })));
    assert!(matches!(MatrixRef::<Binary>::new(ONE, &[0; 17]), Err(Error::Size { .. })));
    assert!(matches!(Input::<Prime>::from_bytes(usize::MAX, &[]), Err(Error::Size { .. })));
    assert!(matches!(Input::<Binary>::unit(3, 3), Err(Error::OutOfRange { .. })));
    let key = VerificationKey::<Binary>::from_bytes(&Covering::four(), ONE, &[0; 32]);
    assert_eq!(key.err(), Some(Error::Size { what: "key bytes", expected: 48, found: 32 }));
}

#[test]
fn a_key_verifies_after_a_round_trip() {
    fn run<F: Field>() {
        let mut session = Session::<F>::random(&Covering::three(), 4, 7, 10);
        let x = session.random_input();
        let (query, answers) = session.ask(&x);
        let (shape, bytes) = (session.key.shape(), session.key.as_bytes());
        assert_eq!(bytes.len(), (4 + 3 * 7) * F::ELEMENT_BYTES);
        let key = VerificationKey::from_bytes(&session.covering, shape, bytes).unwrap();
        assert_eq!(verify(&key, query, &answers).err(), None);
    }
    run::<Binary>();
    run::<Prime>();
}

#[test]
fn any_payload_fits_below_the_modulus() {
    fn run<F: Field>(bytes_an_entry: usize) {
        let shape = Shape { rows: 3, columns: 2 };
        let payload = vec![0xff; 6 * bytes_an_entry];
        let matrix = Matrix::<F>::from_payload(shape, payload.clone().into()).unwrap();
        assert_eq!(MatrixRef::<F>::new(shape, matrix.as_bytes()).err(), None);
        assert_eq!(*matrix.into_payload(), payload);
    }
    run::<Binary>(16);
    run::<Prime>(31);
    run::<Prime<Q257>>(1);
    let too_small = Matrix::<Prime<Q101>>::from_payload(ONE, SecretBytes::default());
    assert_eq!(too_small.err(), Some(Error::NoPayload));
}

/// If any secret showed, two runs with different secrets would print differently.
#[test]
fn debug_shows_no_secret() {
    fn printed<F: Field>(seed: u64) -> String {
        let mut session = Session::<F>::random(&Covering::four(), 2, 64, seed);
        let x = session.random_input();
        let (query, product) = (session.ask(&x).0, session.product(&x));
        let Session { covering, matrix, shares, key, mut rng } = session;
        let builder = KeyBuilder::<F>::new(&covering, matrix.shape(), &mut rng).unwrap();
        let mut polynomial = Polynomial::<Q256>::new();
        polynomial.add_term(seed, &[(0, seed)]);
        let small = (Residue::<Q256>::from(seed), SecretBytes::from(vec![seed as u8]), polynomial);
        format!("{:#?}", (&matrix, matrix.as_ref(), shares, key, builder, x, query, product, small))
    }
    assert_eq!(printed::<Binary>(1), printed::<Binary>(2));
    assert_eq!(printed::<Prime>(1), printed::<Prime>(2));
    assert_eq!(format!("{:?}", SecretBytes::from(vec![7; 3])), "<3 secret bytes>");
}
