//! When segments merge, and how far a small one is padded.
//!
//! Both follow from weights, and not from records. Each key of a change weighs at least what an
//! ordinary record does, so that neither shows a deletion, an overwrite or a record's length.

use crate::Error;
use crate::dataset::{Padding, each_group};
use crate::sort::Sorted;

/// Each tier holds this many times more than the next smaller one.
const STEP: u64 = 32;
/// The least that a change weighs, and the least height of a small segment's columns.
const LEAST_WEIGHT: u64 = 1 << 10;

pub(crate) struct Tiers {
    /// Twice what a key of the oldest segment takes on average.
    ordinary: u64,
    /// The most that a segment of each tier weighs, smallest first.
    limits: Vec<u64>,
}

impl Tiers {
    /// For a table whose oldest segment has this size and this many keys.
    pub(crate) fn new(bytes: u64, keys: u64) -> Self {
        let mut tiers = Self { ordinary: 2 * bytes / keys.max(1), limits: Vec::new() };
        let smallest = STEP * tiers.least_height() as u64;
        if smallest > bytes.max(STEP * LEAST_WEIGHT) {
            // A table of a few large keys is smaller than any segment on it would be.
            return tiers;
        }
        let larger = std::iter::successors(Some(bytes / STEP), |limit| Some(limit / STEP));
        tiers.limits =
            larger.take_while(|&limit| limit >= 2 * smallest).chain([smallest]).collect();
        tiers.limits.reverse();
        tiers
    }

    /// The weight of one key whose new records take `bytes`.
    pub(crate) fn weigh(&self, bytes: u64) -> u64 {
        bytes.max(self.ordinary)
    }

    /// That of a whole change, as its columns would have it.
    pub(crate) fn weigh_all(&self, change: &Sorted) -> Result<u64, Error> {
        let mut weight = 0;
        each_group(change, |group| weight += self.weigh(group.bytes as u64)).map(|()| weight)
    }

    pub(super) fn least_height(&self) -> usize {
        self.ordinary.max(LEAST_WEIGHT).next_power_of_two() as usize
    }

    /// Given the weights of all segments but the oldest, newest first: how many of them a change
    /// takes in, and what the result weighs. `None` means that it takes in the oldest too.
    pub(crate) fn merge(&self, change: u64, segments: &[u64]) -> Option<(usize, u64)> {
        let (mut count, mut weight) = (0, change.max(self.least_height() as u64));
        while segments.get(count).is_some_and(|&next| self.tier(next) <= self.tier(weight)) {
            weight += segments[count];
            count += 1;
        }
        (self.tier(weight) < self.limits.len()).then_some((count, weight))
    }

    pub(crate) fn padding(&self, weight: u64) -> Padding {
        let (room, least_height) = (self.room(weight), self.least_height());
        // Each of the changes that fill the smallest tier may need a column to itself.
        let least_columns = STEP as usize;
        Padding { room, least_height, least_columns, ordinary: self.ordinary.max(1) as usize }
    }

    /// The size of a segment of this weight: its tier's limit, halved as often as it fits.
    fn room(&self, weight: u64) -> u64 {
        let limit = self.limits.get(self.tier(weight)).copied().unwrap_or(weight);
        let halves = std::iter::successors(Some(limit), |room| Some(room / 2));
        halves.take_while(|&room| room >= weight.max(self.limits[0])).last().unwrap_or(limit)
    }

    fn tier(&self, weight: u64) -> usize {
        self.limits.partition_point(|&limit| limit < weight)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn single_changes_cost_little_and_leave_one_segment_in_each_tier() {
        let tiers = Tiers::new(1 << 30, 1 << 22);
        assert_eq!(tiers.limits, [32 << 10, 1 << 20, 32 << 20]);
        let (mut segments, mut sent, mut changes) = (Vec::new(), 0, 0);
        while let Some((count, weight)) = tiers.merge(tiers.weigh(300), &segments) {
            segments.splice(..count, [weight]);
            assert!(segments.is_sorted_by(|a, b| tiers.tier(*a) < tiers.tier(*b)));
            assert!((weight..=2 * weight.max(32 << 10)).contains(&tiers.room(weight)));
            (sent, changes) = (sent + tiers.room(weight), changes + 1);
        }
        assert!(changes > 32_000 && sent / changes < 100_000, "{changes} changes, {sent} bytes");
    }

    #[test]
    fn a_table_of_a_few_large_keys_is_always_merged_whole() {
        assert_eq!(Tiers::new(8 << 20, 4).merge(9, &[]), None);
        assert_eq!(Tiers::new(64, 3).merge(9, &[]), Some((0, 1024)));
    }

    #[test]
    fn a_deletion_weighs_what_an_ordinary_record_does() {
        for (bytes, records) in [(64, 3), (1 << 20, 30_000), (1 << 30, 1 << 17)] {
            let tiers = Tiers::new(bytes, records);
            assert_eq!(tiers.weigh(9), tiers.weigh(bytes / records * 3 / 2));
        }
    }
}
