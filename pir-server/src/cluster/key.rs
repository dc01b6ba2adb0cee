//! The cluster key, and the keys that come from it.

use std::path::Path;

use pir_protocol::Problem;
use pir_protocol::internal::crypto::aead::{
    AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey,
};
use pir_protocol::internal::stored::after_first_line;
use pir_protocol::internal::{Identity, Secret};

use crate::{Error, key_file};

const HEAD: &[u8] = b"pir object 2\n";
/// What sealing adds: the first line, a nonce and a tag.
pub(super) const SEAL_BYTES: usize = HEAD.len() + NONCE_LEN + 16;

#[derive(Clone, Debug)]
pub(super) struct ClusterKey(Secret);

impl ClusterKey {
    pub(super) fn read(path: &Path) -> Result<Self, Error> {
        key_file::read(path, "pir 2 cluster key").map(Self)
    }

    /// What the gateway proves to its workers.
    pub(super) fn gateway(&self) -> Identity {
        Identity::new(self.0.derive_for("pir 2 cluster link", b"gateway"))
    }

    /// What each worker proves to the gateway.
    pub(super) fn worker(&self) -> Identity {
        Identity::new(self.0.derive_for("pir 2 cluster link", b"worker"))
    }

    /// So a part that the store has spoiled or mixed up is noticed, and never becomes a wrong answer.
    pub(super) fn seal(&self, name: &str, plain: &[&[u8]]) -> Vec<u8> {
        let nonce = (super::placement::random()).to_le_bytes();
        let nonce = *nonce.first_chunk::<NONCE_LEN>().expect("it has 16 bytes");
        let mut sealed =
            Vec::with_capacity(SEAL_BYTES + plain.iter().map(|part| part.len()).sum::<usize>());
        [HEAD, &nonce].iter().chain(plain).for_each(|part| sealed.extend_from_slice(part));
        let (nonce, body) =
            (Nonce::assume_unique_for_key(nonce), &mut sealed[HEAD.len() + NONCE_LEN..]);
        let tag = self.cipher(name).seal_in_place_separate_tag(nonce, Aad::from(HEAD), body);
        sealed.extend(tag.expect("an object is far below the cipher's limit").as_ref());
        sealed
    }

    pub(super) fn open(&self, name: &str, mut sealed: Vec<u8>) -> Result<Vec<u8>, Problem> {
        after_first_line(&sealed, "object", 2)?;
        let nonce =
            sealed.strip_prefix(HEAD).and_then(<[u8]>::first_chunk).ok_or(Problem::Damaged)?;
        let (nonce, start) = (Nonce::assume_unique_for_key(*nonce), HEAD.len() + NONCE_LEN);
        let plain = self.cipher(name).open_within(nonce, Aad::from(HEAD), &mut sealed, start..);
        let len = plain.map_err(|_| Problem::Damaged)?.len();
        sealed.truncate(len);
        Ok(sealed)
    }

    /// Each name has a key of its own.
    fn cipher(&self, name: &str) -> LessSafeKey {
        let key = self.0.derive_for("pir 2 object", name.as_bytes()).derive("pir 2 object key");
        LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &*key).expect("the cipher takes 32 bytes"))
    }
}
