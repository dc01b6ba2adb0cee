//! Chooses the height of the columns, and fills them.

use std::ops::Range;

use msvc_core::index::balanced_rows;
use msvc_core::{Field, SecretBytes, Shape};
use rayon::prelude::*;

use super::arena::{Arena, Span};

/// Columns grow taller, to waste less, until a share is within this factor of the records.
const GOOD_FILL: f64 = 1.08;
/// But no taller than this many times the height with the least traffic.
const MOST_GROWTH: usize = 4;

/// A record and the hash of its key.
pub(super) type Entry = (u64, Span);

/// All the records of a table, each assigned to a column.
pub(super) struct Columns {
    arena: Arena,
    /// Sorted.
    entries: Vec<Entry>,
    /// The first entry of each column.
    starts: Vec<usize>,
    rows: usize,
    capacity: usize,
}

impl Columns {
    /// `entries` is not empty.
    pub(super) fn new<F: Field>(arena: Arena, mut entries: Vec<Entry>) -> Self {
        entries.par_sort_unstable();
        let total = bytes(&entries);
        let heaviest = groups(&entries).map(bytes).max().unwrap_or(0);
        // Whole cache lines keep every column of a share aligned for the kernels.
        let align = |rows: usize| rows.next_multiple_of(64 / F::ELEMENT_BYTES);
        let balanced = balanced_rows::<F>(total as u64);
        let least = align(balanced.max(heaviest.div_ceil(F::PAYLOAD_BYTES)));
        let taller = |&rows: &usize| {
            Some(align(rows + rows / 8 + 1)).filter(|&next| next <= MOST_GROWTH * balanced)
        };

        let mut best = (usize::MAX, least, Vec::new());
        for rows in std::iter::successors(Some(least), taller) {
            let starts = cut(&entries, rows * F::PAYLOAD_BYTES);
            let room = starts.len() * rows * F::PAYLOAD_BYTES;
            if room < best.0 {
                best = (room, rows, starts);
            }
            if room as f64 <= GOOD_FILL * total as f64 {
                break;
            }
        }
        let (_, rows, starts) = best;
        Self { arena, entries, starts, rows, capacity: rows * F::PAYLOAD_BYTES }
    }

    pub(super) fn shape(&self) -> Shape {
        Shape { rows: self.rows, columns: self.starts.len() }
    }

    /// The first hash in each column.
    pub(super) fn boundaries(&self) -> Vec<u64> {
        self.starts.iter().map(|&start| self.entries[start].0).collect()
    }

    /// The records of each hash.
    pub(super) fn groups(&self) -> impl Iterator<Item = &[Entry]> {
        groups(&self.entries)
    }

    pub(super) fn record(&self, span: Span) -> &[u8] {
        self.arena.get(span)
    }

    /// These columns, end to end, each padded with zeros.
    pub(super) fn payload(&self, columns: Range<usize>) -> SecretBytes {
        let mut payload = SecretBytes::zeroed(columns.len() * self.capacity);
        for (column, mut room) in columns.zip(payload.chunks_mut(self.capacity)) {
            let end = self.starts.get(column + 1).copied().unwrap_or(self.entries.len());
            for &(_, span) in &self.entries[self.starts[column]..end] {
                let (place, rest) = room.split_at_mut(span.len());
                place.copy_from_slice(self.arena.get(span));
                room = rest;
            }
        }
        payload
    }
}

pub(super) fn bytes(entries: &[Entry]) -> usize {
    entries.iter().map(|(_, span)| span.len()).sum()
}

/// Two keys with one hash count as one here; a lookup compares the full key.
fn groups(entries: &[Entry]) -> impl Iterator<Item = &[Entry]> {
    entries.chunk_by(|a, b| a.0 == b.0)
}

/// Where each column starts, when a group that does not fit starts the next one.
fn cut(entries: &[Entry], capacity: usize) -> Vec<usize> {
    let (mut starts, mut room, mut next) = (Vec::new(), 0, 0);
    for group in groups(entries) {
        let size = bytes(group);
        if size > room {
            starts.push(next);
            room = capacity;
        }
        room -= size;
        next += group.len();
    }
    starts
}
