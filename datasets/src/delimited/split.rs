//! Splits delimited text into rows.
//!
//! The `csv` crate accepts every input: after a quote that is never closed it merges the
//! following rows into one cell and reports nothing. This splitter refuses that, and the tests
//! hold it equal to `csv` on well-formed text.

use memchr::{memchr, memchr_iter, memchr2, memchr3};

use crate::grid::{Grid, Record};
use crate::limits::MAX_RECORD_BYTES;
use crate::text::{Text, count_lines, line_end_len};
use crate::{Error, ErrorKind};

pub(crate) struct Delimited<'a> {
    pub(crate) text: &'a mut Text,
    pub(crate) delimiter: u8,
}

impl Grid for Delimited<'_> {
    fn read(&mut self, record: &mut Record) -> Result<bool, Error> {
        loop {
            let (rest, complete) = (self.text.rest(), self.text.is_complete());
            if rest.is_empty() && complete {
                return Ok(false);
            }
            let quote = match split(rest, self.delimiter, complete, record) {
                Split::Row { len, lines } if len <= MAX_RECORD_BYTES => {
                    record.line = self.text.line();
                    self.text.advance(len + line_end_len(&rest.as_bytes()[len..]), lines);
                    return Ok(true);
                }
                Split::Short { .. } if rest.len() <= MAX_RECORD_BYTES => {
                    self.text.extend()?;
                    continue;
                }
                // Past the limit, a cell of many lines is far likelier a lost quote than a record.
                Split::Short { quote: Some(at) } if count_lines(&rest.as_bytes()[at..]) > 0 => at,
                Split::Unclosed { quote } => quote,
                Split::Row { .. } | Split::Short { .. } => {
                    return Err(self.text.error(ErrorKind::RecordTooLong));
                }
            };
            let line = self.text.line() + count_lines(&rest.as_bytes()[..quote]);
            return Err(ErrorKind::UnclosedQuote.on_line(self.text.name(), line));
        }
    }
}

/// What the start of some text holds. Each `quote` is the offset of an opening quote.
pub(crate) enum Split {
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
pub(crate) fn split(text: &str, delimiter: u8, complete: bool, record: &mut Record) -> Split {
    record.clear();
    let bytes = text.as_bytes();
    let len = match memchr3(b'\n', b'\r', b'"', bytes) {
        Some(len) if bytes[len] != b'"' && delimiter != b' ' && len <= MAX_RECORD_BYTES => len,
        _ => return split_by_cell(text, delimiter, complete, record),
    };
    record.text.push_str(&text[..len]);
    let mut start = 0;
    let mut mark = |end| {
        record.mark(start, end);
        start = end + 1;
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

fn split_by_cell(text: &str, delimiter: u8, complete: bool, record: &mut Record) -> Split {
    let bytes = text.as_bytes();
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
        if bytes.get(quote) == Some(&b'"') {
            // After padding, a quote may be plain text, so it gets no more than its own line.
            let padded = quote > at;
            match closing_quote(bytes, quote, padded) {
                Some(close) => {
                    let inside = &bytes[quote + 1..close];
                    let gap = if delimiter == b' ' { 0 } else { spaces(&bytes[close + 1..]) };
                    let after = close + 1 + gap;
                    if bytes
                        .get(after)
                        .is_none_or(|&b| matches!(b, b'\n' | b'\r') || b == delimiter)
                    {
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
            let end =
                memchr3(delimiter, b'\n', b'\r', &bytes[at..]).map_or(bytes.len(), |n| at + n);
            record.push(&text[at..end]);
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

/// Consumes Excel's `sep=;` line, if the text starts with one, and returns its delimiter.
pub(crate) fn take_sep_line(text: &mut Text) -> Option<u8> {
    let bytes = text.rest().as_bytes();
    let len = memchr2(b'\n', b'\r', bytes)?;
    let line = bytes[..len].strip_prefix(b"\"").unwrap_or(&bytes[..len]);
    let (prefix, rest) = line.split_at_checked(4)?;
    let (&delimiter, padding) = rest.split_first()?;
    let declared = prefix.eq_ignore_ascii_case(b"sep=")
        && is_delimiter(delimiter)
        && padding.iter().all(|&byte| byte == delimiter || byte == b'"' || byte == b' ');
    if !declared {
        return None;
    }
    text.advance(len + line_end_len(&bytes[len..]), 1);
    Some(delimiter)
}

pub(crate) fn is_delimiter(byte: u8) -> bool {
    byte.is_ascii() && !matches!(byte, b'"' | b'\n' | b'\r')
}
