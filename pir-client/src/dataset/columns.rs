//! Chooses the height of the columns, and fills them.

use msvc_core::index::balanced_rows;
use msvc_core::{Field, SecretBytes, Shape};

use crate::Error;
use crate::sort::{Cursor, Sorted};

/// Columns grow taller, to waste less, until a share is within this factor of the records.
const GOOD_FILL: f64 = 1.08;
/// But no taller than this many times the height with the least traffic.
const MOST_GROWTH: usize = 4;

/// The records of a segment, sorted by hash, each assigned to a column.
pub(crate) struct Columns {
    pub(super) records: Sorted,
    /// The first hash in each column.
    pub(crate) boundaries: Vec<u64>,
    rows: usize,
    /// The bytes of records that a column takes.
    capacity: usize,
}

/// The records of one hash. Two keys with one hash count as one here; a lookup compares the full key.
#[derive(Clone, Copy, Default)]
pub(crate) struct Group {
    pub(super) hash: u64,
    pub(super) records: usize,
    pub(super) bytes: usize,
    /// The length of its first record.
    pub(super) first: usize,
}

/// What some records come to.
#[derive(Default)]
pub(crate) struct Census {
    pub(crate) records: u64,
    pub(crate) bytes: u64,
    pub(crate) groups: u64,
    /// The groups of more than one record.
    pub(super) repeated: u64,
    pub(super) heaviest: Group,
}

/// All that the shape of a small segment may show, in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Padding {
    pub(crate) room: u64,
    pub(crate) least_height: usize,
    /// Keys of up to this size fit, however badly they pack, if the room has this much for each.
    pub(crate) ordinary: usize,
}

impl Census {
    pub(crate) fn of(records: &Sorted) -> Result<Self, Error> {
        let mut census = Self::default();
        each_group(records, |group| {
            census.records += group.records as u64;
            census.bytes += group.bytes as u64;
            census.groups += 1;
            census.repeated += u64::from(group.records > 1);
            if group.bytes > census.heaviest.bytes {
                census.heaviest = group;
            }
        })?;
        Ok(census)
    }
}

impl Columns {
    /// The shape that moves the least in a lookup, and wastes little.
    pub(crate) fn fitted<F: Field>(records: Sorted, census: &Census) -> Result<Self, Error> {
        let balanced = balanced_rows::<F>(census.bytes);
        let least = align::<F>(balanced.max(census.heaviest.bytes.div_ceil(F::PAYLOAD_BYTES)));
        let taller = |&rows: &usize| {
            Some(align::<F>(rows + rows / 8 + 1)).filter(|&next| next <= MOST_GROWTH * balanced)
        };

        let mut best = (usize::MAX, least, Vec::new());
        for rows in std::iter::successors(Some(least), taller) {
            let boundaries = cut(&records, rows * F::PAYLOAD_BYTES)?;
            let room = boundaries.len() * rows * F::PAYLOAD_BYTES;
            if room < best.0 {
                best = (room, rows, boundaries);
            }
            if room as f64 <= GOOD_FILL * census.bytes as f64 {
                break;
            }
        }
        let (_, rows, boundaries) = best;
        Ok(Self { records, boundaries, rows, capacity: rows * F::PAYLOAD_BYTES })
    }

    /// A shape that shows only its padding, as long as the records fit it. Where they
    /// do not, it grows in large steps.
    pub(crate) fn padded<F: Field>(
        records: Sorted,
        census: &Census,
        Padding { room, least_height, ordinary }: Padding,
    ) -> Result<Self, Error> {
        let height = least_height.max(census.heaviest.bytes.next_power_of_two());
        let rows = align::<F>(balanced_rows::<F>(room).max(height.div_ceil(F::PAYLOAD_BYTES)));
        let capacity = rows * F::PAYLOAD_BYTES;
        let filled = cut(&records, capacity)?;
        let mut columns = (room as usize / ordinary).div_ceil(capacity / ordinary).max(1);
        while columns < filled.len() {
            columns += columns / 4 + 1;
        }
        // A key belongs to the last column that starts at or below its hash, so these stay empty.
        let boundaries = [vec![0; columns - filled.len()], filled].concat();
        Ok(Self { records, boundaries, rows, capacity })
    }

    pub(crate) fn shape(&self) -> Shape {
        Shape { rows: self.rows, columns: self.boundaries.len() }
    }

    /// The next `count` columns, from `first` on, end to end and each padded with zeros.
    pub(super) fn payload(
        &self,
        records: &mut Cursor,
        first: usize,
        count: usize,
    ) -> Result<SecretBytes, Error> {
        let mut payload = SecretBytes::zeroed(count * self.capacity);
        for (column, mut room) in (first..).zip(payload.chunks_mut(self.capacity)) {
            let end = self.boundaries.get(column + 1);
            while records.peek().is_some_and(|hash| end.is_none_or(|&end| hash < end))
                && let Some((_, record)) = records.read()?
            {
                let (place, rest) = room.split_at_mut(record.len());
                place.copy_from_slice(record);
                room = rest;
            }
        }
        Ok(payload)
    }
}

/// Whole cache lines keep every column of a share aligned for the kernels.
fn align<F: Field>(rows: usize) -> usize {
    rows.next_multiple_of(64 / F::ELEMENT_BYTES)
}

fn each_group(records: &Sorted, mut each: impl FnMut(Group)) -> Result<(), Error> {
    let (mut cursor, mut group) = (records.cursor()?, Group::default());
    while let Some((hash, len)) = cursor.measure()? {
        let first = if group.records == 0 { len } else { group.first };
        group = Group { hash, records: group.records + 1, bytes: group.bytes + len, first };
        if cursor.peek() != Some(hash) {
            each(std::mem::take(&mut group));
        }
    }
    Ok(())
}

/// The hash at which each column starts, when a group that does not fit starts the next one. There
/// is always one column.
fn cut(records: &Sorted, capacity: usize) -> Result<Vec<u64>, Error> {
    let (mut boundaries, mut room) = (Vec::new(), 0);
    each_group(records, |group| {
        if group.bytes > room {
            boundaries.push(group.hash);
            room = capacity;
        }
        room -= group.bytes;
    })?;
    boundaries.resize(boundaries.len().max(1), 0);
    Ok(boundaries)
}
