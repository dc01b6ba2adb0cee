//! Short keys for the shares of a unit vector.

use msvc_core::internal::point::{expand, key_bytes, split};
use msvc_core::{Binary, Input};
use rand::SeedableRng;
use rand::rngs::StdRng;

/// The expected bytes are from a separate program, which walks to each leaf with OpenSSL's AES.
#[test]
fn a_key_expands_to_its_test_vector() {
    let key = Vec::from_iter((0..66u32).map(|at| (7 * at + 1) as u8));
    let hex =
        String::from_iter(expand(300, &key).unwrap().iter().map(|byte| format!("{byte:02x}")));
    assert_eq!(hex, "4ab36ea9f9773b6f3243e10948a112dafe0346da651db364c792b991a80dc9014719e0e24605");
    assert!(expand(300, &key[1..]).is_err() && expand(600, &key).is_err());
}

#[test]
fn two_keys_expand_to_shares_of_the_unit_vector() {
    let mut rng = StdRng::seed_from_u64(1);
    for len in [1, 7, 8, 127, 128, 129, 256, 257, 385, 1024, 1025, 5003] {
        for index in (0..len).step_by(len / 40 + 1).chain([len - 1]) {
            let keys = split(len, index, &mut rng).unwrap();
            let [one, other] = keys
                .map(|key| Input::<Binary>::from_bytes(len, &expand(len, &key).unwrap()).unwrap());
            let sum =
                Vec::from_iter(one.as_bytes().iter().zip(other.as_bytes()).map(|(a, b)| a ^ b));
            assert_eq!(sum, Input::<Binary>::unit(len, index).unwrap().as_bytes());
        }
        assert!(split(len, len, &mut rng).is_err());
    }
}

#[test]
fn each_bit_of_one_key_is_a_fair_coin_or_a_constant_whatever_the_index() {
    const TRIES: usize = 600;
    let (mut rng, len) = (StdRng::seed_from_u64(2), 1000);
    for party in 0..2 {
        for index in [0, 613, 999] {
            let keys = Vec::from_iter((0..TRIES).map(|_| split(len, index, &mut rng).unwrap()));
            for bit in 0..8 * key_bytes(len) {
                let ones =
                    keys.iter().filter(|keys| keys[party][bit / 8] >> (bit % 8) & 1 == 1).count();
                match (bit / 8, bit % 8) {
                    (0, 0) => assert_eq!(ones, party * TRIES),
                    (32 | 49 | 66, 1..) => assert_eq!(ones, 0),
                    // Five standard deviations.
                    _ => assert!(ones.abs_diff(TRIES / 2) < 62, "bit {bit} at {index}"),
                }
            }
        }
    }
}
