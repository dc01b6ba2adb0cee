//! What one request has a seat add up, with Compute and Verify for it.

use super::groups::{Groups, Oracle, Pick, SEED_BYTES, Seeded};
use super::supplies;
use crate::kernel::xor;
use crate::{
    Backend, Binary, Covering, Error, Field, MatrixRef, SecretBytes, VerificationKey, Verified,
};

/// The seed, and the first number.
const NUMBERS_BYTES: usize = SEED_BYTES + size_of::<u64>();

/// What each item of a request is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A hint's number, for the sum of its side 1.
    Hints,
    /// A hint's number, for the sum of each side.
    Refills,
    /// A column and a label for each group, for the sum of each label.
    Lists,
}

impl Kind {
    /// The length of a request for `count` items.
    pub fn request_bytes(self, groups: Groups, count: usize) -> usize {
        match self {
            Self::Hints | Self::Refills => NUMBERS_BYTES,
            Self::Lists => count * groups.count() * size_of::<Pick>(),
        }
    }

    /// How many sums answer one item.
    pub fn sums(self) -> usize {
        if self == Self::Hints { 1 } else { 2 }
    }
}

/// One request's items, as they travel.
#[derive(Debug)]
pub struct Sums {
    kind: Kind,
    groups: Groups,
    count: usize,
    bytes: SecretBytes,
}

impl Sums {
    /// Reads what [`as_bytes`](Self::as_bytes) gave.
    ///
    /// # Errors
    /// If the length is wrong, or a list has a column that its group does not.
    pub fn from_bytes(
        kind: Kind,
        groups: Groups,
        count: usize,
        bytes: &[u8],
    ) -> Result<Self, Error> {
        Error::check_size("request bytes", kind.request_bytes(groups, count), bytes.len())?;
        if kind == Kind::Lists {
            let last = picks(bytes).max().unwrap_or(0) / 2;
            Error::check_index("column", last.into(), groups.width)?;
        }
        Ok(Self { kind, groups, count, bytes: bytes.to_vec().into() })
    }

    pub(super) fn numbered(
        kind: Kind,
        groups: Groups,
        seed: &[u8; SEED_BYTES],
        (first, count): (u64, usize),
    ) -> Self {
        Self { kind, groups, count, bytes: [&seed[..], &first.to_le_bytes()].concat().into() }
    }

    pub(super) fn listed<'a>(
        groups: Groups,
        lists: impl ExactSizeIterator<Item = &'a [Pick]>,
    ) -> Self {
        let count = lists.len();
        let mut bytes = SecretBytes::zeroed(Kind::Lists.request_bytes(groups, count));
        for (bytes, pick) in bytes.as_chunks_mut().0.iter_mut().zip(lists.flatten()) {
            *bytes = pick.to_le_bytes();
        }
        Self { kind: Kind::Lists, groups, count, bytes }
    }

    /// What its items are.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The groups that it is on.
    pub fn groups(&self) -> Groups {
        self.groups
    }

    /// How many items it has.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The seed and the first number, or each list's picks. All numbers are little-endian.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Up to `most` of its items, from `start` on, as a request of their own.
    pub fn slice(&self, start: usize, most: usize) -> Self {
        let count = most.min(self.count - start);
        let Some((seed, first)) = self.numbers() else {
            let len = |count| self.kind.request_bytes(self.groups, count);
            let bytes = self.bytes[len(start)..][..len(count)].to_vec().into();
            return Self { count, bytes, ..*self };
        };
        Self::numbered(self.kind, self.groups, seed, (first.wrapping_add(start as u64), count))
    }

    /// Compute: the sums of a seat's share, end to end.
    ///
    /// With `place`, the share has only some columns, and it tells where each of those is.
    ///
    /// # Errors
    /// If the share lacks a column.
    pub fn compute(
        &self,
        share: MatrixRef<'_, Binary>,
        place: Option<&dyn Fn(u32) -> Option<u32>>,
        backend: Backend,
    ) -> Result<Vec<u8>, Error> {
        let mut lists = self.lists();
        if let Some(place) = place {
            lists =
                lists.into_iter().map(|all| all.into_iter().flat_map(place).collect()).collect();
        }
        let last = lists.iter().flatten().max().map_or(0, |&last| last as usize);
        Error::check_index("column", last, share.shape().columns)?;
        let height = share.shape().rows * Binary::ELEMENT_BYTES;
        let mut sums = vec![0; lists.len() * height];
        xor::add_lists(share.as_bytes(), height, &lists, &mut sums, backend);
        Ok(sums)
    }

    /// Verify: checks every sum of every seat that this request is for, and only then adds the
    /// seats' sums up. `answers` has an entry for each seat, and those of the others are ignored.
    ///
    /// # Errors
    /// [`Error::Rejected`], naming every seat whose answer is wrong or malformed.
    pub fn verify(
        &self,
        key: &VerificationKey<Binary>,
        covering: &Covering,
        answers: &[&[u8]],
    ) -> Result<Vec<Verified<Binary>>, Error> {
        Error::check_size("answers", covering.seats(), answers.len())?;
        Error::check_size("matrix shares", covering.matrix_shares(), key.shares())?;
        Error::check_size("input entries", key.shape().columns, self.groups.columns)?;

        let (lists, height) = (self.lists(), key.r().len());
        let is_addressed = |&seat: &usize| supplies(covering, seat) == (self.kind != Kind::Lists);
        let addressed = (0..covering.seats()).filter(is_addressed);
        let is_right = |seat: usize| {
            let (answer, u) = (answers[seat], covering.seat(seat).matrix_shares()[0]);
            // `&`, not `&&`: the time taken must not tell which of a seat's sums failed.
            let check = |right, (list, y): (&Vec<u32>, _)| right & key.matches_sum(u, list, y);
            answer.len() == lists.len() * height
                && lists.iter().zip(answer.chunks(height)).fold(true, check)
        };
        let seats = Vec::from_iter(addressed.clone().filter(|&seat| !is_right(seat)));
        if !seats.is_empty() {
            return Err(Error::Rejected { seats });
        }

        let add_up = |at: usize| {
            let mut sum = SecretBytes::zeroed(height);
            addressed
                .clone()
                .for_each(|seat| xor::xor_into(&mut sum, &answers[seat][at * height..]));
            Verified::new(sum)
        };
        Ok((0..lists.len()).map(add_up).collect())
    }

    /// The columns of each sum.
    fn lists(&self) -> Vec<Vec<u32>> {
        let groups = self.groups;
        let Some((seed, first)) = self.numbers() else {
            let picks = Vec::from_iter(picks(&self.bytes));
            return picks.chunks(groups.count()).flat_map(|list| groups.part(list)).collect();
        };
        let oracle = Seeded::new(groups, seed);
        let sides = |number| {
            let picks = oracle.picks((0..groups.count()).map(|group| (number, group)));
            groups.part(&picks).into_iter().skip(2 - self.kind.sums())
        };
        (0..self.count as u64).map(|at| first.wrapping_add(at)).flat_map(sides).collect()
    }

    fn numbers(&self) -> Option<(&[u8; SEED_BYTES], u64)> {
        let (seed, rest) = self.bytes.split_first_chunk().filter(|_| self.kind != Kind::Lists)?;
        Some((seed, u64::from_le_bytes(*rest.first_chunk()?)))
    }
}

fn picks(bytes: &[u8]) -> impl Iterator<Item = Pick> {
    bytes.as_chunks().0.iter().map(|&pair| Pick::from_le_bytes(pair))
}
