//! Finds the delimiter that splits the first rows most evenly, and how they are laid out.

use std::ops::RangeInclusive;

use super::split::{Dialect, Split, split};
use crate::decoding::number::is_number;
use crate::decoding::text::{line_end_len, lines};
use crate::recognising::comment::Form;
use crate::recognising::grid::{Record, mode};
use crate::recognising::kind::Kind;
use crate::recognising::opening::{Opening, ROWS};

/// The later one wins a tie: prose has commas in it more often than bars, semicolons or tabs.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];

/// A delimiter that splits at least half of the first rows.
pub(crate) struct Guess {
    pub(super) delimiter: u8,
    rival: Option<u8>,
    /// It splits every row into as many cells.
    pub(super) is_even: bool,
    /// A space follows it nearly everywhere, as one follows a comma in a sentence.
    pub(super) is_prose: bool,
    /// The commonest number of cells.
    width: usize,
}

impl Guess {
    pub(crate) fn of(opening: &Opening<'_>, columns: Option<usize>, tabs: bool) -> Option<Self> {
        let survey = |delimiter| {
            let columns = columns.unwrap_or(usize::MAX);
            Survey::of(opening, Dialect { columns, ..Dialect::new(delimiter) })
        };
        let mut fits: Vec<_> = DELIMITERS.map(survey).into();
        fits.retain(|fit| !fit.widths.is_empty() && fit.widths.len() * 2 >= fit.rows);
        if tabs && fits.iter().any(|fit| fit.delimiter == b'\t') {
            fits.retain(|fit| fit.delimiter == b'\t');
        }
        if fits.iter().any(|fit| fit.delimiter != b',' && fit.decimal_commas && fit.is_even()) {
            fits.retain(|fit| fit.delimiter != b',');
        }
        fits.sort_by_key(|fit| (fit.score(), !fit.is_prose(), fit.width().0));
        let best = fits.pop()?;
        let is_rival =
            |fit: &Survey| (fit.score(), fit.is_prose()) == (best.score(), best.is_prose());
        let rival = fits.pop().filter(is_rival).map(|fit| fit.delimiter);
        let (is_even, is_prose) = (best.is_even(), best.is_prose());
        Some(Self { delimiter: best.delimiter, rival, is_even, is_prose, width: best.width().0 })
    }

    /// The delimiter and the width, unless the lines could as well be names such as `Smith, Pat`.
    pub(crate) fn table(&self) -> Option<(u8, usize)> {
        (!self.is_prose || self.width > 2).then_some((self.delimiter, self.width))
    }

    pub(crate) fn dialect(&self) -> Dialect {
        Dialect { rival: self.rival, ..Dialect::new(self.delimiter) }
    }
}

/// A dialect, completed by what the first rows show.
#[derive(Clone)]
pub(crate) struct Layout {
    pub(crate) dialect: Dialect,
    /// From the commonest number of cells in a row to the largest.
    pub(super) widths: RangeInclusive<usize>,
    /// Rows start with an address, a domain or a hash, and so never with a comment's mark.
    pub(super) typed_keys: bool,
}

impl Layout {
    pub(crate) fn of(opening: &Opening<'_>, mut dialect: Dialect, columns: Option<usize>) -> Self {
        dialect.columns = columns.unwrap_or(dialect.columns);
        let survey = Survey::of(opening, dialect);
        if !dialect.keyed && !dialect.delimiter.is_ascii_whitespace() {
            dialect.padded = survey.spaced.map(|count| count == survey.delimiters && count > 0);
            // `a ,b` is as likely a column of fixed width, whose padding has always been kept.
            dialect.padded[0] &= dialect.padded[1];
        }
        let widest = survey.widths.iter().copied().max().unwrap_or(1);
        let widths = survey.width().0.max(1)..=widest;
        Self { dialect, widths, typed_keys: survey.identifiers * 2 >= survey.rows.max(1) }
    }
}

/// How one delimiter splits the first rows.
#[derive(Default)]
struct Survey {
    delimiter: u8,
    rows: usize,
    /// The cells of each row that it splits.
    widths: Vec<usize>,
    /// The only commas left in its cells are decimal marks.
    decimal_commas: bool,
    /// How often it occurs outside quotes, and how often with a space before it, and after it.
    delimiters: usize,
    spaced: [usize; 2],
    /// The rows that start with an address, a domain or a hash.
    identifiers: usize,
}

impl Survey {
    fn of(opening: &Opening<'_>, dialect: Dialect) -> Self {
        let delimiter = dialect.delimiter;
        let mut survey = Self { delimiter, decimal_commas: true, ..Self::default() };
        let (mut text, mut record, mut marked_widths) =
            (opening.text, Record::default(), Vec::new());
        while let Some((line, end)) = lines(text).next().filter(|_| survey.rows < ROWS) {
            if let Some(marked) = opening.marks.find(line) {
                let is_attached = marked.form != Form::Spaced || marked.text.starts_with('\t');
                let is_below = survey.rows > 0 || opening.lines.is_empty();
                if is_attached && is_below && !opening.marks.given && marked_widths.len() < ROWS {
                    marked_widths.extend(dialect.cells(line).map(|row| row.len()));
                }
                text = &text[end..];
                continue;
            }
            let (len, cut) = match split(text, &dialect, opening.complete, &mut record) {
                Split::Row { len, .. } => (len, false),
                Split::Unclosed { quote } => {
                    (quote + lines(&text[quote..]).next().map_or(0, |(rest, _)| rest.len()), true)
                }
                Split::Short { .. } => (text.len(), true),
            };
            let row = &text[..len];
            text = &text[len + line_end_len(&text.as_bytes()[len..])..];
            if cut || !record.is_blank() {
                survey.add(row, &record, cut);
            }
        }
        // Rows such as `#ff0000,red` can back a delimiter that the other rows show, or stand alone.
        let others = survey.widths.iter().copied();
        let width = mode(others).0.max(if survey.rows == 0 {
            mode(marked_widths.iter().copied()).0
        } else {
            0
        });
        marked_widths.retain(|&marked| marked == width && width > 1);
        survey.rows += marked_widths.len();
        survey.widths.append(&mut marked_widths);
        survey
    }

    fn add(&mut self, row: &str, record: &Record, cut: bool) {
        self.rows += 1;
        self.identifiers += usize::from(Kind::of(record.cell(0)).is_identifier());
        // A cut row's open cell is not in the record, and a list's remark is no cell.
        let width = record.len() + usize::from(cut);
        let item = row.split(" # ").next().unwrap_or_default();
        if width == 1 || !item.contains(char::from(self.delimiter)) || record.stray_quote {
            return;
        }
        self.widths.push(width);
        self.decimal_commas &= record.cells().iter().all(|c| !c.contains(',') || is_number(c));
        let outside_quotes = row.split('"').step_by(2).map(str::as_bytes);
        for part in outside_quotes {
            let ends_row = part.as_ptr_range().end == row.as_bytes().as_ptr_range().end;
            // The delimiter before an empty last cell may have lost its space.
            let within = &part[..part.len().saturating_sub(usize::from(ends_row))];
            for at in memchr::memchr_iter(self.delimiter, within) {
                self.delimiters += 1;
                self.spaced[0] += usize::from(part[..at].ends_with(b" "));
                self.spaced[1] += usize::from(part[at + 1..].starts_with(b" "));
            }
        }
    }

    /// The commonest width, and how many rows have it.
    fn width(&self) -> (usize, usize) {
        mode(self.widths.iter().copied())
    }

    /// The rows that it splits, plus those that it splits into the commonest width.
    fn score(&self) -> usize {
        self.widths.len() + self.width().1
    }

    fn is_even(&self) -> bool {
        self.width().1 == self.rows
    }

    fn is_prose(&self) -> bool {
        self.delimiter == b',' && self.spaced[1] * 5 > self.delimiters * 4
    }
}
