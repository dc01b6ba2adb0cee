//! A manifest as servers store it: sealed for one reader, or signed for a whole audience.
//!
//! ```text
//! pir manifest 1\n             | nonce | sealed
//! pir manifest 2\n | 0 granted | nonce | sealed
//! pir manifest 2\n | 1 members | nonce | sealed | signature
//! pir manifest 2\n | 2 public  | plain          | signature
//! ```
//!
//! Format 3 is as format 2. The seal is ChaCha20-Poly1305. It and the signature cover the head, the table and the version.

use msvc_core::SecretBytes;
use pir_protocol::internal::crypto::aead::{
    Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey,
};
use pir_protocol::internal::signature::{Purpose, Signature, Signer};
use pir_protocol::internal::stored::{self, Problem};
use pir_protocol::internal::{Identity, Secret, codec};
use pir_protocol::{Audience, Id, Refusal, TableName, Version};
use rand::RngExt;
use zeroize::Zeroizing;

use crate::Fault;
use crate::formats::credential::{Role, members_secret};
use crate::formats::encodings::NEWEST;
use crate::formats::outline::Outline;
use crate::random::fresh_rng;

const TAG_BYTES: usize = 16;

/// What a manifest is of.
#[derive(Clone, Copy)]
pub struct Envelope<'a> {
    pub table: &'a TableName,
    pub version: Version,
}

impl Envelope<'_> {
    /// The manifest of the granted reader whose secret and verification key these are.
    pub fn seal(self, outline: &Outline, key: &[u8], reader: &Secret) -> Vec<u8> {
        self.seal_whole(&outline.for_readers(), key, reader)
    }

    /// The same for the owner, whose manifest has all that it needs to change the table.
    pub fn seal_whole(self, outline: &Outline, key: &[u8], owner: &Secret) -> Vec<u8> {
        let head = head(outline.format(), Audience::Granted);
        self.encrypt(&head, &contents(outline, key), owner)
    }

    /// The manifest of the outline's audience, with their shared verification key or with none.
    pub fn sign(self, outline: &Outline, key: &[u8], owner: &Identity) -> Vec<u8> {
        // A former member can still open it, and could test guesses at a change against a digest.
        let outline = &mut outline.for_readers();
        outline.history.digest = None;
        let (head, plain) = (head(outline.format(), outline.audience()), contents(outline, key));
        let mut bytes = match outline.audience() {
            Audience::Public => [&head[..], &plain].concat(),
            _ => self.encrypt(&head, &plain, &members_secret(owner.secret(), self.table)),
        };
        let signature = Signer::new(owner).sign(Purpose::Manifest, &self.message(&bytes));
        bytes.extend(signature.as_bytes());
        bytes
    }

    /// The format and the contents of a manifest that is authentic, and meant for such a reader.
    /// So no server can make a granted reader do with the audience's check.
    pub(crate) fn open(
        self,
        bytes: &[u8],
        owner: Id,
        role: &Role,
    ) -> Result<(u32, SecretBytes), Fault> {
        let format = match stored::after_first_line(bytes, "manifest", 1) {
            Ok(_) => 1,
            Err(Problem::Newer(format)) if format <= NEWEST => format,
            Err(Problem::Newer(_)) => return Err(Fault::NewerManifest),
            Err(_) => return Err(Fault::WrongManifest),
        };
        if let Role::Granted(reader) = role {
            return Ok((format, self.decrypt(&head(format, Audience::Granted), bytes, reader)?));
        }
        // Format 1 has no audiences.
        let signed = Signature::split_off(bytes).filter(|_| format > 1);
        let (bytes, signature) = signed.ok_or(Fault::WrongManifest)?;
        if !signature.is_by(owner, Purpose::Manifest, &self.message(bytes)) {
            return Err(Fault::WrongManifest);
        }
        if let Some(plain) = bytes.strip_prefix(&head(format, Audience::Public)[..]) {
            return Ok((format, plain.to_vec().into()));
        }
        let secret = role.table_secret(self.table).ok_or(Refusal::Forbidden)?;
        Ok((format, self.decrypt(&head(format, Audience::Members), bytes, secret)?))
    }

    /// Also seals what else the owner keeps on its servers, under a head and a secret of its own.
    pub fn encrypt(self, head: &[u8], plain: &[u8], secret: &Secret) -> Vec<u8> {
        let nonce: [u8; NONCE_LEN] = fresh_rng().random();
        let mut sealed = [head, &nonce, plain, &[0; TAG_BYTES]].concat();
        let (plain, room) = sealed[head.len() + NONCE_LEN..].split_at_mut(plain.len());
        let nonce = Nonce::assume_unique_for_key(nonce);
        let tag = cipher(secret).seal_in_place_separate_tag(nonce, self.context(head), plain);
        room.copy_from_slice(tag.expect("a manifest is far below the cipher's limit").as_ref());
        sealed
    }

    pub fn decrypt(self, head: &[u8], bytes: &[u8], secret: &Secret) -> Result<SecretBytes, Fault> {
        let parts = bytes.strip_prefix(head).and_then(|rest| rest.split_first_chunk());
        let (nonce, sealed) = parts.ok_or(Fault::WrongManifest)?;
        let (nonce, mut room) =
            (Nonce::assume_unique_for_key(*nonce), SecretBytes::from(sealed.to_vec()));
        let plain = cipher(secret).open_in_place(nonce, self.context(head), &mut room);
        plain.map(|plain| plain.to_vec().into()).map_err(|_| Fault::WrongManifest)
    }

    fn context(self, head: &[u8]) -> Aad<Vec<u8>> {
        Aad::from([head, &codec::encode(&(self.table, self.version))].concat())
    }

    fn message(self, signed: &[u8]) -> Vec<u8> {
        codec::encode(&(self.table, self.version, blake3::hash(signed).as_bytes()))
    }
}

fn head(format: u32, audience: Audience) -> Vec<u8> {
    let mut head = format!("pir manifest {format}\n").into_bytes();
    head.extend((format > 1).then_some(audience as u8));
    head
}

fn contents(outline: &Outline, key: &[u8]) -> Zeroizing<Vec<u8>> {
    let outline = outline.encode();
    [&(outline.len() as u32).to_le_bytes(), &outline[..], key].concat().into()
}

fn cipher(secret: &Secret) -> LessSafeKey {
    let key = UnboundKey::new(&CHACHA20_POLY1305, &*secret.derive("pir 1 manifest"));
    LessSafeKey::new(key.expect("the cipher takes 32 bytes"))
}
