//! Lays newer records over a segment's, as a lookup does: the newer one that knows a key decides.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use pir_reader::internal::encoding::Encoded;
use pir_reader::internal::place::{Place, Placer};
use pir_reader::internal::table::Layout;

use crate::Error;
use crate::sort::{Cursor, Order, Sorted, Sorter};

pub(crate) struct Overlay {
    placer: Placer,
    boundaries: Arc<[Place]>,
    next_column: usize,
    newer: Sorted,
    cursor: Cursor,
    /// The keys that the newer records have at the place that the segment has reached.
    keys: (Option<Place>, BTreeSet<Vec<u8>>),
    /// A tombstone with no key, at the least place, deletes all older records that have none.
    deletes_keyless: bool,
    order: Order,
    /// Tombstones have nothing more to hide once the oldest segment is in.
    is_oldest: bool,
    pub(crate) sorter: Sorter,
}

impl Overlay {
    pub(crate) fn new(
        layout: &Layout,
        newer: Sorted,
        order: Order,
        is_oldest: bool,
        scratch: &Path,
    ) -> Result<Self, Error> {
        let mut overlay = Self {
            placer: layout.placer(),
            boundaries: layout.boundaries.clone(),
            next_column: 0,
            cursor: newer.cursor()?,
            newer,
            keys: Default::default(),
            deletes_keyless: false,
            order,
            is_oldest,
            sorter: Sorter::new(scratch, order != Order::Row && layout.covers()),
        };
        overlay.deletes_keyless = overlay.is_overruled(&Place::default(), b"")?;
        Ok(overlay)
    }

    /// Takes the records of the segment's next column.
    pub(crate) fn column(&mut self, records: &[u8]) -> Result<(), Error> {
        let (boundary, has_codes) =
            (self.boundaries[self.next_column].clone(), self.placer.has_codes());
        self.next_column += 1;
        let needs_place = has_codes || self.order != Order::Row || !self.newer.is_empty();
        for (record, bytes) in Encoded::all(records) {
            let place = match record.key {
                [] if record.is_tombstone() => Place::default(),
                key if needs_place => self.placer.place(key, record.row),
                _ => Place::default(),
            };
            let is_carried = has_codes && place < boundary;
            let is_left_out = match record.key {
                [] => self.deletes_keyless,
                key => is_carried || self.is_overruled(&place, key)?,
            };
            if !is_left_out {
                self.keep(&place, record, bytes)?;
            }
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<Sorted, Error> {
        let mut newer = self.newer.cursor()?;
        while let Some((place, bytes)) = newer.read()? {
            Encoded::all(bytes).try_for_each(|(record, bytes)| self.keep(&place, record, bytes))?;
        }
        self.sorter.finish()
    }

    fn keep(&mut self, place: &Place, record: Encoded<'_>, bytes: &[u8]) -> Result<(), Error> {
        match self.order {
            _ if self.is_oldest && record.is_tombstone() => Ok(()),
            Order::Stored | Order::Place => self.sorter.push(place, &[bytes]),
            Order::Row if record.is_copy => Ok(()),
            Order::Row => self.sorter.push(&Place::at(record.row), &[bytes]),
        }
    }

    /// Places must not fall from one call to the next.
    fn is_overruled(&mut self, place: &Place, key: &[u8]) -> Result<bool, Error> {
        if self.keys.0.as_ref() != Some(place) {
            self.keys.0 = Some(place.clone());
            self.keys.1.clear();
            while self.cursor.peek().is_some_and(|next| next <= place)
                && let Some((next, mut bytes)) = self.cursor.read()?
            {
                let newer = Encoded::take(&mut bytes).filter(|_| next == *place);
                self.keys.1.extend(newer.map(|newer| newer.key.to_vec()));
            }
        }
        Ok(self.keys.1.contains(key))
    }
}
