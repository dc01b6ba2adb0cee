//! A whole table, as an export gives it.

use std::fmt;
use std::sync::Arc;

use msvc_core::SecretBytes;
use pir_reader::Record;
use pir_reader::layout::encoding::Encoded;
use pir_reader::layout::table::Layout;

/// Every record of a table, verified, held in memory as it is stored.
pub struct Records {
    names: Arc<[String]>,
    blocks: Vec<SecretBytes>,
    /// For each row of the file, its block and its offset there.
    places: Vec<(u32, u32)>,
}

impl Records {
    pub(crate) fn new(layout: &Layout) -> Self {
        Self {
            names: layout.names.clone(),
            blocks: Vec::new(),
            places: vec![(0, 0); layout.records as usize],
        }
    }

    /// Takes in the payload of `columns` more columns.
    pub(crate) fn push(&mut self, block: SecretBytes, columns: usize) {
        let height = block.len() / columns;
        for (column, mut rest) in block.chunks(height).enumerate() {
            loop {
                let offset = (column + 1) * height - rest.len();
                let Some(record) = Encoded::take(&mut rest) else { break };
                if let Some(place) = self.places.get_mut(record.row as usize) {
                    *place = (self.blocks.len() as u32, offset as u32);
                }
            }
        }
        self.blocks.push(block);
    }

    /// The records, in the order of the file that was loaded.
    pub fn iter(&self) -> impl Iterator<Item = Record> {
        self.places.iter().filter_map(|&(block, offset)| {
            let record = Encoded::take(&mut &self.blocks[block as usize][offset as usize..])?;
            Some(Record::decode(record, &self.names))
        })
    }
}

impl fmt::Debug for Records {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Records").field("len", &self.places.len()).finish_non_exhaustive()
    }
}
