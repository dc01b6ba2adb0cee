//! The oblivious function of RFC 9497 (ristretto255 with SHA-512, verifiable), with its key split.
//!
//! The RFC has one server. Here each seat acts as that server with an additive share of the key, and
//! the client adds their evaluated elements before it finalizes. The RFC defines no such split.

use std::fmt;

use rand_core::OsRng;
use serde::{Deserialize, Serialize};
use voprf::{
    BlindedElement, EvaluationElement, Group, OprfClient, Proof, Ristretto255, VoprfClient,
    VoprfServer,
};
use zeroize::Zeroizing;

type Suite = Ristretto255;
type Element = <Suite as Group>::Elem;

/// The length of a blinded or an evaluated element.
pub const ELEMENT_BYTES: usize = 32;
/// The length of the proof that ends a seat's answer.
pub const PROOF_BYTES: usize = 64;

const SHORT: &str = "the function's inputs and batches are far below the RFC's 65,535";

/// What the function gives for one input.
pub type Output = Zeroizing<[u8; 64]>;

/// The function's key, or one seat's share of it.
#[derive(Clone)]
pub struct Key(VoprfServer<Suite>);

/// The public half of a [`Key`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PublicKey([u8; 32]);

/// A client's inputs, with a fresh blind for each.
pub struct Blinded<I> {
    inputs: Vec<I>,
    provers: Vec<VoprfClient<Suite>>,
    blinds: Vec<OprfClient<Suite>>,
    message: Vec<u8>,
}

/// One seat's evaluated elements, whose proof has been checked.
pub struct Evaluated(Vec<Element>);

impl Key {
    /// The RFC's DeriveKeyPair.
    pub fn derive(seed: &[u8; 32], info: &[u8]) -> Self {
        Self(VoprfServer::new_from_seed(seed, info).expect(SHORT))
    }

    /// From a scalar that is reduced and not zero.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        VoprfServer::new_with_key(bytes).ok().map(Self)
    }

    /// Its scalar.
    pub fn to_bytes(&self) -> Zeroizing<[u8; 32]> {
        let pair = Zeroizing::new(<[u8; 64]>::from(self.0.serialize()));
        Zeroizing::new(pair.as_chunks().0[0])
    }

    /// What proofs are checked against.
    pub fn public_key(&self) -> PublicKey {
        PublicKey(Suite::serialize_elem(self.0.get_public_key()).into())
    }

    /// Shares that add up to it. To whoever lacks `seed`, any but all of them look uniform.
    pub fn split(&self, seats: u8, seed: &[u8; 32]) -> Vec<Self> {
        let scalar = |key: &Self| {
            Zeroizing::new(Suite::deserialize_scalar(&*key.to_bytes()).expect("it is a key"))
        };
        let mut shares = Vec::with_capacity(seats.into());
        shares.extend((1..seats).map(|seat| Self::derive(seed, &[seat])));
        let mut last = scalar(self);
        shares.iter().for_each(|share| *last -= *scalar(share));
        shares.push(Self::from_bytes(last.as_bytes()).expect("it is zero once in 2²⁵² splits"));
        shares
    }

    /// The RFC's Evaluate, for whoever has the whole key.
    pub fn output(&self, input: &[u8]) -> Output {
        Zeroizing::new(self.0.evaluate(input).expect(SHORT).into())
    }

    /// The RFC's BlindEvaluate on a batch: the evaluated elements, and then one proof for all. There
    /// is none if any of `blinded` is no element of the group, or the identity.
    pub fn evaluate(&self, blinded: &[u8]) -> Option<Vec<u8>> {
        let elements = blinded.chunks(ELEMENT_BYTES).map(BlindedElement::<Suite>::deserialize);
        let elements: Vec<_> = elements.collect::<Result<_, _>>().ok()?;
        let answer = self.0.batch_blind_evaluate(&mut OsRng, &elements).ok()?;
        let evaluated = answer.messages.iter().flat_map(EvaluationElement::serialize);
        Some(evaluated.chain(answer.proof.serialize()).collect())
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(<redacted>)")
    }
}

impl PublicKey {
    /// Whether these are the public keys of shares of its key.
    pub fn is_sum_of(self, shares: &[Self]) -> bool {
        let sum: Option<Element> = shares.iter().map(|share| share.element()).sum();
        sum.is_some() && sum == self.element()
    }

    fn element(self) -> Option<Element> {
        Suite::deserialize_elem(&self.0).ok()
    }
}

impl<I: AsRef<[u8]>> Blinded<I> {
    /// The RFC's Blind for each.
    pub fn new(inputs: Vec<I>) -> Self {
        Self::with(inputs, || Suite::random_scalar(&mut OsRng))
    }

    fn with(inputs: Vec<I>, mut next_blind: impl FnMut() -> <Suite as Group>::Scalar) -> Self {
        let (provers, blinds) =
            (Vec::with_capacity(inputs.len()), Vec::with_capacity(inputs.len()));
        let mut all = Self { inputs, provers, blinds, message: Vec::new() };
        for input in &all.inputs {
            let blind = Zeroizing::new(next_blind());
            let one = VoprfClient::deterministic_blind_unchecked(input.as_ref(), *blind);
            let one = one.expect(SHORT);
            all.message.extend(one.message.serialize());
            all.provers.push(one.state);
            all.blinds.push(OprfClient::deserialize(blind.as_bytes()).expect("no blind is zero"));
        }
        all
    }

    /// The blinded elements, which every seat is sent alike. They are uniform whatever the inputs.
    pub fn message(&self) -> &[u8] {
        &self.message
    }

    /// A seat's answer, if its proof shows that it used the share that has this public key.
    pub fn check(&self, answer: &[u8], share: PublicKey) -> Option<Evaluated> {
        let (elements, proof) = answer.split_at_checked(self.message.len())?;
        let proof = Proof::deserialize(proof).ok().filter(|_| proof.len() == PROOF_BYTES)?;
        let elements = elements.chunks(ELEMENT_BYTES).map(EvaluationElement::<Suite>::deserialize);
        let elements: Vec<_> = elements.collect::<Result<_, _>>().ok()?;
        // This checks the proof at once. The outputs, which would be the share's alone, are never made.
        VoprfClient::batch_finalize(
            &self.inputs,
            &self.provers,
            &elements,
            &proof,
            share.element()?,
        )
        .ok()
        .map(drop)?;
        Some(Evaluated(elements.iter().map(EvaluationElement::value).collect()))
    }

    /// The RFC's Finalize on the sum of all seats' elements. It is the same in both of its modes.
    pub fn finalize(&self, seats: &[Evaluated]) -> Vec<Output> {
        let output = |(index, (input, blind)): (usize, (&I, &OprfClient<Suite>))| {
            let sum = seats.iter().map(|seat| seat.0[index]).sum();
            let output =
                blind.finalize(input.as_ref(), &EvaluationElement::from_value_unchecked(sum));
            Zeroizing::new(output.expect(SHORT).into())
        };
        self.inputs.iter().zip(&self.blinds).enumerate().map(output).collect()
    }
}

#[cfg(test)]
mod tests {
    use data_encoding::HEXLOWER;

    use super::*;

    /// RFC 9497, appendix A.1.2.3: the input, blind, blinded element, evaluated element and output.
    const VECTORS: [[&str; 5]; 2] = [
        [
            "00",
            "64d37aed22a27f5191de1c1d69fadb899d8862b58eb4220029e036ec4c1f6706",
            "863f330cc1a1259ed5a5998a23acfd37fb4351a793a5b3c090b642ddc439b945",
            "aa8fa048764d5623868679402ff6108d2521884fa138cd7f9c7669a9a014267e",
            "b58cfbe118e0cb94d79b5fd6a6dafb98764dff49c14e1770b566e42402da1a7d\
             a4d8527693914139caee5bd03903af43a491351d23b430948dd50cde10d32b3c",
        ],
        [
            "5a5a5a5a5a5a5a5a5a5a5a5a5a5a5a5a5a",
            "222a5e897cf59db8145db8d16e597e8facb80ae7d4e26d9881aa6f61d645fc0e",
            "90a0145ea9da29254c3a56be4fe185465ebb3bf2a1801f7124bbbadac751e654",
            "cc5ac221950a49ceaa73c8db41b82c20372a4c8d63e5dded2db920b7eee36a2a",
            "8a9a2f3c7f085b65933594309041fc1898d42d0858e59f90814ae90571a6df60\
             356f4610bf816f27afdd84f47719e480906d27ecd994985890e5f539e7ea74b6",
        ],
    ];
    const PROOF: &str = "cc203910175d786927eeb44ea847328047892ddf8590e723c37205cb74600b0a\
                         5ab5337c8eb4ceae0494c2cf89529dcf94572ed267473d567aeed6ab873dee08";

    fn column(index: usize) -> Vec<Vec<u8>> {
        VECTORS.iter().map(|row| HEXLOWER.decode(row[index].as_bytes()).unwrap()).collect()
    }

    fn key_and_inputs() -> (Key, Blinded<Vec<u8>>) {
        let mut blinds = column(1).into_iter();
        let next = || Suite::deserialize_scalar(&blinds.next().unwrap()).unwrap();
        (Key::derive(&[0xa3; 32], b"test key"), Blinded::with(column(0), next))
    }

    #[test]
    fn shares_of_the_rfcs_key_give_the_rfcs_vectors() {
        let (key, blinded) = key_and_inputs();
        assert_eq!(
            [*key.to_bytes(), key.public_key().0].map(|bytes| HEXLOWER.encode(&bytes)),
            [
                "e6f73f344b79b379f1a0dd37e07ff62e38d9f71345ce62ae3a9bc60b04ccd909",
                "c803e2cc6b05fc15064549b5920659ca4a77b2cca6f04f6b357009335476ad4e"
            ]
        );
        assert_eq!(blinded.message(), column(2).concat());
        let answer = [column(3).concat(), HEXLOWER.decode(PROOF.as_bytes()).unwrap()].concat();
        assert!(blinded.check(&answer, key.public_key()).is_some());
        assert_eq!(Vec::from_iter(column(0).iter().map(|one| key.output(one).to_vec())), column(4));

        for seats in [2, 3, 4, 9] {
            let shares = key.split(seats, &[7; 32]);
            let public = Vec::from_iter(shares.iter().map(Key::public_key));
            assert!(
                key.public_key().is_sum_of(&public) && !key.public_key().is_sum_of(&public[1..])
            );
            let ask = |share: &Key| {
                blinded.check(&share.evaluate(blinded.message()).unwrap(), share.public_key())
            };
            let evaluated: Vec<_> = shares.iter().map(ask).collect::<Option<_>>().unwrap();
            let sum =
                |at| Suite::serialize_elem(evaluated.iter().map(|one| one.0[at]).sum()).to_vec();
            assert_eq!(vec![sum(0), sum(1)], column(3));
            let outputs =
                |seats| Vec::from_iter(blinded.finalize(seats).iter().map(|o| o.to_vec()));
            assert_eq!(outputs(&evaluated), column(4));
            assert_ne!(outputs(&evaluated[1..])[0], column(4)[0]);
        }
    }

    #[test]
    fn another_share_and_any_changed_byte_fail_the_proof() {
        let (key, blinded) = key_and_inputs();
        let shares = key.split(2, &[7; 32]);
        let (answer, own) =
            (shares[0].evaluate(blinded.message()).unwrap(), shares[0].public_key());
        assert!(blinded.check(&answer, shares[1].public_key()).is_none());
        for at in 0..answer.len() {
            let mut changed = answer.clone();
            changed[at] ^= 2;
            assert!(
                blinded.check(&changed, own).is_none()
                    && blinded.check(&answer[..at], own).is_none()
            );
        }
        assert!(blinded.check(&[&answer[..], &[0]].concat(), own).is_none());
        assert!(key.evaluate(&[0; 32]).is_none() && key.evaluate(&[0xff; 32]).is_none());
    }
}
