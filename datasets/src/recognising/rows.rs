//! A grid's rows, with enough read ahead to judge its shape.

use std::collections::VecDeque;

use super::gaps::Gaps;
use super::grid::{Caption, Grid, Record};
use crate::Error;
use crate::limits::MAX_RECORD_BYTES;

/// The rows of a grid that are not blank, with the first few read ahead to show its shape.
pub(crate) struct Rows<'a> {
    grid: Box<dyn Grid + 'a>,
    ahead: VecDeque<Record>,
    finished: bool,
    /// For a file of numbers.
    gaps: Option<Gaps>,
}

impl<'a> Rows<'a> {
    const AHEAD: usize = 100;

    pub(crate) fn new(grid: Box<dyn Grid + 'a>, numbers_of: Option<String>) -> Result<Self, Error> {
        let gaps = numbers_of.map(Gaps::new);
        let mut rows = Self { grid, ahead: VecDeque::new(), finished: false, gaps };
        let mut bytes = 0;
        while rows.ahead.len() < 4 || (rows.ahead.len() < Self::AHEAD && bytes < MAX_RECORD_BYTES) {
            let mut record = Record::default();
            if !rows.read_from_grid(&mut record)? {
                break;
            }
            bytes += record.memory();
            rows.ahead.push_back(record);
        }
        Ok(rows)
    }

    /// The rows that are read ahead and not yet taken.
    pub(crate) fn ahead(&mut self) -> &[Record] {
        self.ahead.make_contiguous()
    }

    pub(crate) fn columns(&self) -> &'static [&'static str] {
        self.grid.columns()
    }

    pub(crate) fn caption(&mut self) -> Option<Caption> {
        self.grid.caption()
    }

    /// As [`Gaps::first`], once all rows have been read.
    pub(crate) fn gap(&self, counts_lines: bool) -> Option<u64> {
        self.gaps.as_ref()?.first(counts_lines)
    }

    /// Makes this the next row.
    pub(crate) fn put_back(&mut self, row: Record) {
        self.ahead.push_front(row);
    }

    /// Drops `count` of the rows that are read ahead.
    pub(crate) fn skip(&mut self, count: usize) {
        self.ahead.drain(..count);
    }

    #[inline]
    pub(crate) fn read(&mut self, record: &mut Record) -> Result<bool, Error> {
        match self.ahead.pop_front() {
            Some(next) => *record = next,
            None => return self.read_from_grid(record),
        }
        Ok(true)
    }

    #[inline]
    fn read_from_grid(&mut self, record: &mut Record) -> Result<bool, Error> {
        let mut after_blank = false;
        while !self.finished && self.grid.read(record)? {
            if let Some(gaps) = &mut self.gaps {
                gaps.see(record)?;
            }
            if !record.is_blank() {
                record.after_blank = after_blank;
                return Ok(true);
            }
            after_blank = true;
        }
        self.finished = true;
        Ok(false)
    }
}
