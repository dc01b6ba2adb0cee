//! A whole table, as an export gives it.

use std::fmt;
use std::sync::Arc;

use msvc_core::SecretBytes;
use pir_reader::Record;
use pir_reader::internal::encoding::Encoded;
use pir_reader::internal::table::Layout;

use crate::Error;
use crate::sort::{Cursor, Sorted};

/// Every record of a table, verified, one at a time and in order. A large table is read from a
/// scratch file, so a step may block, and fails only if that file does.
pub struct Export {
    names: Arc<[String]>,
    cursor: Cursor,
}

impl Export {
    pub(crate) fn new(layout: &Layout, by_row: &Sorted) -> Result<Self, Error> {
        Ok(Self { names: layout.names.clone(), cursor: by_row.cursor()? })
    }
}

impl Iterator for Export {
    type Item = Result<Record, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let decode = |(_, mut bytes)| Some(Record::decode(Encoded::take(&mut bytes)?, &self.names));
        self.cursor.read().map(|next| next.and_then(decode)).transpose()
    }
}

/// Every record of a table, verified, held in memory as it is stored.
pub struct Records {
    names: Arc<[String]>,
    /// Whole records end to end, and then zeros.
    blocks: Vec<SecretBytes>,
}

impl Records {
    const BLOCK_BYTES: usize = 1 << 20;

    pub(crate) fn gather(Export { names, mut cursor }: Export) -> Result<Self, Error> {
        let (mut blocks, mut used) = (Vec::<SecretBytes>::new(), 0);
        while let Some((_, record)) = cursor.read()? {
            if blocks.last().is_none_or(|block| used + record.len() > block.len()) {
                blocks.push(SecretBytes::zeroed(Self::BLOCK_BYTES.max(record.len())));
                used = 0;
            }
            let last = blocks.len() - 1;
            blocks[last][used..][..record.len()].copy_from_slice(record);
            used += record.len();
        }
        Ok(Self { names, blocks })
    }

    /// The records, in the order of the file that was loaded, and then of each update.
    pub fn iter(&self) -> impl Iterator<Item = Record> {
        let all = self.blocks.iter().flat_map(|block| Encoded::all(block));
        all.map(|(record, _)| Record::decode(record, &self.names))
    }
}

impl fmt::Debug for Export {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Export").finish_non_exhaustive()
    }
}

impl fmt::Debug for Records {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Records").finish_non_exhaustive()
    }
}
