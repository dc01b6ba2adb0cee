//! Encrypted records: each entry stands under a tag, and only the function's output for it opens it.
//!
//! ```text
//! body = record_key XOR mask | nonce | ChaCha20-Poly1305(records | zeros)
//! ```
//!
//! A column has such a body as a plain record whose key is the tag. The seal covers the tag too.

use std::num::NonZeroU64;

use pir_protocol::internal::Secret;
use pir_protocol::internal::crypto::aead::{
    Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey,
};
use pir_protocol::internal::oprf::{Output, PublicKey};
use pir_text::Depths;
use zeroize::Zeroizing;

use super::encoding::{Encoded, opaque};

const KEY_BYTES: usize = 32;

pub type Tag = [u8; 16];

/// The function's input for one entry. All have one length, so none takes longer to blind.
pub type Input = Zeroizing<[u8; 32]>;

/// What a manifest says of a table whose records are encrypted.
#[derive(Clone)]
pub struct Encryption {
    /// That of k, which stays from one load to the next.
    pub public_key: PublicKey,
    /// That of each seat's share of k, which changes with the oldest segment.
    pub shares: Vec<PublicKey>,
    /// Under a covering kind, those of every entry since the load.
    pub depths: Depths,
    /// No reader's manifest has it.
    pub owners: Option<OwnersPart>,
}

/// What the owner needs to change the table.
#[derive(Clone)]
pub struct OwnersPart {
    /// What k and the masks are derived from.
    pub secret: Secret,
    /// The padded size of the load's median entry, which a tombstone is given.
    pub usual_bytes: u64,
    pub quota: Option<NonZeroU64>,
}

/// Finds and opens one entry.
#[derive(Clone)]
pub struct EntryKey {
    pub tag: Tag,
    key: Zeroizing<[u8; KEY_BYTES]>,
}

/// Lets the owner get from a tag to its record key with no curve arithmetic.
pub struct Masks(Zeroizing<[u8; 32]>);

/// That of a packed key, or under a covering kind of a code.
pub fn input(entry: &[u8]) -> Input {
    Zeroizing::new(blake3::derive_key("pir 3 entry", entry))
}

/// The size to which records are padded. It rises in steps of at most an eighth.
pub fn padded(len: usize) -> usize {
    len.next_multiple_of(1 << len.max(8).ilog2() >> 3)
}

impl Encryption {
    /// How many elements a lookup of any one key has evaluated.
    pub fn candidates(&self) -> usize {
        self.depths.most_candidates()
    }

    /// Whether the tags that a reader has for a key under one are all that it needs under the other.
    pub(crate) fn has_tags_of(&self, other: &Self) -> bool {
        self.public_key == other.public_key && self.depths == other.depths
    }
}

impl EntryKey {
    pub fn new(output: &Output) -> Self {
        let (key, rest) = output.split_first_chunk().expect("an output has 64 bytes");
        Self { tag: rest.as_chunks().0[0], key: Zeroizing::new(*key) }
    }

    /// The owner's way to the key of a stored entry.
    pub fn recover(stored: Encoded<'_>, masks: &Masks) -> Option<Self> {
        let tag = stored.key.try_into().ok()?;
        Some(Self { tag, key: masks.apply(&tag, stored.body.first_chunk()?) })
    }

    /// The record that a column has for `records`, which are padded to `len`. `nonce` must be fresh.
    pub fn seal(
        &self,
        records: &[u8],
        len: usize,
        nonce: [u8; NONCE_LEN],
        masks: &Masks,
    ) -> Vec<u8> {
        let mut sealed = Vec::with_capacity(len + CHACHA20_POLY1305.tag_len());
        sealed.extend_from_slice(records);
        sealed.resize(len, 0);
        let (unique, tag) = (Nonce::assume_unique_for_key(nonce), Aad::from(self.tag));
        let outcome = self.cipher().seal_in_place_append_tag(unique, tag, &mut sealed);
        outcome.expect("an entry is far below the cipher's limit");
        opaque(&self.tag, &[&*masks.apply(&self.tag, &self.key), &nonce, &sealed])
    }

    /// The records in a stored entry's body, and then zeros.
    pub fn open(&self, body: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (nonce, sealed) = body.get(KEY_BYTES..)?.split_first_chunk()?;
        let (nonce, mut room) =
            (Nonce::assume_unique_for_key(*nonce), Zeroizing::new(sealed.to_vec()));
        let len = self.cipher().open_in_place(nonce, Aad::from(self.tag), &mut room).ok()?.len();
        room.truncate(len);
        Some(room)
    }

    fn cipher(&self) -> LessSafeKey {
        let key = UnboundKey::new(&CHACHA20_POLY1305, &*self.key);
        LessSafeKey::new(key.expect("the cipher takes 32 bytes"))
    }
}

impl Masks {
    pub fn new(secret: &Secret) -> Self {
        Self(secret.derive("pir 3 record masks"))
    }

    fn apply(&self, tag: &Tag, key: &[u8; KEY_BYTES]) -> Zeroizing<[u8; KEY_BYTES]> {
        let mut masked = Zeroizing::new(*blake3::keyed_hash(&self.0, tag).as_bytes());
        masked.iter_mut().zip(key).for_each(|(mask, byte)| *mask ^= byte);
        masked
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn padding_rises_in_steps_of_an_eighth() {
        let sizes = [1, 16, 17, 64, 65, 127, 257, 1000, 16 << 20].map(padded);
        assert_eq!(sizes, [1, 16, 18, 64, 72, 128, 288, 1024, 16 << 20]);
    }

    #[test]
    fn an_entry_opens_only_whole_and_under_its_own_tag_and_key() {
        let (masks, key) = (Masks::new(&Secret::generate()), EntryKey::new(&[7; 64].into()));
        let bytes = key.seal(b"records", 9, [1; 12], &masks);
        let stored = Encoded::take(&mut &bytes[..]).unwrap();
        assert_eq!((stored.key, stored.body.len()), (&[7; 16][..], 32 + 12 + 9 + 16));
        let recovered = EntryKey::recover(stored, &masks).unwrap();
        assert_eq!(**recovered.open(stored.body).as_ref().unwrap(), b"records\0\0");

        let stranger = EntryKey::recover(stored, &Masks::new(&Secret::generate())).unwrap();
        let moved = EntryKey { tag: [8; 16], ..key.clone() };
        assert!(stranger.open(stored.body).is_none() && moved.open(stored.body).is_none());
        assert!((0..stored.body.len()).all(|len| key.open(&stored.body[..len]).is_none()));
    }
}
