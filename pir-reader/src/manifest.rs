//! All that a reader must know of one segment, sealed so that servers can store it.
//!
//! Sealed, it is the line `pir manifest N`, a random nonce, and under ChaCha20-Poly1305 the
//! outline's length, the outline and the verification key. The line, the table's name and the
//! version are authenticated with it, and each reader has its own sealing key. N is 2 for a table
//! that has been updated, so that a reader who knows nothing of segments refuses it.

use std::any::Any;
use std::collections::HashMap;
use std::sync::Arc;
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

/// A version: its own segment, and through that all the older ones.
pub struct Manifest {
    pub version: Version,
    pub outline: Outline,
    /// The version that it rests on.
    below: Option<Arc<Self>>,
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
    /// It is encoded after the rest, where the first release passes over it.
    #[serde(skip)]
    pub history: History,
}

/// What an owner must know of a table to change it.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct History {
    /// The sum of a hash of each record of the whole version, if the owner has seen them all.
    pub digest: Option<[u8; 16]>,
    pub update: Option<Layer>,
    /// How many keys an oldest segment has, or 0 where that is not told.
    pub keys: u64,
}

/// A segment of a table that has been updated.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Layer {
    /// The version that it rests on, unless it has been merged with all of them.
    pub below: Option<Version>,
    /// What the changes in it count as, in bytes. Its shape follows from this and not from them.
    pub weight: u64,
    /// The row that the next new record gets.
    pub next_row: u64,
}

impl Manifest {
    /// If it [rests on](Outline::below) another, it is of no use until it is put [`on`](Self::on) that.
    pub fn open(
        sealed: &[u8],
        reader: &Secret,
        table: &TableName,
        version: Version,
    ) -> Result<Self, Fault> {
        let (format, rest) = match stored::after_first_line(sealed, "manifest", 1) {
            Err(Problem::Newer(2)) => (2, stored::after_first_line(sealed, "manifest", 2)),
            rest => (1, rest),
        };
        let rest = rest.map_err(|problem| match problem {
            Problem::Newer(_) => Fault::NewerManifest,
            _ => Fault::WrongManifest,
        })?;
        let (nonce, sealed) = rest.split_first_chunk().ok_or(Fault::WrongManifest)?;
        let mut buffer = msvc_core::SecretBytes::from(sealed.to_vec());
        let nonce = Nonce::assume_unique_for_key(*nonce);
        let plain =
            cipher(reader).open_in_place(nonce, context(format, table, version), &mut buffer);
        // The owner wrote whatever opens, so what does not decode is of a later release.
        let manifest = Self::decode(plain.map_err(|_| Fault::WrongManifest)?, version);
        let manifest =
            manifest.filter(|m| m.outline.format() == format).ok_or(Fault::NewerManifest)?;
        if manifest.outline.seats_a_server_twice() {
            return Err(Fault::UnsafeManifest);
        }
        Ok(manifest)
    }

    pub fn decode(plain: &[u8], version: Version) -> Option<Self> {
        let (len, rest) = plain.split_first_chunk()?;
        let (outline, key) = rest.split_at_checked(u32::from_le_bytes(*len) as usize)?;
        let outline = match codec::decode_start(outline) {
            Some((outline, history)) => Some(Outline { history, ..outline }),
            None => codec::decode_start(outline),
        };
        let outline = outline.filter(|one| one.is_consistent() && one.below() < Some(version))?;
        let (covering, shape) = (outline.geometry.scheme().covering(), outline.geometry.shape());
        let key: Box<dyn Any + Send + Sync> = with_field!(outline.geometry.field(), F => {
            Box::new(VerificationKey::<F>::from_bytes(covering, shape, key).ok()?)
        });
        Some(Self { version, outline, below: None, key, is_confirmed: AtomicBool::new(false) })
    }

    /// Joins it to the version that it names. A reader who has confirmed that one already sends
    /// queries to the same servers, so this one needs no confirming.
    pub(crate) fn on(self, below: Option<Arc<Self>>) -> Result<Arc<Self>, Fault> {
        let fits = |below: &Arc<Self>| {
            let (own, theirs) = (&self.outline, &below.outline);
            own.is_seated_like(theirs)
                && (own.geometry.field(), own.content.kind())
                    == (theirs.geometry.field(), theirs.content.kind())
                && below.segments().len() < limits::SEGMENTS
        };
        if self.outline.below() != below.as_ref().map(|below| below.version)
            || !below.iter().all(fits)
        {
            return Err(Fault::NewerManifest);
        }
        if below.as_ref().is_some_and(|below| below.is_confirmed()) {
            self.confirm();
        }
        Ok(Arc::new(Self { below, ..self }))
    }

    /// Its segments, newest first.
    pub fn segments(self: &Arc<Self>) -> Vec<Arc<Self>> {
        std::iter::successors(Some(self.clone()), |segment| segment.below.clone()).collect()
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
        let (outline, line) = (self.encode(), first_line(self.format()));
        let nonce: [u8; NONCE_LEN] = fresh_rng().random();
        let len = (outline.len() as u32).to_le_bytes();
        let room = [0; 16];
        let mut sealed = [line.as_bytes(), &nonce[..], &len, &outline, key, &room].concat();
        let (plain, room) =
            sealed[line.len() + NONCE_LEN..].split_at_mut(len.len() + outline.len() + key.len());
        let nonce = Nonce::assume_unique_for_key(nonce);
        let tag = cipher(reader).seal_in_place_separate_tag(
            nonce,
            context(self.format(), table, version),
            plain,
        );
        room.copy_from_slice(tag.expect("a manifest is far below the cipher's limit").as_ref());
        sealed
    }

    /// Whether a manifest with this outline is one that servers take.
    pub fn check_size(&self) -> Result<(), Usage> {
        let (covering, shape) = (self.geometry.scheme().covering(), self.geometry.shape());
        let key = with_field!(self.geometry.field(), F => VerificationKey::<F>::encoded_len(covering, shape));
        let rest = self.encode().len() + 64;
        if key.is_ok_and(|key| key + rest <= limits::MANIFEST_BYTES) {
            return Ok(());
        }
        Err(Usage::ManifestTooLarge)
    }

    pub fn servers(&self) -> impl Iterator<Item = &ServerAddress> {
        self.seats.iter().flatten()
    }

    /// The version that it rests on.
    pub fn below(&self) -> Option<Version> {
        self.history.update?.below
    }

    pub(crate) fn is_seated_like(&self, other: &Self) -> bool {
        self.geometry.scheme() == other.geometry.scheme() && self.seats == other.seats
    }

    fn format(&self) -> u32 {
        if self.history.update.is_some() { 2 } else { 1 }
    }

    /// Small numbers take fewer bytes, so an update's outline is padded to the length that it
    /// would have with the largest. A server then learns only the shape from it.
    fn encode(&self) -> Zeroizing<Vec<u8>> {
        let encode = |outline: &Self| Zeroizing::new(codec::encode(&(outline, outline.history)));
        let mut widest = match self.history.update {
            Some(_) => self.clone(),
            None => return encode(self),
        };
        if let Content::Table(layout) = &mut widest.content {
            layout.boundaries.fill(u64::MAX);
            layout.records = u64::MAX;
        }
        let layer = Layer { below: Some(Version(u64::MAX)), weight: u64::MAX, next_row: u64::MAX };
        widest.history = History { digest: Some([0; 16]), update: Some(layer), keys: 0 };
        let (bytes, mut padded) = (encode(self), encode(&widest));
        padded.fill(0);
        padded[..bytes.len()].copy_from_slice(&bytes);
        padded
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
            _ if self.history.update.is_some() => false,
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

fn first_line(format: u32) -> String {
    format!("pir manifest {format}\n")
}

fn context(format: u32, table: &TableName, version: Version) -> Aad<Vec<u8>> {
    Aad::from([first_line(format).as_bytes(), &codec::encode(&(table, version))].concat())
}
