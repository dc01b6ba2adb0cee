//! All that a reader must know of one version, sealed so that servers can store it.
//!
//! Sealed, it is the line `pir manifest 1`, a random nonce, and under ChaCha20-Poly1305 the
//! outline's length, the outline and the verification key. The line, the table's name and the
//! version are authenticated with it, and each reader has its own sealing key.

use std::any::Any;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use aws_lc_rs::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use msvc_core::{Field, VerificationKey};
use pir_protocol::stored::{self, Problem};
use pir_protocol::{
    FieldKind, Geometry, Secret, ServerAddress, TableName, Version, codec, limits, with_field,
};
use rand::RngExt;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::layout::Content;
use crate::{Fault, Usage, fresh_rng};

const FIRST_LINE: &[u8] = b"pir manifest 1\n";

pub struct Manifest {
    pub version: Version,
    pub outline: Outline,
    /// A `VerificationKey` in the outline's field.
    key: Box<dyn Any + Send + Sync>,
    /// Whether every seat has been asked for a newer version. No query is made until then.
    is_confirmed: AtomicBool,
}

/// The part of a manifest that is the same for every reader.
#[derive(Clone, Serialize, Deserialize)]
pub struct Outline {
    pub geometry: Geometry,
    /// For each seat, its servers in order of preference.
    pub seats: Vec<Vec<ServerAddress>>,
    pub content: Content,
}

impl Manifest {
    pub fn open(
        sealed: &[u8],
        reader: &Secret,
        table: &TableName,
        version: Version,
    ) -> Result<Self, Fault> {
        let rest =
            stored::after_first_line(sealed, "manifest", 1).map_err(|problem| match problem {
                Problem::Newer(_) => Fault::NewerManifest,
                _ => Fault::WrongManifest,
            })?;
        let (nonce, sealed) = rest.split_first_chunk().ok_or(Fault::WrongManifest)?;
        let mut buffer = msvc_core::SecretBytes::from(sealed.to_vec());
        let nonce = Nonce::assume_unique_for_key(*nonce);
        let plain = cipher(reader).open_in_place(nonce, context(table, version), &mut buffer);
        // The owner wrote whatever opens, so what does not decode is of a later release.
        let manifest = Self::decode(plain.map_err(|_| Fault::WrongManifest)?, version);
        let manifest = manifest.ok_or(Fault::NewerManifest)?;
        if manifest.outline.seats_a_server_twice() {
            return Err(Fault::UnsafeManifest);
        }
        Ok(manifest)
    }

    pub fn decode(plain: &[u8], version: Version) -> Option<Self> {
        let (len, rest) = plain.split_first_chunk()?;
        let (outline, key) = rest.split_at_checked(u32::from_le_bytes(*len) as usize)?;
        let outline: Outline = codec::decode_start(outline).filter(Outline::is_consistent)?;
        let (covering, shape) = (outline.geometry.scheme().covering(), outline.geometry.shape());
        let key: Box<dyn Any + Send + Sync> = with_field!(outline.geometry.field(), F => {
            Box::new(VerificationKey::<F>::from_bytes(covering, shape, key).ok()?)
        });
        Some(Self { version, outline, key, is_confirmed: AtomicBool::new(false) })
    }

    pub(crate) fn is_confirmed(&self) -> bool {
        self.is_confirmed.load(Relaxed)
    }

    pub(crate) fn confirm(&self) {
        self.is_confirmed.store(true, Relaxed);
    }

    pub fn key<F: Field>(&self) -> &VerificationKey<F> {
        self.key.downcast_ref().expect("callers take the field from the outline")
    }
}

impl Outline {
    /// The manifest of the reader whose secret and verification key these are.
    pub fn seal(
        &self,
        key: &[u8],
        reader: &Secret,
        table: &TableName,
        version: Version,
    ) -> Vec<u8> {
        let outline = Zeroizing::new(codec::encode(self));
        let nonce: [u8; NONCE_LEN] = fresh_rng().random();
        let len = (outline.len() as u32).to_le_bytes();
        let room = [0; 16];
        let mut sealed = [FIRST_LINE, &nonce, &len, &outline, key, &room].concat();
        let (plain, room) = sealed[FIRST_LINE.len() + NONCE_LEN..]
            .split_at_mut(len.len() + outline.len() + key.len());
        let nonce = Nonce::assume_unique_for_key(nonce);
        let tag = cipher(reader).seal_in_place_separate_tag(nonce, context(table, version), plain);
        room.copy_from_slice(tag.expect("a manifest is far below the cipher's limit").as_ref());
        sealed
    }

    /// Whether a manifest with this outline is one that servers take.
    pub fn check_size(&self) -> Result<(), Usage> {
        let (covering, shape) = (self.geometry.scheme().covering(), self.geometry.shape());
        let key = with_field!(self.geometry.field(), F => VerificationKey::<F>::encoded_len(covering, shape));
        let rest = Zeroizing::new(codec::encode(self)).len() + 64;
        if key.is_ok_and(|key| key + rest <= limits::MANIFEST_BYTES) {
            return Ok(());
        }
        Err(Usage::ManifestTooLarge)
    }

    pub fn servers(&self) -> impl Iterator<Item = &ServerAddress> {
        self.seats.iter().flatten()
    }

    /// Such a server would get two shares of each query. One address is one server, whatever its keys.
    fn seats_a_server_twice(&self) -> bool {
        let (mut ids, mut addresses) = (HashMap::new(), HashMap::new());
        self.seats.iter().enumerate().any(|(seat, servers)| {
            servers.iter().any(|server| {
                *ids.entry(server.id).or_insert(seat) != seat
                    || *addresses.entry(&server.at).or_insert(seat) != seat
            })
        })
    }

    fn is_consistent(&self) -> bool {
        let (shape, is_prime) = (self.geometry.shape(), self.geometry.field() == FieldKind::Prime);
        let fits = match &self.content {
            Content::Table(layout) => layout.fits(self.geometry),
            Content::Matrix(layout) => is_prime && layout.fits(shape),
            Content::Polynomial(layout) => is_prime && layout.fits(shape),
        };
        let seated = self.seats.len() == self.geometry.scheme().seats();
        fits && seated && !self.seats.iter().any(Vec::is_empty)
    }
}

fn cipher(reader: &Secret) -> LessSafeKey {
    let key = UnboundKey::new(&CHACHA20_POLY1305, &*reader.derive("pir 1 manifest"));
    LessSafeKey::new(key.expect("the cipher takes 32 bytes"))
}

fn context(table: &TableName, version: Version) -> Aad<Vec<u8>> {
    Aad::from([FIRST_LINE, &codec::encode(&(table, version))].concat())
}
