//! Records in memory, in the order that they came, in chunks that never move.

use msvc_core::SecretBytes;

/// Offsets and lengths within a chunk take this many bits. A record takes little more than half.
const CHUNK_BITS: u32 = 25;
/// Chunks grow to this size, unless a record is larger.
const CHUNK_BYTES: usize = 8 << 20;

#[derive(Default)]
pub(super) struct Arena {
    chunks: Vec<SecretBytes>,
    /// Chunks to use again, which are quicker than new memory.
    spare: Vec<SecretBytes>,
    /// Bytes used in the last chunk.
    used: usize,
}

/// A record's chunk, offset and length, highest bits first, so their order is that of the records.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Span(u64);

impl Span {
    pub(super) fn len(self) -> usize {
        (self.0 % (1 << CHUNK_BITS)) as usize
    }
}

impl Arena {
    pub(super) fn push<'a>(&mut self, parts: impl Iterator<Item = &'a [u8]> + Clone) -> Span {
        let len: usize = parts.clone().map(<[u8]>::len).sum();
        let capacity = self.chunks.last().map_or(0, |chunk| chunk.len());
        if self.used + len > capacity {
            let spare = self.spare.pop().filter(|spare| spare.len() >= len);
            let size = (2 * capacity).clamp(1 << 16, CHUNK_BYTES).max(len);
            self.chunks.push(spare.unwrap_or_else(|| SecretBytes::zeroed(size)));
            self.used = 0;
        }
        let chunk = self.chunks.len() - 1;
        let span =
            Span(((chunk as u64) << CHUNK_BITS | self.used as u64) << CHUNK_BITS | len as u64);
        for part in parts {
            self.chunks[chunk][self.used..][..part.len()].copy_from_slice(part);
            self.used += part.len();
        }
        span
    }

    pub(super) fn clear(&mut self) {
        self.spare = std::mem::take(&mut self.chunks);
        self.used = 0;
    }

    pub(super) fn get(&self, span: Span) -> &[u8] {
        let place = span.0 >> CHUNK_BITS;
        let (chunk, offset) = (place >> CHUNK_BITS, place % (1 << CHUNK_BITS));
        &self.chunks[chunk as usize][offset as usize..][..span.len()]
    }
}
