//! The hints that a reader holds: their set-up, and the columns that they give.

use std::fmt;

use rand::{CryptoRng, RngExt};
use zeroize::Zeroizing;

use super::choices::{Choices, Spent};
use super::groups::{Groups, SEED_BYTES, Seeded};
use super::sums::{Kind, Sums};
use crate::kernel::xor::xor_into;
use crate::{Binary, Error, Field, SecretBytes, Shape, Verified};

/// Hints that are still arriving.
pub struct Setup {
    hints: Hints,
    arrived: usize,
}

/// A full set of hints under one seed.
///
/// Two different lists from one hint would show the column. [`spend`](Self::spend) replaces the
/// hint that it uses, and there is no way to a second copy of it:
///
/// ```compile_fail,E0599
/// # use msvc_core::internal::hints::Hints;
/// fn twice(hints: Hints) -> (Hints, Hints) {
///     (hints.clone(), hints)
/// }
/// ```
///
/// ```compile_fail,E0382
/// # use msvc_core::internal::hints::{Hints, Setup};
/// fn twice(setup: Setup) -> [Option<Hints>; 2] {
///     [setup.finish(), setup.finish()]
/// }
/// ```
pub struct Hints {
    groups: Groups,
    seed: Zeroizing<[u8; SEED_BYTES]>,
    choices: Choices,
    /// Each hint's sum, as of the last lookup that was settled.
    sums: SecretBytes,
    /// The lookups since then, in order.
    unsettled: Vec<Spent>,
}

impl Setup {
    /// The memory that the hints on a matrix of this shape take, for each column of a group.
    pub fn bytes_per_width(shape: Shape) -> u64 {
        let each = shape.rows as u64 * Binary::ELEMENT_BYTES as u64 + Choices::BYTES as u64;
        Groups::HINTS_PER_COLUMN as u64 * each
    }

    /// Draws a fresh seed.
    ///
    /// # Errors
    /// If the shape or the width is zero or too large.
    pub fn new(shape: Shape, width: usize, rng: &mut impl CryptoRng) -> Result<Self, Error> {
        let groups = Groups::new(shape.columns, width)?;
        let sums =
            SecretBytes::zeroed(Shape { columns: groups.hints(), ..shape }.bytes::<Binary>()?);
        let (seed, choices) = (Zeroizing::new(rng.random()), Choices::new(groups, groups.hints()));
        Ok(Self { hints: Hints { groups, seed, choices, sums, unsettled: Vec::new() }, arrived: 0 })
    }

    /// How many hints are there.
    pub fn arrived(&self) -> usize {
        self.arrived
    }

    /// The request for up to `most` more, unless all are there.
    pub fn next(&self, most: usize) -> Option<Sums> {
        let Hints { groups, seed, .. } = &self.hints;
        let count = most.min(groups.hints() - self.arrived);
        (count > 0)
            .then(|| Sums::numbered(Kind::Hints, *groups, seed, (self.arrived as u64, count)))
    }

    /// Takes in what that request has given.
    ///
    /// # Panics
    /// If they are more, or of another matrix.
    pub fn absorb(&mut self, sums: Vec<Verified<Binary>>) {
        for sum in sums {
            self.hints.sum(self.arrived).copy_from_slice(&sum.into_payload());
            self.arrived += 1;
        }
    }

    /// The hints, if all have arrived.
    pub fn finish(self) -> Option<Hints> {
        (self.arrived == self.hints.groups.hints()).then_some(self.hints)
    }
}

impl Hints {
    /// How many lookups have spent a hint, and have not been settled.
    pub fn unsettled(&self) -> usize {
        self.unsettled.len()
    }

    /// What to send to the suppliers for those lookups and for `more`, whatever their columns.
    pub fn refills(&self, more: usize) -> Sums {
        let first = self.choices.unused - self.unsettled() as u64;
        Sums::numbered(Kind::Refills, self.groups, &self.seed, (first, self.unsettled() + more))
    }

    /// Spends a hint on a column. It may be the refill of a lookup that is not yet settled.
    ///
    /// # Panics
    /// If there is no such column.
    pub fn spend(&mut self, column: usize, rng: &mut impl CryptoRng) {
        assert!(column < self.groups.columns, "column out of range");
        let mut bits = Zeroizing::new(vec![0u64; self.groups.count()]);
        rng.fill(&mut bits[..]);
        let list = bits.iter().map(|&bits| self.groups.pick(bits)).collect();
        let (oracle, label) = (Seeded::new(self.groups, &self.seed), rng.random::<bool>().into());
        self.unsettled.push(self.choices.spend(column, &oracle, label, list));
    }

    /// What to send to the asked seats. Until it is settled, a lookup's list stays the very same.
    pub fn lists(&self) -> Sums {
        Sums::listed(self.groups, self.unsettled.iter().map(|spent| &spent.list[..]))
    }

    /// Gives up every hint. Later lists are uniform, and give no column.
    pub fn forget(&mut self) {
        self.choices.forget();
    }

    /// The column of each unsettled lookup, given the verified sums of [`lists`](Self::lists) and
    /// then those of [`refills`](Self::refills). It is `None` if no hint had one of them.
    ///
    /// # Panics
    /// If the sums are not as many as those requests have.
    pub fn settle(&mut self, sums: Vec<Verified<Binary>>) -> Option<Vec<Verified<Binary>>> {
        assert_eq!(sums.len(), 4 * self.unsettled(), "two labels and two sides for each lookup");
        let sums = Vec::from_iter(sums.into_iter().map(Verified::into_payload));
        let (listed, refills) = sums.split_at(sums.len() / 2);
        let mut columns = Vec::new();
        for (at, spent) in std::mem::take(&mut self.unsettled).into_iter().enumerate() {
            columns.push(spent.place.map(|place| {
                let (hint, mut column) =
                    (self.sum(place), listed[2 * at + usize::from(spent.label)].clone());
                xor_into(&mut column, hint);
                hint.copy_from_slice(&refills[2 * at + usize::from(spent.side)]);
                xor_into(hint, &column);
                Verified::new(column)
            }));
        }
        columns.into_iter().collect()
    }

    fn sum(&mut self, place: usize) -> &mut [u8] {
        let height = self.sums.len() / self.groups.hints();
        &mut self.sums[place * height..][..height]
    }
}

impl fmt::Debug for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Setup").field("arrived", &self.arrived).finish_non_exhaustive()
    }
}

impl fmt::Debug for Hints {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hints").field("groups", &self.groups).finish_non_exhaustive()
    }
}
