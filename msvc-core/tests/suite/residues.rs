//! Single residues against big integers.

use msvc_core::{Error, Input, Modulus, Prime, Q256, Residue};
use num_bigint::{BigInt, BigUint};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::reference::{Above64, Below64, Q3, Q101, Top, big, encode, integers, q};

#[test]
fn arithmetic_near_the_modulus_and_at_random() {
    fn run<M: Modulus>() {
        let q = q::<M>();
        let random = Input::<Prime<M>>::random(8, &mut StdRng::seed_from_u64(9));
        let edges = [0u8.into(), 1u8.into(), &q >> 1, (&q >> 1) + 1u8, &q - 2u8, &q - 1u8];
        let values: Vec<BigUint> = integers(random.as_bytes()).chain(edges).collect();
        let residue = |value| Residue::<M>::from_le_bytes(encode(value)).unwrap();
        for a in &values {
            let x = residue(a);
            for b in &values {
                assert_eq!(big(x + residue(b)), (a + b) % &q);
                assert_eq!(big(x - residue(b)), (a + &q - b) % &q);
                assert_eq!(big(x * residue(b)), a * b % &q);
            }
            for exponent in [0, 1, 2, 1001, u64::MAX] {
                assert_eq!(big(x.pow(exponent)), a.modpow(&exponent.into(), &q));
            }
            assert_eq!(big(-x), (&q - a) % &q);
            assert_eq!(x.invert().map(big), a.modinv(&q));
            assert_eq!(x.to_string(), a.to_string());
            let signed = if a * 2u8 > q { format!("-{}", &q - a) } else { a.to_string() };
            assert_eq!(x.to_signed_string(), signed);
        }
        assert_eq!(Residue::<M>::from_le_bytes(encode(&q)), Err(Error::NotCanonical));
    }
    run::<Q256>();
    run::<Top>();
    run::<Above64>();
    run::<Below64>();
    run::<Q3>();
}

#[test]
fn integers_and_text_are_reduced() {
    fn run<M: Modulus>() {
        let q = BigInt::from(q::<M>());
        let reduced = |value: BigInt| BigUint::try_from((value % &q + &q) % &q).unwrap();
        assert_eq!(big(Residue::<M>::from(u64::MAX)), reduced(u64::MAX.into()));
        for value in [0, -1, i64::MIN, i64::MAX] {
            assert_eq!(big(Residue::<M>::from(value)), reduced(value.into()));
        }
        let nines = [1, 18, 19, 20, 38, 39, 200].map(|len| "9".repeat(len));
        for digits in nines.iter().map(String::as_str).chain(["0", "007", M::DECIMAL]) {
            for text in ["", "+", "-"].map(|sign| format!("{sign}{digits}")) {
                assert_eq!(
                    big(text.parse::<Residue<M>>().unwrap()),
                    reduced(text.parse().unwrap())
                );
            }
        }
    }
    run::<Q256>();
    run::<Above64>();
    run::<Below64>();
    run::<Q101>();
    for text in ["", "-", "+-1", "1.0", "1e3", " 1", "1_000", "٣"] {
        assert_eq!(text.parse::<Residue>(), Err(Error::NotAnInteger), "{text:?}");
    }
}
