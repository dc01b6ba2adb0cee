//! Splits delimited text into rows.
//!
//! The `csv` crate accepts every input: after a quote that is never closed it merges the
//! following rows into one cell and reports nothing. This splitter refuses that, and the tests
//! hold it equal to `csv` on well-formed text.

use memchr::{memchr, memchr_iter, memchr2, memchr3};

use crate::decoding::text::count_lines;
use crate::limits::MAX_RECORD_BYTES;
use crate::recognising::grid::Record;

/// How rows are cut into cells.
#[derive(Clone, Copy)]
pub(crate) struct Dialect {
    pub(crate) delimiter: u8,
    /// The last of this many cells takes the rest of its line.
    pub(crate) columns: usize,
    /// Spaces before, and spaces after, each delimiter are part of it.
    pub(super) padded: [bool; 2],
    /// Each row starts with a hash, an address or a code. Such files seldom have a header.
    pub(crate) keyed: bool,
    /// Another delimiter that splits the first rows as evenly.
    pub(crate) rival: Option<u8>,
}

impl Dialect {
    pub(crate) fn new(delimiter: u8) -> Self {
        Self { delimiter, columns: usize::MAX, padded: [false; 2], keyed: false, rival: None }
    }

    /// A key, and then `columns - 1` more cells.
    pub(super) fn keyed(delimiter: u8, columns: usize) -> Self {
        Self { columns, keyed: true, ..Self::new(delimiter) }
    }

    /// The cells of one line, unless a quote in it is left open.
    pub(super) fn cells(&self, line: &str) -> Option<Record> {
        let mut record = Record::default();
        matches!(split(line, self, true, &mut record), Split::Row { .. }).then_some(record)
    }

    fn unpad<'a>(&self, cell: &'a str) -> &'a str {
        let cell = if self.padded[0] { cell.trim_end_matches(' ') } else { cell };
        if self.padded[1] { cell.trim_start_matches(' ') } else { cell }
    }
}

/// What the start of some text holds. Each `quote` is the offset of an opening quote.
pub(super) enum Split {
    /// A row of `len` bytes before its line end, which covers `lines` lines.
    Row {
        len: usize,
        lines: u64,
    },
    /// The row goes on past the end of the text.
    Short {
        quote: Option<usize>,
    },
    Unclosed {
        quote: usize,
    },
}

/// Splits the first row of `text` into `record`. `complete` says that no more text follows.
#[inline]
pub(super) fn split(text: &str, dialect: &Dialect, complete: bool, record: &mut Record) -> Split {
    record.clear();
    let (bytes, delimiter) = (text.as_bytes(), dialect.delimiter);
    let is_plain = delimiter != b' ' && dialect.padded == [false; 2];
    let len = match memchr3(b'\n', b'\r', b'"', bytes) {
        Some(len) if bytes[len] != b'"' && is_plain && len <= MAX_RECORD_BYTES => len,
        _ => return split_by_cell(text, dialect, complete, record),
    };
    record.text.push_str(&text[..len]);
    let mut start = 0;
    let mut mark = |end| {
        if record.len() + 1 < dialect.columns {
            record.mark(start, end);
            start = end + 1;
        }
    };
    // A search costs more to start than a short row takes to scan, eight bytes at a time.
    match bytes.get(..len.next_multiple_of(8)) {
        Some(padded) if len <= 128 => {
            for (index, word) in padded.as_chunks::<8>().0.iter().enumerate() {
                let mut hits = matches_in_word(*word, delimiter);
                while hits != 0 {
                    let end = index * 8 + hits.trailing_zeros() as usize / 8;
                    if end < len {
                        mark(end);
                    }
                    hits &= hits - 1;
                }
            }
        }
        _ => memchr_iter(delimiter, &bytes[..len]).for_each(mark),
    }
    record.mark(start, len);
    Split::Row { len, lines: 1 }
}

/// Sets the top bit of each byte of `word` that equals `byte`, and no other bit.
#[inline]
fn matches_in_word(word: [u8; 8], byte: u8) -> u64 {
    const LOW_BITS: u64 = u64::from_le_bytes([0x7f; 8]);
    let differences = u64::from_le_bytes(word) ^ u64::from_le_bytes([byte; 8]);
    // Adding to seven bits never carries into the next byte.
    !(((differences & LOW_BITS) + LOW_BITS) | differences | LOW_BITS)
}

fn split_by_cell(text: &str, dialect: &Dialect, complete: bool, record: &mut Record) -> Split {
    let (bytes, delimiter) = (text.as_bytes(), dialect.delimiter);
    let (mut at, mut lines) = (0, 1);
    loop {
        if at > MAX_RECORD_BYTES {
            return Split::Row { len: at, lines };
        }
        let quote = at + spaces(&bytes[at..]);
        if delimiter == b' ' {
            at = quote;
        }
        let mut end = None;
        let is_last = record.len() + 1 >= dialect.columns;
        // What follows a hash or a code is free text, in which quotes mean nothing.
        let is_free = is_last && matches!(delimiter, b' ' | b':');
        if bytes.get(quote) == Some(&b'"') && !is_free {
            // After padding, a quote may be plain text, so it gets no more than its own line.
            let padded = quote > at;
            match closing_quote(bytes, quote, padded) {
                Some(close) => {
                    let inside = &bytes[quote + 1..close];
                    let gap = if delimiter == b' ' { 0 } else { spaces(&bytes[close + 1..]) };
                    let after = close + 1 + gap;
                    let ends_cell = |&b: &u8| matches!(b, b'\n' | b'\r') || b == delimiter;
                    if is_last && bytes.get(after) == Some(&delimiter) {
                        // The rest of the line is several cells, so it stays as it is written.
                    } else if bytes.get(after).is_none_or(ends_cell) {
                        record.starts_quoted |= record.len() == 0;
                        push_unescaped(&text[quote + 1..close], record);
                        lines += count_lines(inside);
                        end = Some(after);
                    } else if !padded && memchr3(delimiter, b'\n', b'\r', inside).is_some() {
                        return Split::Unclosed { quote };
                    } else {
                        record.stray_quote |= !padded;
                    }
                }
                None if padded => {}
                None if complete => return Split::Unclosed { quote },
                None => return Split::Short { quote: Some(quote) },
            }
        }
        let end = end.unwrap_or_else(|| {
            let found = match is_last {
                true => memchr2(b'\n', b'\r', &bytes[at..]),
                false => memchr3(delimiter, b'\n', b'\r', &bytes[at..]),
            };
            let end = found.map_or(bytes.len(), |len| at + len);
            let cell = &text[at..end];
            record.push(if delimiter == b' ' { cell.trim_end() } else { dialect.unpad(cell) });
            end
        });
        match bytes.get(end) {
            Some(&byte) if byte == delimiter => at = end + 1,
            None if !complete => return Split::Short { quote: None },
            _ => return Split::Row { len: end, lines },
        }
    }
}

fn spaces(bytes: &[u8]) -> usize {
    bytes.iter().take_while(|&&byte| byte == b' ').count()
}

/// The first quote after `open` that is not doubled.
fn closing_quote(bytes: &[u8], open: usize, within_line: bool) -> Option<usize> {
    let mut at = open + 1;
    loop {
        let rest = &bytes[at..];
        at += if within_line { memchr3(b'"', b'\n', b'\r', rest) } else { memchr(b'"', rest) }?;
        match bytes[at..] {
            [b'"', b'"', ..] => at += 2,
            [b'"', ..] => return Some(at),
            _ => return None,
        }
    }
}

/// Adds a cell in which every quote is doubled.
fn push_unescaped(mut cell: &str, record: &mut Record) {
    let start = record.text.len();
    while let Some(quote) = memchr(b'"', cell.as_bytes()) {
        record.text.push_str(&cell[..=quote]);
        cell = &cell[quote + 2..];
    }
    record.text.push_str(cell);
    record.mark(start, record.text.len());
}
