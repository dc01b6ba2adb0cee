//! The owner's Ed25519 signatures, each kind under a prefix of its own.
//!
//! The same key signs TLS handshakes, whose messages start with 64 spaces and so with none of these.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Id;
use crate::values::crypto::signature::{ED25519, Ed25519KeyPair, UnparsedPublicKey};
use crate::values::identity::Identity;

/// What a signature vouches for.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    /// One column of a segment.
    Column,
    /// The manifest that an audience shares.
    Manifest,
    /// A member's invitation.
    Invitation,
}

impl Purpose {
    fn before(self, message: &[u8]) -> Vec<u8> {
        let prefixes = ["pir 2 column\n", "pir 2 manifest\n", "pir 2 invitation\n"];
        [prefixes[self as usize].as_bytes(), message].concat()
    }
}

/// R and S.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signature([[u8; 32]; 2]);

impl Signature {
    /// The length of one.
    pub const BYTES: usize = 64;

    /// Splits `signed` into what is signed and the signature at its end.
    pub fn split_off(signed: &[u8]) -> Option<(&[u8], Self)> {
        let (rest, s) = signed.split_last_chunk()?;
        let (rest, r) = rest.split_last_chunk()?;
        Some((rest, Self([*r, *s])))
    }

    /// Its bytes.
    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_flattened()
    }

    /// S must be reduced, and R is compared as it is encoded. So nobody but the signer can make
    /// another signature that passes, even of the same message.
    pub fn is_by(&self, signer: Id, purpose: Purpose, message: &[u8]) -> bool {
        let key = UnparsedPublicKey::new(&ED25519, signer.0);
        key.verify(&purpose.before(message), self.as_bytes()).is_ok()
    }
}

/// An identity's key pair, ready for many signatures.
pub struct Signer(Ed25519KeyPair);

impl Signer {
    /// The one that belongs to `identity`.
    pub fn new(identity: &Identity) -> Self {
        let pair = Ed25519KeyPair::from_seed_unchecked(&*identity.seed());
        Self(pair.expect("any 32 bytes are an Ed25519 seed"))
    }

    /// Its signature on `message`.
    pub fn sign(&self, purpose: Purpose, message: &[u8]) -> Signature {
        let signature = self.0.sign(&purpose.before(message));
        Signature::split_off(signature.as_ref()).expect("Ed25519 signs in 64 bytes").1
    }
}

impl fmt::Debug for Signer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Signer(<redacted>)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::values::identity::Secret;

    #[test]
    fn a_signature_has_one_form_and_one_purpose() {
        let owner = Identity::new(Secret::generate());
        let signature = Signer::new(&owner).sign(Purpose::Column, b"m");
        assert!(signature.is_by(owner.id(), Purpose::Column, b"m"));
        assert!(!signature.is_by(owner.id(), Purpose::Manifest, b"m"));

        // S plus the order of the group (RFC 8032, section 5.1) satisfies the same equation.
        let [low, high] =
            [0, 1].map(|half| u128::from_le_bytes(signature.0[1].as_chunks().0[half]));
        let (low, carry) = low.overflowing_add(27742317777372353535851937790883648493);
        let s = [low.to_le_bytes(), (high + (1 << 124) + u128::from(carry)).to_le_bytes()];
        let unreduced = Signature([signature.0[0], s.as_flattened().try_into().unwrap()]);
        assert!(!unreduced.is_by(owner.id(), Purpose::Column, b"m"));
    }
}
