//! Lays newer records over a segment's, as a lookup does: the newer one that knows a key decides.

use pir_reader::layout::encoding::Encoded;
use pir_reader::layout::table::KeyHasher;

use crate::Error;
use crate::sort::{Cursor, Sorted, Sorter};

/// What the records that remain are sorted by.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Order {
    Hash,
    Row,
}

pub(crate) struct Overlay {
    hasher: KeyHasher,
    newer: Sorted,
    cursor: Cursor,
    /// The keys that the newer records have at the hash that the segment has reached.
    keys: (Option<u64>, Vec<Vec<u8>>),
    /// A tombstone with no key, at hash 0, deletes all older records that have none.
    deletes_keyless: bool,
    order: Order,
    /// Tombstones have nothing more to hide once the oldest segment is in.
    is_oldest: bool,
    sorter: Sorter,
}

impl Overlay {
    pub(crate) fn new(
        hasher: KeyHasher,
        newer: Sorted,
        order: Order,
        is_oldest: bool,
        sorter: Sorter,
    ) -> Result<Self, Error> {
        let (cursor, keys) = (newer.cursor()?, Default::default());
        let mut overlay =
            Self { hasher, newer, cursor, keys, deletes_keyless: false, order, is_oldest, sorter };
        overlay.deletes_keyless = overlay.is_overruled(0, b"")?;
        Ok(overlay)
    }

    /// Takes the segment's next column.
    pub(crate) fn column(&mut self, column: &[u8]) -> Result<(), Error> {
        let needs_hash = self.order == Order::Hash || !self.newer.is_empty();
        for (record, bytes) in Encoded::all(column) {
            let hash = match record.key {
                [] if record.is_tombstone() => 0,
                key if needs_hash => self.hasher.place(key, record.row),
                _ => 0,
            };
            let is_overruled = match record.key {
                [] => self.deletes_keyless,
                key => self.is_overruled(hash, key)?,
            };
            if !is_overruled {
                self.keep(hash, record, bytes)?;
            }
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<Sorted, Error> {
        let mut newer = self.newer.cursor()?;
        while let Some((hash, bytes)) = newer.read()? {
            Encoded::all(bytes).try_for_each(|(record, bytes)| self.keep(hash, record, bytes))?;
        }
        Ok(self.sorter.finish())
    }

    fn keep(&mut self, hash: u64, record: Encoded<'_>, bytes: &[u8]) -> Result<(), Error> {
        match self.order {
            _ if self.is_oldest && record.is_tombstone() => Ok(()),
            Order::Hash => self.sorter.push(hash, &[bytes]),
            Order::Row => self.sorter.push(record.row, &[bytes]),
        }
    }

    /// Hashes must not fall from one call to the next.
    fn is_overruled(&mut self, hash: u64, key: &[u8]) -> Result<bool, Error> {
        if self.keys.0 != Some(hash) {
            self.keys.0 = Some(hash);
            self.keys.1.clear();
            while self.cursor.peek().is_some_and(|next| next <= hash)
                && let Some((next, mut bytes)) = self.cursor.read()?
            {
                let newer =
                    Encoded::take(&mut bytes).filter(|_| next == hash).map(|newer| newer.key);
                self.keys.1.extend(
                    newer.filter(|key| self.keys.1.iter().all(|seen| seen != key)).map(Vec::from),
                );
            }
        }
        Ok(self.keys.1.iter().any(|newer| newer == key))
    }
}
