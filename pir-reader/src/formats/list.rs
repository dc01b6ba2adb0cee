//! The formats of an outline. Each is written in the first that holds it, for the oldest readers.

use msvc_core::VerificationKey;
use pir_protocol::internal::limits;
use pir_protocol::with_field;
use zeroize::Zeroizing;

use super::outline::Outline;
use super::{v1, v2};
use crate::Usage;

/// By their numbers, from 1.
const FORMATS: [Format; 2] = [
    Format { holds: v1::holds, encode: v1::encode, decode: v1::decode },
    Format { holds: v2::holds, encode: v2::encode, decode: v2::decode },
];
pub(super) const NEWEST: u32 = FORMATS.len() as u32;

struct Format {
    holds: fn(&Outline) -> bool,
    encode: fn(&Outline) -> Zeroizing<Vec<u8>>,
    decode: fn(&[u8]) -> Option<Outline>,
}

impl Outline {
    pub(super) fn format(&self) -> u32 {
        let index = FORMATS.iter().position(|format| (format.holds)(self));
        index.expect("some format holds whatever an owner can make") as u32 + 1
    }

    pub(super) fn encode(&self) -> Zeroizing<Vec<u8>> {
        (FORMATS[self.format() as usize - 1].encode)(self)
    }

    pub(super) fn decode(bytes: &[u8], format: u32) -> Option<Self> {
        let (own, older) = FORMATS.get(..format as usize)?.split_last()?;
        let outline = (own.decode)(bytes)?;
        let is_in_place = (own.holds)(&outline) && !older.iter().any(|one| (one.holds)(&outline));
        (is_in_place && outline.is_consistent()).then_some(outline)
    }

    /// Whether a manifest with this outline is one that servers and readers take.
    pub fn check_size(&self) -> Result<(), Usage> {
        let (covering, shape) = (self.geometry.scheme().covering(), self.geometry.shape());
        let key = with_field!(self.geometry.field(), F => VerificationKey::<F>::encoded_len(covering, shape));
        let codes = self
            .table()
            .iter()
            .flat_map(|layout| layout.boundaries.iter())
            .fold(0, |sum, one| sum + one.code.len());
        let rest = self.encode().len() + codes + 128;
        if key.is_ok_and(|key| key + rest <= limits::MANIFEST_BYTES) {
            return Ok(());
        }
        Err(Usage::ManifestTooLarge)
    }
}
