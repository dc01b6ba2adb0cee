//! Chooses the height of the columns, and fills them.
//!
//! In a table that matches, a column starts with copies of the entries that cover its boundary.

use std::sync::Arc;

use msvc_core::index::balanced_rows;
use msvc_core::{Field, SecretBytes, Shape};
use pir_protocol::Audience;
use pir_protocol::internal::limits;
use pir_reader::internal::place::Place;
use pir_reader::internal::signed::Signing;
use zeroize::Zeroizing;

use super::census::{Census, Chain, each_group};
use crate::Error;
use crate::sort::{Cursor, Sorted};

/// Columns grow taller, to waste less, until a share is within this factor of the records.
const GOOD_FILL: f64 = 1.08;
/// But no taller than this many times the height with the least traffic.
const MOST_GROWTH: usize = 4;

/// Where a query costs next to nothing, lower columns move less. Below this, scans slow down.
const SHORT_HEIGHT: usize = 4 << 10;

/// What a table's readers need of its columns.
#[derive(Clone, Copy)]
pub(crate) struct Needs {
    pub(crate) audience: Audience,
    pub(crate) short_queries: bool,
}

impl Needs {
    /// The rows with which a lookup moves the least, on a segment of `bytes`.
    pub(super) fn best_rows<F: Field>(self, bytes: u64) -> usize {
        let most = if self.short_queries { SHORT_HEIGHT / F::PAYLOAD_BYTES } else { usize::MAX };
        // Buckets and the manifest take only so many columns.
        let least = bytes / (limits::BUCKET_COLUMNS as u64 * 3 / 4) / F::PAYLOAD_BYTES as u64;
        balanced_rows::<F>(bytes).min(most).max(least as usize)
    }
}

/// The records of a segment, sorted by place, each assigned to a column.
pub(crate) struct Columns {
    records: Sorted,
    /// Where each column starts.
    pub(crate) boundaries: Arc<[Place]>,
    rows: usize,
    /// The bytes of a column, with the room for any signature.
    height: usize,
}

/// All that the shape of a small segment may show. Sizes are in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Padding {
    pub(crate) room: u64,
    pub(crate) least_height: usize,
    pub(crate) least_columns: usize,
    /// Keys of up to this size fit, however badly they pack, if the room has this much for each.
    pub(crate) ordinary: usize,
}

/// Fills the columns, in order.
pub(super) struct Filler {
    records: Cursor,
    next_column: usize,
    /// The keys that cover the last record, and their records.
    chain: Chain,
    covering: Zeroizing<Vec<u8>>,
}

impl Columns {
    /// The shape that moves the least in a lookup, and wastes little.
    pub(crate) fn fitted<F: Field>(
        records: Sorted,
        census: &Census,
        needs: Needs,
    ) -> Result<Self, Error> {
        let (balanced, reserved) =
            (needs.best_rows::<F>(census.bytes), Signing::room(needs.audience));
        let needed = (census.least_capacity.max(1) + reserved).div_ceil(F::PAYLOAD_BYTES);
        let least = align::<F>(balanced.max(needed));
        let taller = |&rows: &usize| {
            Some(align::<F>(rows + rows / 8 + 1)).filter(|&next| next <= MOST_GROWTH * balanced)
        };

        let mut best = (usize::MAX, least, Vec::new());
        for rows in std::iter::successors(Some(least), taller) {
            let boundaries = cut(&records, rows * F::PAYLOAD_BYTES - reserved)?;
            let room = boundaries.len() * rows * F::PAYLOAD_BYTES;
            if room < best.0 {
                best = (room, rows, boundaries);
            }
            if room as f64 <= GOOD_FILL * census.bytes as f64 {
                break;
            }
        }
        let (_, rows, boundaries) = best;
        Ok(Self { records, boundaries: boundaries.into(), rows, height: rows * F::PAYLOAD_BYTES })
    }

    /// A shape that shows only its padding, as long as the records fit it. Where they do not, it
    /// grows in large steps.
    pub(crate) fn padded<F: Field>(
        records: Sorted,
        census: &Census,
        needs: Needs,
        Padding { room, least_height, least_columns, ordinary }: Padding,
    ) -> Result<Self, Error> {
        let least = least_height.max(census.least_capacity.next_power_of_two());
        // A whole number of ordinary keys, so that room for their worst packing costs little.
        let wanted =
            least.max(needs.best_rows::<F>(room) * F::PAYLOAD_BYTES).next_multiple_of(ordinary);
        let rows = align::<F>((wanted + Signing::room(needs.audience)).div_ceil(F::PAYLOAD_BYTES));
        let height = rows * F::PAYLOAD_BYTES;
        let capacity = height - Signing::room(needs.audience);
        let filled = cut(&records, capacity)?;
        let mut columns =
            (room as usize / ordinary).div_ceil(capacity / ordinary).max(least_columns);
        while columns < filled.len() {
            columns += columns / 4 + 1;
        }
        // A key belongs to the last column that starts at or before its place, so these stay empty.
        let empty = std::iter::repeat_n(Place::default(), columns - filled.len());
        Ok(Self { records, boundaries: empty.chain(filled).collect(), rows, height })
    }

    pub(crate) fn shape(&self) -> Shape {
        Shape { rows: self.rows, columns: self.boundaries.len() }
    }

    pub(super) fn filler(&self) -> Result<Filler, Error> {
        let (next_column, chain, covering) = Default::default();
        Ok(Filler { records: self.records.cursor()?, next_column, chain, covering })
    }

    /// The next `count` columns, end to end and each padded with zeros.
    pub(super) fn payload(&self, filler: &mut Filler, count: usize) -> Result<SecretBytes, Error> {
        let Filler { records, next_column, chain, covering } = filler;
        let mut payload = SecretBytes::zeroed(count * self.height);
        for mut room in payload.chunks_mut(self.height) {
            let mut put = |bytes: &[u8]| {
                let free = room.split_off_mut(..bytes.len()).expect("the cut has left room for it");
                free.copy_from_slice(bytes);
            };
            put(&covering[..chain.reach(&self.boundaries[*next_column])]);
            *next_column += 1;
            let end = self.boundaries.get(*next_column);
            while records.peek().is_some_and(|place| end.is_none_or(|end| place < end))
                && let Some((place, record)) = records.read()?
            {
                put(record);
                if !place.code.is_empty() {
                    covering.truncate(chain.reach(&place));
                    covering.extend_from_slice(record);
                    chain.extend(&place, covering.len());
                }
            }
        }
        Ok(payload)
    }
}

/// Whole cache lines keep every column of a share aligned for the kernels.
fn align<F: Field>(rows: usize) -> usize {
    rows.next_multiple_of(64 / F::ELEMENT_BYTES)
}

/// Where each column starts, when a group that does not fit starts the next one. There is always one.
fn cut(records: &Sorted, capacity: usize) -> Result<Vec<Place>, Error> {
    let (mut boundaries, mut last, mut room) = (vec![Place::default()], Place::default(), capacity);
    each_group(records, |group| {
        if group.bytes > room {
            boundaries.push(group.place.boundary_after(&last));
            room = capacity - group.above;
        }
        room -= group.bytes;
        last = group.place;
    })?;
    Ok(boundaries)
}

#[cfg(test)]
mod tests {
    use msvc_core::VerificationKey;
    use pir_protocol::{FieldKind, Geometry, Scheme, with_field};
    use pir_reader::internal::TABLE_BYTES;

    use super::*;

    #[test]
    fn every_size_up_to_the_largest_table_is_within_the_protocols_limits() {
        let sizes = std::iter::successors(Some(TABLE_BYTES), |bytes| Some(bytes / 2)).take(20);
        let kinds =
            [(FieldKind::Binary, false), (FieldKind::Binary, true), (FieldKind::Prime, false)];
        for (bytes, (field, short_queries)) in
            sizes.flat_map(|bytes| kinds.map(|kind| (bytes, kind)))
        {
            with_field!(field, F => {
                let rows = align::<F>(Needs { audience: Audience::Public, short_queries }.best_rows::<F>(bytes));
                // With a tenth of each column left empty.
                let shape = Shape { rows, columns: (bytes / 9 * 10) as usize / (rows * F::PAYLOAD_BYTES) };
                assert!(shape.columns <= limits::BUCKET_COLUMNS, "{bytes} {field}");
                for scheme in [Scheme::Three, Scheme::Four, Scheme::Nine] {
                    let geometry = Geometry::new(scheme, field, shape).unwrap();
                    let key = VerificationKey::<F>::encoded_len(scheme.covering(), shape).unwrap();
                    // A boundary takes at most 9 bytes, and the rest of an outline far under 1 MiB.
                    assert!(key + 9 * shape.columns + (1 << 20) <= limits::MANIFEST_BYTES, "{bytes} {field} {scheme}");
                    assert!(geometry.part_columns(1) * geometry.column_bytes() <= limits::VECTOR_BYTES);
                }
            });
        }
    }
}
