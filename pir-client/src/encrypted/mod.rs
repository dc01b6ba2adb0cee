//! The owner's side of encrypted records: its keys, and the way between plain entries and sealed ones.

mod seal;
mod stack;

use std::path::{Path, PathBuf};

use pir_protocol::internal::Secret;
use pir_protocol::internal::oprf::Key;
use pir_reader::internal::encoding::Encoded;
use pir_reader::internal::encryption::{EntryKey, Masks, OwnersPart, padded};
use pir_reader::internal::place::{Place, Placer};
use pir_reader::internal::table::Layout;
use rand::{CryptoRng, RngExt};
use zeroize::Zeroizing;

pub(crate) use self::stack::Stack;

/// All that follows from the owner's part of one load's manifest.
pub(crate) struct Sealer {
    secret: Secret,
    key: Key,
    masks: Masks,
    usual_bytes: usize,
    /// For plain records, and for tags.
    placer: Placer,
    tag_placer: Placer,
    scratch: PathBuf,
}

/// The k of the load that has this secret.
pub(crate) fn key(secret: &Secret) -> Key {
    Key::derive(&secret.derive("pir 3 function"), b"")
}

impl Sealer {
    /// For a layout of the owner's own, if its table is encrypted.
    pub(crate) fn of(layout: &Layout, scratch: &Path) -> Option<Self> {
        let own = layout.encryption.as_ref()?.owners.as_ref();
        let OwnersPart { secret, usual_bytes, .. } =
            own.expect("the owner's manifest has its part");
        Some(Self {
            secret: secret.clone(),
            key: key(secret),
            masks: Masks::new(secret),
            usual_bytes: *usual_bytes as usize,
            placer: layout.placer(),
            tag_placer: layout.column_placer(),
            scratch: scratch.to_owned(),
        })
    }

    /// No lookup finds a record that has no key, so only the owner can make the key of its entry.
    /// With `None`, it is that of the tombstone which deletes all such records.
    fn keyless(&self, row: Option<u64>) -> EntryKey {
        let row = row.map(u64::to_le_bytes);
        let own = self.secret.derive_for("pir 3 keyless", row.as_slice().as_flattened());
        let mut output = Zeroizing::new([0; 64]);
        output[..32].copy_from_slice(&*own.derive("pir 3 record key"));
        output[32..].copy_from_slice(&*own.derive("pir 3 tag"));
        EntryKey::new(&output)
    }

    /// One entry as a column has it, with its place.
    fn seal(&self, key: &EntryKey, records: &[u8], rng: &mut impl CryptoRng) -> (Place, Vec<u8>) {
        let is_deleted = Encoded::all(records).all(|(record, _)| record.is_tombstone());
        let len = padded(records.len()).max(if is_deleted { self.usual_bytes } else { 0 });
        (self.tag_placer.place(&key.tag, 0), key.seal(records, len, rng.random(), &self.masks))
    }
}
