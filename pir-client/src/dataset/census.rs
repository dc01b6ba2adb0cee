//! Goes through sorted records a key at a time, to learn what their columns must hold.

use pir_reader::internal::place::Place;

use crate::Error;
use crate::sort::Sorted;

/// The records of one place. Two keys with one hash count as one here; a lookup compares the full key.
#[derive(Clone, Default)]
pub(crate) struct Group {
    pub(super) place: Place,
    pub(super) records: usize,
    pub(crate) bytes: usize,
    /// The length of its first record.
    pub(super) first: usize,
    /// The bytes of the groups that cover it.
    pub(super) above: usize,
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
    /// A column must take any group with those that cover it. They get at most half of it, or
    /// else carrying them along could multiply the table's size.
    pub(crate) least_capacity: usize,
}

impl Census {
    pub(crate) fn of(records: &Sorted) -> Result<Self, Error> {
        let mut census = Self::default();
        each_group(records, |group| {
            census.records += group.records as u64;
            census.bytes += group.bytes as u64;
            census.groups += 1;
            census.repeated += u64::from(group.records > 1);
            let needed = group.above + group.bytes.max(group.above);
            census.least_capacity = census.least_capacity.max(needed);
            if group.bytes > census.heaviest.bytes {
                census.heaviest = group;
            }
        })?;
        Ok(census)
    }

    /// The average record, apart from the first of the heaviest key unless that is the only one.
    pub(super) fn ordinary(&self) -> u64 {
        let others = self.bytes - self.heaviest.first as u64;
        others.checked_div(self.records.saturating_sub(1)).unwrap_or(self.bytes)
    }
}

pub(crate) fn each_group(records: &Sorted, mut each: impl FnMut(Group)) -> Result<(), Error> {
    let (mut cursor, mut chain) = (records.cursor()?, Chain::default());
    while let Some((place, first)) = cursor.measure()? {
        let mut group =
            Group { above: chain.reach(&place), place, records: 1, bytes: first, first };
        while cursor.peek() == Some(&group.place)
            && let Some((_, len)) = cursor.measure()?
        {
            (group.records, group.bytes) = (group.records + 1, group.bytes + len);
        }
        chain.extend(&group.place, group.above + group.bytes);
        each(group);
    }
    Ok(())
}

/// Keys of which each covers the next, with the bytes of their records up to and including each.
#[derive(Default)]
pub(super) struct Chain(Vec<(Place, usize)>);

impl Chain {
    /// Keeps only the keys that cover `place` or are at it, and gives their bytes. Places must not
    /// fall, so a key that does not cover this one covers no later one.
    #[inline]
    pub(super) fn reach(&mut self, place: &Place) -> usize {
        while self.0.pop_if(|(last, _)| !last.is_above(place) && last != place).is_some() {}
        self.0.last().map_or(0, |(_, bytes)| *bytes)
    }

    /// Notes that the chain has `bytes` with the records at the place that it has just reached.
    #[inline]
    pub(super) fn extend(&mut self, place: &Place, bytes: usize) {
        if !place.code.is_empty() {
            self.0.pop_if(|(last, _)| last == place);
            self.0.push((place.clone(), bytes));
        }
    }
}
