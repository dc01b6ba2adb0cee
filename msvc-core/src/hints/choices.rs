//! Which columns each hint has, and spending one. All of a key's privacy is in this file.

use zeroize::{Zeroize, ZeroizeOnDrop};

use super::groups::{Groups, Oracle, Pick};

const NO_COLUMN: u32 = u32::MAX;

/// A hint has the columns that its number picks on its side, and perhaps one more. That one is in a
/// group whose pick is on the other side.
#[derive(Clone, Copy, Debug, PartialEq, Zeroize)]
struct Choice {
    number: u64,
    side: Pick,
    extra: u32,
}

#[derive(ZeroizeOnDrop)]
pub(super) struct Choices {
    #[zeroize(skip)]
    groups: Groups,
    hints: Vec<Choice>,
    /// The first number that no hint has had.
    pub(super) unused: u64,
}

/// One lookup's request, and what to do with its answers.
#[derive(ZeroizeOnDrop)]
pub(super) struct Spent {
    pub(super) list: Vec<Pick>,
    /// Where the hint was, unless none had the column.
    pub(super) place: Option<usize>,
    /// The label of the hint's own columns.
    pub(super) label: Pick,
    /// The side of the refill that takes its place.
    pub(super) side: Pick,
}

impl Choices {
    /// What a hint takes here.
    pub(super) const BYTES: usize = size_of::<Choice>();

    pub(super) fn new(groups: Groups, hints: usize) -> Self {
        let first = (0..hints as u64).map(|number| Choice { number, side: 1, extra: NO_COLUMN });
        Self { groups, hints: first.collect(), unused: hints as u64 }
    }

    pub(super) fn forget(&mut self) {
        self.hints.zeroize();
    }

    /// The hint is replaced before its list exists, so no hint can give two. `label` is a fresh
    /// random bit, and `list` has a fresh random pick for each group.
    pub(super) fn spend(
        &mut self,
        column: usize,
        oracle: &impl Oracle,
        label: Pick,
        mut list: Vec<Pick>,
    ) -> Spent {
        let width = self.groups.width;
        let locate = |column: usize| (column / width, (column % width * 2) as Pick);
        let (own_group, number) = (column / width, self.unused);
        self.unused += 1;
        let side = 1 - oracle.picks([(number, own_group)].into_iter())[0] % 2;
        let Some(place) = self.first_with(column, oracle) else {
            return Spent { list, place: None, label, side };
        };
        let refill = Choice { number, side, extra: column as u32 };
        let hint = std::mem::replace(&mut self.hints[place], refill);

        // The suppliers know each hint's picks, so no branch depends on one.
        let picks = oracle.picks((0..list.len()).map(|group| (hint.number, group)));
        let (extra_group, extra) = locate(hint.extra as usize);
        for (group, (entry, &pick)) in list.iter_mut().zip(picks.iter()).enumerate() {
            let is_extra = group == extra_group;
            let is_real = (is_extra | (pick % 2 == hint.side)) & (group != own_group);
            let real = select(is_extra, extra.into(), (pick & !1).into()) | usize::from(label);
            *entry = select(is_real, real, (*entry & !1 | (1 - label)).into()) as Pick;
        }
        Spent { list, place: Some(place), label, side }
    }

    /// It looks at every hint, whichever has the column.
    fn first_with(&self, column: usize, oracle: &impl Oracle) -> Option<usize> {
        let (group, pick) = (column / self.groups.width, (column % self.groups.width * 2) as Pick);
        let picks = oracle.picks(self.hints.iter().map(|hint| (hint.number, group)));
        let mut first = usize::MAX;
        for (place, (hint, &own)) in self.hints.iter().zip(picks.iter()).enumerate() {
            let has_column = (own == pick | hint.side) | (hint.extra == column as u32);
            first = first.min(select(has_column, place, usize::MAX));
        }
        (first != usize::MAX).then_some(first)
    }
}

fn select(condition: bool, then: usize, otherwise: usize) -> usize {
    std::hint::select_unpredictable(condition, then, otherwise)
}

#[cfg(test)]
mod tests {
    use zeroize::Zeroizing;

    use super::*;

    /// Two groups of two columns, so that a pick has two bits and a list four.
    const GROUPS: Groups = Groups { columns: 4, width: 2 };
    const HINTS: usize = 2;
    const LISTS: usize = 16;

    /// Every pick of the first four numbers. The third lookup's refill shows in no list.
    struct Table(u32);

    impl Oracle for Table {
        fn picks(
            &self,
            pairs: impl ExactSizeIterator<Item = (u64, usize)>,
        ) -> Zeroizing<Vec<Pick>> {
            let pick = |(number, group)| (self.0 >> (4 * number as usize + 2 * group)) as Pick & 3;
            Zeroizing::new(pairs.map(pick).collect())
        }
    }

    /// Spends under every value of the coins, and counts each list. The coins must leave no trace
    /// in the hints, or one lookup's counts would not be independent of the next one's.
    fn counts(choices: &mut Choices, column: usize, oracle: &Table) -> [u32; LISTS] {
        let (before, unused) = (choices.hints.clone(), choices.unused);
        let (mut counts, mut after) = ([0; LISTS], None);
        for coins in 0..32 {
            choices.hints.copy_from_slice(&before);
            choices.unused = unused;
            let spent = choices.spend(column, oracle, coins >> 4, vec![coins & 3, coins >> 2 & 3]);
            counts[usize::from(spent.list[0] | spent.list[1] << 2)] += 1;
            assert_eq!(*after.get_or_insert_with(|| choices.hints.clone()), choices.hints);
        }
        // Besides the seed, this counter is all that a supplier sees.
        assert_eq!(choices.unused, unused + 1);
        counts
    }

    /// So few hints often lack a column, which covers that case too.
    #[test]
    fn over_all_the_randomness_the_lists_of_three_lookups_are_uniform_whatever_the_keys() {
        for columns in [[0, 0, 0], [0, 1, 0], [0, 2, 0], [3, 1, 2]] {
            let mut views = vec![0u32; LISTS.pow(3)];
            for oracle in (0..1 << 16).map(Table) {
                let mut choices = Choices::new(GROUPS, HINTS);
                let [a, b, c] = columns.map(|column| counts(&mut choices, column, &oracle));
                let pairs = a.into_iter().flat_map(|a| b.map(|b| a * b));
                for (views, pair) in views.chunks_mut(LISTS).zip(pairs) {
                    views.iter_mut().zip(c).for_each(|(view, c)| *view += pair * c);
                }
            }
            let each = (1u64 << 16) * 32u64.pow(3) / views.len() as u64;
            assert!(views.iter().all(|&count| u64::from(count) == each), "{columns:?}");
        }
    }
}
