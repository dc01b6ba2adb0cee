//! Delimited text as rows, with its comments told from rows that only look like them.

mod guess;
pub(crate) mod hashes;
pub(crate) mod spaced;
mod split;

use std::ops::RangeInclusive;

use memchr::memchr2;

pub(crate) use self::guess::{Guess, Layout};
pub(crate) use self::split::Dialect;
use self::split::{Split, split};
use crate::decoding::number::is_number;
use crate::decoding::text::{Text, count_lines, line_end_len};
use crate::limits::MAX_RECORD_BYTES;
use crate::recognising::comment::{Form, Marked, Position, Verdict};
use crate::recognising::feed::Feed;
use crate::recognising::grid::{Caption, Grid, Record, is_blank};
use crate::recognising::kind::Kind;
use crate::{Error, ErrorKind};

pub(crate) struct Delimited<'a> {
    feed: &'a mut Feed,
    judge: Judge,
    caption: Option<Caption>,
    /// The banner ended at a row, which is often a header with a mark, such as `#CHROM`.
    is_at_row: bool,
}

impl<'a> Delimited<'a> {
    /// Moves past the banner. `numbers` says that the rows are those of a matrix or a vector.
    pub(crate) fn new(feed: &'a mut Feed, layout: Layout, numbers: bool) -> Self {
        let Layout { dialect, widths, typed_keys } = layout;
        let judge = Judge { dialect, widths, typed_keys, numbers };
        let (mut caption, mut is_first) = (None::<Caption>, feed.comments.count == 0);
        let verdict = |marked: &Marked<'_>, position| judge.verdict(marked, position);
        feed.comments.take_banner(&mut feed.text, verdict, |marked, line| {
            if marked.text.contains(char::is_alphanumeric) {
                caption.take_if(|earlier| earlier.is_prose);
                caption = judge.caption(marked, line, is_first).or(caption.take());
            }
            is_first = false;
        });
        let is_at_row = !feed.comments.marks.given && feed.text.rest().starts_with('#');
        Self { feed, judge, caption, is_at_row }
    }
}

impl Grid for Delimited<'_> {
    fn read(&mut self, record: &mut Record) -> Result<bool, Error> {
        let Feed { text, comments, bad_rows, .. } = &mut *self.feed;
        loop {
            if !std::mem::take(&mut self.is_at_row) {
                comments.skip(text, |marked, position| self.judge.verdict(marked, position))?;
            }
            let Some(quote) = read_row(text, &self.judge.dialect, record)? else {
                return Ok(record.len() > 0);
            };
            let start = text.line();
            text.consume(quote);
            bad_rows.skip(start, text.error(ErrorKind::UnclosedQuote))?;
            text.skip_line()?;
        }
    }

    fn caption(&mut self) -> Option<Caption> {
        self.caption.take()
    }
}

/// Reads a row into `record`, which has no cells at the end of the text. If the row has a quote
/// that is never closed, nothing is consumed, and the result is its offset.
#[inline]
fn read_row(
    text: &mut Text,
    dialect: &Dialect,
    record: &mut Record,
) -> Result<Option<usize>, Error> {
    loop {
        let (rest, complete) = (text.rest(), text.is_complete());
        if rest.is_empty() && complete {
            record.clear();
            return Ok(None);
        }
        match split(rest, dialect, complete, record) {
            Split::Row { len, lines } if len <= MAX_RECORD_BYTES => {
                record.line = text.line();
                text.advance(len + line_end_len(&rest.as_bytes()[len..]), lines);
                return Ok(None);
            }
            Split::Short { .. } if rest.len() <= MAX_RECORD_BYTES => text.extend()?,
            // Past the limit, a cell of many lines is far likelier a lost quote than a record.
            Split::Short { quote: Some(at) } if count_lines(&rest.as_bytes()[at..]) > 0 => {
                return Ok(Some(at));
            }
            Split::Unclosed { quote } => return Ok(Some(quote)),
            Split::Row { .. } | Split::Short { .. } => {
                return Err(text.error(ErrorKind::RecordTooLong));
            }
        }
    }
}

/// Decides whether a marked line is a comment, by how well it would fit the table as a row.
struct Judge {
    dialect: Dialect,
    widths: RangeInclusive<usize>,
    typed_keys: bool,
    numbers: bool,
}

impl Judge {
    fn verdict(&self, marked: &Marked<'_>, position: Position) -> Verdict {
        let delimiter = char::from(self.dialect.delimiter);
        let row = self.dialect.cells(marked.line);
        // A quoted cell may go on in the next line.
        let width = row.as_ref().map_or(*self.widths.end(), Record::len);
        let fits = self.widths.contains(&width);
        let in_banner = position == Position::Banner;
        let unannounced = position == Position::Unannounced;
        let comment = |doubt| if doubt { Verdict::DoubtfulComment } else { Verdict::Comment };
        let is_spaced = marked.form == Form::Spaced
            && (delimiter == ' ' || !marked.text.starts_with(delimiter));

        if self.dialect.keyed {
            return comment(!in_banner && marked.form == Form::Attached && !self.typed_keys);
        }
        if marked.mark.starts_with(delimiter) {
            // It may be a row whose first cell is empty.
            let is_row = match (self.dialect.padded[1], fits) {
                (true, _) => is_spaced && fits && (width > 2 || unannounced),
                (false, true) => !is_spaced,
                (false, false) => !is_spaced && !in_banner,
            };
            return if is_row { Verdict::Row } else { comment(fits && unannounced) };
        }
        if *self.widths.end() == 1 {
            let is_comment =
                is_spaced || self.typed_keys || (in_banner && marked.form == Form::Ruled);
            let doubt = unannounced && !self.typed_keys && !self.numbers;
            return if is_comment { comment(doubt) } else { Verdict::Row };
        }
        if self.numbers && is_spaced {
            let numbers_follow = row.is_some_and(|row| row.cells().iter().skip(1).all(is_number));
            let is_row = fits && numbers_follow && delimiter != ' ';
            return if is_row { Verdict::Row } else { Verdict::Comment };
        }
        let is_prose = self.is_prose(marked.line) && (is_spaced || !self.dialect.padded[1]);
        let start = marked.text.split(delimiter).next().unwrap_or_default();
        match (is_spaced, position) {
            // Settings such as `#version=2,date=…` only happen to fit.
            (false, Position::Banner) if fits && !is_prose && !start.contains(['=', ':']) => {
                Verdict::Row
            }
            (true, Position::Banner) if fits && !is_prose => {
                let is_value = |cell: &str| Kind::of(cell) == Kind::Number;
                comment(row.is_some_and(|row| row.cells().iter().any(is_value)))
            }
            (_, Position::Banner) => Verdict::Comment,
            (false, _) if width == 1 => comment(unannounced && marked.form == Form::Attached),
            (false, _) if is_prose && start.contains(' ') => comment(fits),
            (false, Position::Unannounced) if !self.typed_keys => Verdict::Row,
            (false, _) => Verdict::DoubtfulRow,
            (true, Position::Unannounced) if fits && !is_prose && !self.typed_keys => {
                Verdict::DoubtfulRow
            }
            (true, _) => comment(fits && (unannounced || !is_prose)),
        }
    }

    /// The comment as a header, if it has as many cells as the table and they could be names. A
    /// header on the first line is no comment, so its mark stays in the first name.
    fn caption(&self, marked: &Marked<'_>, line: u64, is_first: bool) -> Option<Caption> {
        let text = marked.text.trim_start();
        let mut row = self.dialect.cells(text)?;
        let is_prose = self.is_prose(text);
        let is_name = |cell: &str| {
            let words = if is_prose { 1 } else { 8 };
            matches!(Kind::of(cell), Kind::Text | Kind::Code(_) | Kind::Missing)
                && cell.split_whitespace().count() <= words
                && !cell.contains(['=', ':'])
        };
        let fits = row.len() > 1 && self.widths.contains(&row.len()) && !is_blank(row.cell(0));
        let is_sentence = is_prose && self.dialect.delimiter == b':';
        if !fits || is_sentence || !row.cells().iter().all(is_name) {
            return None;
        }
        if is_first && !is_prose && !text.starts_with('"') {
            row = self
                .dialect
                .cells(marked.line)
                .filter(|whole| whole.len() == row.len())
                .unwrap_or(row);
        }
        row.line = line;
        Some(Caption { row, is_prose })
    }

    /// Whether a space follows each delimiter, as in a sentence.
    fn is_prose(&self, line: &str) -> bool {
        let delimiter = char::from(self.dialect.delimiter);
        let mut parts = line.split(delimiter).skip(1).peekable();
        match delimiter {
            ' ' => true,
            '\t' => false,
            _ => parts.peek().is_some() && parts.all(|part| part.starts_with(' ')),
        }
    }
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
