//! Rows of cells, as delimited text, sheets and lists all give them.

use std::fmt;

use crate::Error;

/// The cells of one row, exactly as the file has them.
#[derive(Clone, Copy)]
pub struct Cells<'a> {
    text: &'a str,
    spans: &'a [Span],
}

impl<'a> Cells<'a> {
    /// How many cells the row has. A ragged row has more or fewer than the header.
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// Whether there are no cells. A row that was read has at least one.
    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    /// The cells from left to right.
    #[inline]
    pub fn iter(
        &self,
    ) -> impl ExactSizeIterator<Item = &'a str> + DoubleEndedIterator + Clone + use<'a> {
        let text = self.text;
        self.spans.iter().map(move |span| span.of(text))
    }
}

impl fmt::Debug for Cells<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

/// Offsets fit in 32 bits because no window or cell reaches 4 GiB.
#[derive(Clone, Copy)]
struct Span(u32, u32);

impl Span {
    #[inline]
    fn of(self, text: &str) -> &str {
        &text[self.0 as usize..self.1 as usize]
    }
}

/// A reusable buffer for one row.
#[derive(Default)]
pub(crate) struct Record {
    pub(crate) line: u64,
    /// Blank rows came just before this one.
    pub(crate) after_blank: bool,
    /// A cell starts with a quote that does not enclose it.
    pub(crate) stray_quote: bool,
    /// The first cell is in quotes.
    pub(crate) starts_quoted: bool,
    /// The cells' text, perhaps with other bytes between them.
    pub(crate) text: String,
    spans: Vec<Span>,
}

impl Record {
    pub(crate) fn clear(&mut self) {
        (self.stray_quote, self.starts_quoted) = (false, false);
        self.text.clear();
        self.spans.clear();
    }

    pub(crate) fn push(&mut self, cell: &str) {
        let start = self.text.len();
        self.text.push_str(cell);
        self.mark(start, self.text.len());
    }

    /// Gives a cell that the row has another text.
    pub(crate) fn replace(&mut self, index: usize, cell: &str) {
        self.push(cell);
        self.spans.swap_remove(index);
    }

    /// Makes a cell of a range of `text`.
    #[inline]
    pub(crate) fn mark(&mut self, start: usize, end: usize) {
        self.spans.push(Span(start as u32, end as u32));
    }

    /// Drops cells from the end, or adds empty ones.
    pub(crate) fn resize(&mut self, len: usize) {
        self.spans.resize(len, Span(0, 0));
    }

    pub(crate) fn len(&self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub(crate) fn cells(&self) -> Cells<'_> {
        Cells { text: &self.text, spans: &self.spans }
    }

    /// The cell at `index`, which is empty past the end of the row.
    #[inline]
    pub(crate) fn cell(&self, index: usize) -> &str {
        self.spans.get(index).map_or("", |span| span.of(&self.text))
    }

    /// The number of cells up to the last one that is not blank.
    pub(crate) fn extent(&self) -> usize {
        self.cells().iter().rposition(|cell| !is_blank(cell)).map_or(0, |last| last + 1)
    }

    #[inline]
    pub(crate) fn is_blank(&self) -> bool {
        self.cells().iter().all(is_blank)
    }

    /// The bytes that it holds.
    pub(super) fn memory(&self) -> usize {
        self.text.len() + self.len() * size_of::<Span>()
    }
}

#[inline]
pub(crate) fn is_blank(cell: &str) -> bool {
    !cell.as_bytes().first().is_some_and(u8::is_ascii_graphic) && cell.trim_start().is_empty()
}

/// A source of rows.
pub(crate) trait Grid {
    /// Replaces `record` with the next row, blank or not. Returns `false` at the end.
    fn read(&mut self, record: &mut Record) -> Result<bool, Error>;

    /// The names of the columns, if the format has its own.
    fn columns(&self) -> &'static [&'static str] {
        &[]
    }

    /// Takes the comment above the first row that could name the columns.
    fn caption(&mut self) -> Option<Caption> {
        None
    }
}

/// A comment that has a name for each column.
pub(crate) struct Caption {
    pub(crate) row: Record,
    /// It could as well be a sentence.
    pub(crate) is_prose: bool,
}

/// The most frequent value and its count. A tie goes to the larger value.
pub(crate) fn mode(values: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable();
    let longest = values.chunk_by(usize::eq).max_by_key(|run| run.len());
    longest.map_or((0, 0), |run| (run[0], run.len()))
}
