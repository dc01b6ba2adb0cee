//! The formats of an outline. Each is written in the oldest that will do, for the oldest readers.

mod boundaries;
mod extensions;
mod v1;
mod v2;

use msvc_core::VerificationKey;
use pir_protocol::internal::limits;
use pir_protocol::with_field;
use zeroize::Zeroizing;

use crate::Usage;
use crate::formats::outline::Outline;

/// By their numbers, from 1.
const FORMATS: [Format; 3] = [
    Format { is_needed: |_| true, encode: v1::encode, decode: v1::decode },
    Format { is_needed: v2::is_needed, encode: v2::encode, decode: v2::decode },
    Format { is_needed: extensions::bind, encode: v2::encode, decode: v2::decode },
];
pub(super) const NEWEST: u32 = FORMATS.len() as u32;

struct Format {
    /// Whether the outline has something that readers of the older formats would misread.
    is_needed: fn(&Outline) -> bool,
    /// With the bytes that are to follow its own fields.
    encode: fn(&Outline, &[u8]) -> Zeroizing<Vec<u8>>,
    decode: fn(&[u8], Extend) -> Option<Outline>,
}

/// Reads what follows a format's own fields.
type Extend = fn(&mut Outline, &[u8]) -> Option<()>;

impl Outline {
    pub(super) fn format(&self) -> u32 {
        FORMATS.iter().rposition(|format| (format.is_needed)(self)).unwrap_or(0) as u32 + 1
    }

    pub(super) fn encode(&self) -> Zeroizing<Vec<u8>> {
        (FORMATS[self.format() as usize - 1].encode)(self, &extensions::encode(self))
    }

    pub(super) fn decode(bytes: &[u8], format: u32) -> Option<Self> {
        let outline =
            (FORMATS.get((format as usize).checked_sub(1)?)?.decode)(bytes, extensions::decode)?;
        (outline.format() == format && outline.is_consistent()).then_some(outline)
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
