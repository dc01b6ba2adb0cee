//! Empty rows among numbers, which is how a frame's missing values are written.

use super::grid::Record;
use crate::decoding::number::is_number;
use crate::{Error, ErrorKind};

#[derive(Default)]
pub(super) struct Gaps {
    file: String,
    /// The line and the extent of the last row that was not blank, and whether it had a number.
    above: (u64, usize, bool),
    /// The first row of empty cells since then, and the first empty line.
    open: [Option<u64>; 2],
    /// The first of each that has turned out to be in the place of a row of numbers.
    found: [Option<u64>; 2],
}

impl Gaps {
    pub(super) fn new(file: String) -> Self {
        Self { file, ..Self::default() }
    }

    /// pandas writes a missing number that is alone in its row as `""`.
    pub(super) fn see(&mut self, row: &Record) -> Result<(), Error> {
        let (line, extent, had_number) = self.above;
        match (row.is_blank(), row.len()) {
            (true, 1) if row.starts_quoted => {
                return Err(ErrorKind::MissingNumber.on_line(&self.file, row.line));
            }
            // A sheet's empty row has no cells and no line. At the top it is a margin.
            (true, 0) if line > 0 => self.open[0] = self.open[0].or(Some(line + 1)),
            (true, 1) if line > 0 => self.open[1] = self.open[1].or(Some(row.line)),
            (true, 0 | 1) => {}
            (true, _) => self.open[0] = self.open[0].or(Some(row.line)),
            (false, _) => {
                let has_number = row.cells().iter().any(is_number);
                let is_below_a_title = extent == 1 && !had_number && row.extent() > 1;
                for (found, open) in self.found.iter_mut().zip(std::mem::take(&mut self.open)) {
                    *found = found.or(open.filter(|_| has_number && !is_below_a_title));
                }
                self.above = (row.line, row.extent(), has_number);
            }
        }
        Ok(())
    }

    /// The line of the first. An empty line counts only with `counts_lines`, and never at the end.
    pub(super) fn first(&self, counts_lines: bool) -> Option<u64> {
        self.found[0].or(self.found[1].filter(|_| counts_lines)).or(self.open[0])
    }
}
