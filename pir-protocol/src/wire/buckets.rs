//! Buckets: many columns for a few passes (after Angel, Chen, Laine and Setty, "PIR with compressed
//! queries and amortized query processing").
//!
//! A public seed puts each column into three buckets. The reader gives each column that it wants a
//! bucket of its own, and then asks every bucket for one column, as if it were a whole matrix.
//!
//! A segment of d columns has m = ⌊1.6 · min(count, d)⌋ + 100 buckets. BLAKE3, keyed with the seed
//! and given `pir 2 buckets`, yields three little-endian 32-bit numbers for each column in turn. Of
//! these three, the number t (counted from 0) is multiplied by m − t and shifted down 32 bits, and
//! so picks one of the buckets that the column is not yet in. A request's body is padded with zeros
//! to ⌈3d / 8⌉ + m bytes for each share.

use std::collections::VecDeque;

use msvc_core::internal::compute_on_columns;
use msvc_core::{Backend, Binary, Covering, Input, MatrixRef};

/// Drawn afresh for each batch, before its keys are looked at, and never again for it.
pub type Seed = [u8; 32];

/// Three numbers of 32 bits.
const DRAW_BYTES: usize = 12;

/// The buckets of one batch on one segment.
#[derive(Clone, Copy, Debug)]
pub struct Buckets {
    seed: Seed,
    columns: usize,
    count: usize,
}

impl Buckets {
    /// For `keys` keys, repeated ones counted, on a segment of this many columns.
    pub(crate) fn new(seed: Seed, columns: usize, keys: usize) -> Self {
        Self { seed, columns, count: Self::count_for(keys.min(columns)) }
    }

    /// So many that placing fails with probability below 2⁻⁴⁰, as a test of the union bound shows.
    pub(crate) fn count_for(keys: usize) -> usize {
        keys * 8 / 5 + 100
    }

    /// How many there are. Empty ones are neither asked nor answered.
    pub(crate) fn count(&self) -> usize {
        self.count
    }

    /// Room for one share of every bucket's input, however the columns fall.
    pub(crate) fn input_bytes(&self) -> usize {
        (3 * self.columns).div_ceil(8) + self.count
    }

    /// The columns of each bucket, rising.
    pub(crate) fn members(&self) -> Vec<Vec<u32>> {
        let mut draws = vec![0; DRAW_BYTES * self.columns];
        self.stream().fill(&mut draws);
        let room = 4 * self.columns / self.count;
        let mut members = Vec::from_iter((0..self.count).map(|_| Vec::with_capacity(room)));
        for (column, draw) in (0..).zip(draws.as_chunks().0) {
            self.choices(draw).into_iter().for_each(|bucket| members[bucket].push(column));
        }
        members
    }

    /// For each bucket, the one of `wanted` that it is to fetch. `None` if there is no such matching.
    pub(crate) fn place(&self, wanted: impl Iterator<Item = usize>) -> Option<Vec<Option<usize>>> {
        let mut stream = self.stream();
        let choose = |column: usize| {
            let mut draw = [0; DRAW_BYTES];
            stream.set_position((DRAW_BYTES * column) as u64);
            stream.fill(&mut draw);
            (column, self.choices(&draw))
        };
        // Repeats are hashed too, so that they take as long.
        let mut wanted = Vec::from_iter(wanted.map(choose));
        wanted.sort_unstable();
        wanted.dedup();
        let holders = match_all(&Vec::from_iter(wanted.iter().map(|one| one.1)), self.count)?;
        Some(holders.into_iter().map(|holder| Some(wanted[holder?].0)).collect())
    }

    /// Compute for a seat. `body` has its shares of each bucket's input in turn, and then padding.
    ///
    /// With `place`, the shares have only some columns, and it tells where each of those is.
    pub fn compute(
        &self,
        (covering, seat): (&Covering, usize),
        shares: &[MatrixRef<'_, Binary>],
        place: Option<&dyn Fn(u32) -> Option<u32>>,
        mut body: &[u8],
        backend: Backend,
    ) -> Option<Vec<Vec<u8>>> {
        let (mut members, mut inputs) = (self.members(), Vec::new());
        members.retain(|columns| !columns.is_empty());
        let each = covering.seat(seat).input_shares().len();
        for columns in members.iter().flat_map(|columns| std::iter::repeat_n(columns.len(), each)) {
            inputs.push(Input::from_bytes(columns, body.split_off(..columns.div_ceil(8))?).ok()?);
        }
        if let Some(place) = place {
            let places = Vec::from_iter((0..self.columns as u32).map(place));
            let mut kept = Vec::new();
            for (columns, inputs) in members.iter_mut().zip(inputs.chunks_mut(each)) {
                kept.resize(columns.len(), 0);
                let mut count = 0;
                // With no branch on a place, since none could be predicted.
                for at in 0..columns.len() {
                    let place = places[columns[at] as usize];
                    (kept[count], columns[count]) = (at, place.unwrap_or(0));
                    count += usize::from(place.is_some());
                }
                columns.truncate(count);
                for input in inputs {
                    let bit = |&at: &usize| input.as_bytes()[at / 8] >> (at % 8) & 1 == 1;
                    *input = Input::from_scalars(kept[..count].iter().map(bit));
                }
            }
        }
        let inputs = Vec::from_iter(&inputs);
        let queries = Vec::from_iter(members.iter().map(Vec::as_slice).zip(inputs.chunks(each)));
        compute_on_columns(covering, seat, shares, &queries, backend).ok()
    }

    fn stream(&self) -> blake3::OutputReader {
        blake3::Hasher::new_keyed(&self.seed).update(b"pir 2 buckets").finalize_xof()
    }

    /// Three distinct buckets. Each later one is drawn from those that are left.
    fn choices(&self, draw: &[u8; DRAW_BYTES]) -> [usize; 3] {
        let [first, mut second, mut third] = std::array::from_fn(|taken| {
            let number = u64::from(u32::from_le_bytes(draw.as_chunks().0[taken]));
            ((number * (self.count - taken) as u64) >> 32) as usize
        });
        second += usize::from(second >= first);
        third += usize::from(third >= first.min(second));
        third += usize::from(third >= first.max(second));
        [first, second, third]
    }
}

/// For each bucket, the item that it gets. Each item comes in by the shortest chain of moves, so
/// this fails only if no matching exists.
fn match_all(choices: &[[usize; 3]], buckets: usize) -> Option<Vec<Option<usize>>> {
    let mut holders: Vec<Option<usize>> = vec![None; buckets];
    // The last item whose search came to each bucket, and the bucket that it came from.
    let mut trail = vec![(usize::MAX, None); buckets];
    for (item, own) in choices.iter().enumerate() {
        let mut queue = VecDeque::from(own.map(|bucket| (bucket, None)));
        let mut free = loop {
            let (bucket, from) = queue.pop_front()?;
            if trail[bucket].0 != item {
                trail[bucket] = (item, from);
                let Some(holder) = holders[bucket] else { break bucket };
                queue.extend(choices[holder].map(|next| (next, Some(bucket))));
            }
        };
        while let Some(from) = trail[free].1 {
            holders[free] = holders[from];
            free = from;
        }
        holders[free] = Some(item);
    }
    Some(holders)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::values::limits::BUCKET_KEYS;

    /// By Hall's theorem, placing fails only if some s of k columns lie within s − 1 of m buckets.
    /// That has probability at most Σ C(k, s)·C(m, s − 1)·(C(s − 1, 3) / C(m, 3))ˢ, over s ≥ 4.
    #[test]
    fn placing_fails_with_probability_below_two_to_the_minus_forty() {
        let mut factorials = vec![0.0];
        for n in 1..=Buckets::count_for(BUCKET_KEYS) {
            factorials.push(factorials[n - 1] + (n as f64).ln());
        }
        let choose = |n: usize, k: usize| factorials[n] - factorials[k] - factorials[n - k];
        for k in 4..=BUCKET_KEYS {
            let m = Buckets::count_for(k);
            // Each of a column's three draws favours a bucket by at most m in 2³².
            let bias = 3.0 * m as f64 / 2f64.powi(32);
            let term = |s: usize| {
                let within = choose(s - 1, 3) - choose(m, 3) + bias;
                (choose(k, s) + choose(m, s - 1) + s as f64 * within).exp()
            };
            assert!((4..=k).map(term).sum::<f64>() < 2f64.powi(-40), "{k} keys");
        }
    }

    #[test]
    fn every_three_distinct_buckets_are_equally_likely() {
        let buckets = Buckets { seed: [0; 32], columns: 1, count: 6 };
        let spread = |left: u64| (0..left).map(move |n| (((2 * n + 1) << 31) / left) as u32);
        let mut seen = std::collections::BTreeSet::new();
        for draw in
            spread(6).flat_map(|a| spread(5).flat_map(move |b| spread(4).map(move |c| [a, b, c])))
        {
            let [a, b, c] =
                buckets.choices(draw.map(u32::to_le_bytes).as_flattened().try_into().unwrap());
            assert!(a != b && b != c && a != c && a.max(b).max(c) < 6 && seen.insert([a, b, c]));
        }
    }

    #[test]
    fn a_matching_is_found_just_if_there_is_one() {
        for seed in 0..200 {
            let buckets = Buckets { seed: [seed; 32], columns: 7, count: 7 };
            let members = buckets.members();
            let holds = |bucket: usize, column: usize| members[bucket].contains(&(column as u32));
            let is_crowded = |set: u32| {
                let reached = (0..7).filter(|&b| (0..7).any(|c| set >> c & 1 == 1 && holds(b, c)));
                reached.count() < set.count_ones() as usize
            };
            let Some(placed) = buckets.place((0..7).chain(2..5)) else {
                assert!((0..128).any(is_crowded), "seed {seed}");
                continue;
            };
            assert!(
                placed.iter().enumerate().all(|(bucket, column)| holds(bucket, column.unwrap()))
            );
            assert!((0..7).all(|column| placed.contains(&Some(column))));
        }
    }
}
