//! The groups of a matrix's columns, and what a seed picks in each for each hint.

use aes::Aes128Enc;
use aes::cipher::{BlockCipherEncrypt, KeyInit};
use zeroize::Zeroizing;

use crate::Error;

/// One column of a group and one bit, as 2·offset + bit. The bit is a side in a hint, and a label
/// in a list.
pub(super) type Pick = u16;

pub(super) const SEED_BYTES: usize = 16;

/// Columns in runs of one width. The last is filled up with columns of zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Groups {
    pub(super) columns: usize,
    pub(super) width: usize,
}

impl Groups {
    /// The hints for each column of a group. A hint has a given column with probability 1/2W, so
    /// none has it with probability at most e⁻²⁸, which is below 2⁻⁴⁰.
    pub const HINTS_PER_COLUMN: usize = 56;

    /// # Errors
    /// If there are no columns, or too many in all or in a group.
    pub fn new(columns: usize, width: usize) -> Result<Self, Error> {
        if columns == 0 || width == 0 {
            return Err(Error::Empty);
        }
        if columns > i32::MAX as usize || width > usize::from(Pick::MAX / 2) {
            return Err(Error::TooLarge);
        }
        Ok(Self { columns, width })
    }

    /// W: the columns in a group.
    pub fn width(self) -> usize {
        self.width
    }

    /// How many groups there are.
    pub fn count(self) -> usize {
        self.columns.div_ceil(self.width)
    }

    /// How many hints a reader holds.
    pub fn hints(self) -> usize {
        Self::HINTS_PER_COLUMN * self.width
    }

    /// The pick that 64 uniform bits stand for. It favours none by more than 2⁻⁴⁸ of its chance.
    pub(super) fn pick(self, bits: u64) -> Pick {
        ((u128::from(bits) * 2 * self.width as u128) >> 64) as Pick
    }

    /// The columns with the bit 0 and those with the bit 1, given a pick for each group.
    pub(super) fn part(self, picks: &[Pick]) -> [Vec<u32>; 2] {
        let mut lists = [vec![0; picks.len()], vec![0; picks.len()]];
        let mut lens = [0; 2];
        // With no branch on a bit, since none could be predicted.
        for (group, &pick) in picks.iter().enumerate() {
            let (column, bit) = (group * self.width + usize::from(pick / 2), usize::from(pick % 2));
            lists[bit][lens[bit]] = column as u32;
            lens[bit] += usize::from(column < self.columns);
        }
        lists.iter_mut().zip(lens).for_each(|(list, len)| list.truncate(len));
        lists
    }
}

/// A random function from a hint's number and a group to a pick.
pub(super) trait Oracle {
    fn picks(&self, pairs: impl ExactSizeIterator<Item = (u64, usize)>) -> Zeroizing<Vec<Pick>>;
}

/// AES-128 under a seed, of the number and the group as two little-endian words.
pub(super) struct Seeded {
    groups: Groups,
    cipher: Aes128Enc,
}

impl Seeded {
    pub(super) fn new(groups: Groups, seed: &[u8; SEED_BYTES]) -> Self {
        Self { groups, cipher: Aes128Enc::new(seed.into()) }
    }
}

impl Oracle for Seeded {
    fn picks(
        &self,
        mut pairs: impl ExactSizeIterator<Item = (u64, usize)>,
    ) -> Zeroizing<Vec<Pick>> {
        const BLOCKS: usize = 128;

        let mut picks = Zeroizing::new(vec![0; pairs.len()]);
        let mut blocks = [aes::Block::default(); BLOCKS];
        for picks in picks.chunks_mut(BLOCKS) {
            let blocks = &mut blocks[..picks.len()];
            for (block, (number, group)) in blocks.iter_mut().zip(&mut pairs) {
                *block = (u128::from(number) | (group as u128) << 64).to_le_bytes().into();
            }
            self.cipher.encrypt_blocks(blocks);
            for (pick, block) in picks.iter_mut().zip(blocks) {
                *pick = self.groups.pick(u128::from_le_bytes((*block).into()) as u64);
            }
        }
        picks
    }
}
