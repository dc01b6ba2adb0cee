//! A scratch file that nobody else can read, even after a kill.
//!
//! It has no name, and all that goes into it is sealed under a key that exists only in memory.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use msvc_core::SecretBytes;
use pir_protocol::internal::Secret;

/// A merge holds two of these for each run, and a table of 1 TiB has some 12,000 runs.
const CHUNK_BYTES: usize = 32 << 10;
const TAG_BYTES: usize = 16;

pub(super) struct Spill {
    pub(super) file: Mutex<File>,
    key: LessSafeKey,
}

impl Spill {
    pub(super) fn create(folder: &Path) -> io::Result<Arc<Self>> {
        let key = UnboundKey::new(&AES_256_GCM, &*Secret::generate().derive("pir 2 scratch"));
        let key = LessSafeKey::new(key.expect("the cipher takes 32 bytes"));
        Ok(Arc::new(Self { file: Mutex::new(tempfile::tempfile_in(folder)?), key }))
    }

    /// Appends `pieces`, each a head and a tail, as one stream, and gives its place.
    pub(super) fn append<'a, const N: usize>(
        &self,
        pieces: impl Iterator<Item = ([u8; N], &'a [u8])>,
    ) -> io::Result<Range<u64>> {
        let mut file = self.lock();
        let start = file.seek(SeekFrom::End(0))?;
        let (mut chunk, mut len, mut end) =
            (SecretBytes::zeroed(CHUNK_BYTES + TAG_BYTES), 0, start);
        let mut flush = |chunk: &mut [u8], len: usize| {
            let tag =
                self.key.seal_in_place_separate_tag(nonce(end), Aad::empty(), &mut chunk[..len]);
            chunk[len..][..TAG_BYTES].copy_from_slice(tag.map_err(io::Error::other)?.as_ref());
            end += (len + TAG_BYTES) as u64;
            file.write_all(&chunk[..len + TAG_BYTES])
        };
        for (head, tail) in pieces {
            for mut rest in [&head[..], tail] {
                while let Some((head, tail)) = rest.split_at_checked(CHUNK_BYTES - len) {
                    chunk[len..CHUNK_BYTES].copy_from_slice(head);
                    flush(&mut chunk, CHUNK_BYTES)?;
                    (rest, len) = (tail, 0);
                }
                chunk[len..][..rest.len()].copy_from_slice(rest);
                len += rest.len();
            }
        }
        flush(&mut chunk, len)?;
        Ok(start..end)
    }

    fn lock(&self) -> MutexGuard<'_, File> {
        self.file.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The file only grows, so no place is sealed twice.
fn nonce(place: u64) -> Nonce {
    let mut nonce = [0; 12];
    nonce[..8].copy_from_slice(&place.to_le_bytes());
    Nonce::assume_unique_for_key(nonce)
}

/// Reads one stream back.
pub(super) struct Stream {
    spill: Arc<Spill>,
    unread: Range<u64>,
    chunk: SecretBytes,
    /// What is left of the chunk.
    ready: Range<usize>,
}

impl Stream {
    pub(super) fn new(spill: Arc<Spill>, place: Range<u64>) -> Self {
        Self { spill, unread: place, chunk: SecretBytes::default(), ready: 0..0 }
    }

    #[inline]
    pub(super) fn read(&mut self, mut bytes: &mut [u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            if self.ready.is_empty() {
                self.refill()?;
            }
            let (head, rest) = bytes.split_at_mut(bytes.len().min(self.ready.len()));
            head.copy_from_slice(&self.chunk[self.ready.start..][..head.len()]);
            self.ready.start += head.len();
            bytes = rest;
        }
        Ok(())
    }

    fn refill(&mut self) -> io::Result<()> {
        if self.chunk.is_empty() {
            self.chunk = SecretBytes::zeroed(CHUNK_BYTES + TAG_BYTES);
        }
        let len = (self.unread.end - self.unread.start).min(self.chunk.len() as u64);
        let sealed = &mut self.chunk[..len as usize];
        let mut file = self.spill.lock();
        file.seek(SeekFrom::Start(self.unread.start))?;
        file.read_exact(sealed)?;
        let plain = self.spill.key.open_in_place(nonce(self.unread.start), Aad::empty(), sealed);
        self.ready =
            0..plain.map_err(|_| io::Error::other("a scratch file has changed on the disk"))?.len();
        self.unread.start += len;
        Ok(())
    }
}
