//! Secrets, the Ed25519 keys that come from them, and the public IDs that peers pin.

use std::fmt;
use std::str::FromStr;

use data_encoding::BASE32_NOPAD;
use serde::{Deserialize, Serialize};
use zeroize::{ZeroizeOnDrop, Zeroizing};

use crate::InvalidValue;
use crate::values::crypto::signature::{Ed25519KeyPair, KeyPair};

/// An Ed25519 public key, written as 52 base-32 characters.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Id(pub(crate) [u8; 32]);

#[doc(hidden)]
impl Id {
    /// Whom the manifest that an audience shares is published for. No party has this key.
    pub const AUDIENCE: Self = Self([0xff; 32]);
    /// The same for that manifest with the shared verification key in it.
    pub const SHARED_KEY: Self = Self([0xfe; 32]);
    /// The same for the body of a pledge, which a server keeps like a manifest.
    pub const PLEDGE: Self = Self([0xfd; 32]);
    /// The same for a seat's share of the key of encrypted records, which no request gives back.
    pub const KEY_SHARE: Self = Self([0xfc; 32]);

    /// The key itself.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&BASE32_NOPAD.encode(&self.0).to_ascii_lowercase())
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Id {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let bytes = BASE32_NOPAD.decode(text.trim().to_ascii_uppercase().as_bytes()).ok();
        bytes.and_then(|bytes| bytes.try_into().ok()).map(Self).ok_or(InvalidValue::Id)
    }
}

/// 256 secret bits, from which each of a party's keys is derived.
#[derive(Clone, Serialize, Deserialize, ZeroizeOnDrop)]
pub struct Secret([u8; 32]);

impl Secret {
    /// Draws one from the operating system.
    ///
    /// # Panics
    /// If the operating system has no randomness to give.
    pub fn generate() -> Self {
        let mut secret = Self([0; 32]);
        getrandom::fill(&mut secret.0).expect("the operating system gives randomness");
        secret
    }

    /// The key for one purpose, by BLAKE3's key derivation with `purpose` as its context.
    pub fn derive(&self, purpose: &str) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(blake3::derive_key(purpose, &self.0))
    }

    /// A secret of its own for each `subject` of one purpose.
    pub fn derive_for(&self, purpose: &str, subject: &[u8]) -> Self {
        Self(*blake3::keyed_hash(&self.derive(purpose), subject).as_bytes())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(<redacted>)")
    }
}

/// What a party needs to prove its [`Id`] in a handshake.
#[derive(Clone, Debug)]
pub struct Identity {
    secret: Secret,
    id: Id,
}

impl Identity {
    /// The identity that belongs to `secret`.
    pub fn new(secret: Secret) -> Self {
        let mut identity = Self { secret, id: Id([0; 32]) };
        let pair = Ed25519KeyPair::from_seed_unchecked(&*identity.seed());
        let pair = pair.expect("any 32 bytes are an Ed25519 seed");
        identity.id.0.copy_from_slice(pair.public_key().as_ref());
        identity
    }

    /// The public half.
    pub fn id(&self) -> Id {
        self.id
    }

    /// The secret that it came from.
    pub fn secret(&self) -> &Secret {
        &self.secret
    }

    pub(crate) fn seed(&self) -> Zeroizing<[u8; 32]> {
        self.secret.derive("pir 1 identity")
    }

    /// One that shows `id` but signs with its own key.
    #[cfg(test)]
    pub(crate) fn posing_as(id: Id) -> Self {
        Self { secret: Secret::generate(), id }
    }
}
