//! The client's side of X25519MLKEM768, for a browser, whose TLS library has only the first half.
//!
//! In each share and in the secret, ML-KEM's part comes first and X25519's second.

use ml_kem::{Decapsulate, DecapsulationKey, KeyExport, MlKem768};
use rustls::crypto::ring::kx_group::X25519;
use rustls::crypto::{ActiveKeyExchange, SharedSecret, SupportedKxGroup};
use rustls::{Error, NamedGroup, PeerMisbehaved};
use zeroize::Zeroizing;

const CIPHERTEXT_BYTES: usize = 1088;

#[derive(Debug)]
pub(crate) struct X25519MlKem768;

struct Started {
    lattice: DecapsulationKey<MlKem768>,
    curve: Box<dyn ActiveKeyExchange>,
    share: Vec<u8>,
}

impl SupportedKxGroup for X25519MlKem768 {
    fn start(&self) -> Result<Box<dyn ActiveKeyExchange>, Error> {
        let mut seed = Zeroizing::new([0; 64]);
        getrandom::fill(&mut *seed).map_err(|_| Error::FailedToGetRandomBytes)?;
        let (lattice, curve) = (DecapsulationKey::from_seed((*seed).into()), X25519.start()?);
        let share = [&lattice.encapsulation_key().to_bytes()[..], curve.pub_key()].concat();
        Ok(Box::new(Started { lattice, curve, share }))
    }

    fn name(&self) -> NamedGroup {
        NamedGroup::X25519MLKEM768
    }
}

impl ActiveKeyExchange for Started {
    fn complete(self: Box<Self>, theirs: &[u8]) -> Result<SharedSecret, Error> {
        let (ciphertext, point) = theirs
            .split_first_chunk::<CIPHERTEXT_BYTES>()
            .ok_or(PeerMisbehaved::InvalidKeyShare)?;
        let second = self.curve.complete(point)?;
        let first = Zeroizing::new(<[u8; 32]>::from(self.lattice.decapsulate(ciphertext.into())));
        Ok([&first[..], second.secret_bytes()].concat().into())
    }

    fn pub_key(&self) -> &[u8] {
        &self.share
    }

    fn group(&self) -> NamedGroup {
        NamedGroup::X25519MLKEM768
    }
}
