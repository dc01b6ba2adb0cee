//! Tells a header from a record, by comparing a row with the rows below it.

use crate::recognising::grid::{Record, is_blank};
use crate::recognising::kind::Kind;

/// Names so common that they settle a doubt.
const USUAL_NAMES: [&str; 14] = [
    "id",
    "key",
    "name",
    "code",
    "country",
    "year",
    "date",
    "item",
    "label",
    "type",
    "description",
    "domain",
    "host",
    "value",
];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FirstRow {
    Header,
    /// It has names, but also values like those below it.
    DoubtfulHeader,
    /// Words above words.
    Unclear,
    /// Only its numbers or codes are like those below it, and those can name columns too.
    DoubtfulRecord,
    Record,
}

impl FirstRow {
    pub(crate) fn of(row: &Record, below: &[Record]) -> Self {
        if below.is_empty() {
            let is_record = row.cells().iter().any(|cell| Kind::of(cell).is_identifier());
            return if is_record { Self::Record } else { Self::Unclear };
        }
        let columns = 0..row.len().min(256);
        let votes: Vec<_> = columns.map(|column| Vote::of(row, below, column)).collect();
        let alike = || votes.iter().filter_map(|vote| vote.alike());
        let names = votes.iter().filter(|vote| matches!(vote, Vote::Name)).count();
        let key_is_alike = votes[0].alike().is_some();

        // A column may be called `dns.name`, but none `192.0.2.7`.
        if alike().any(|kind| kind.is_identifier() && kind != Kind::Domain) {
            return Self::Record;
        }
        if alike().next().is_none() {
            let recurs = |column| {
                let is_same = |other: &&Record| {
                    other.cell(column) == row.cell(column) && other.text != row.text
                };
                !is_blank(row.cell(column))
                    && below.iter().filter(is_same).count() * 2 > below.len().max(2)
            };
            return match names {
                0 if (0..votes.len()).any(recurs) => Self::DoubtfulHeader,
                0 => Self::Unclear,
                _ => Self::Header,
            };
        }
        if is_series(row, below) || (names > 0 && !(key_is_alike && alike().count() > names)) {
            return Self::DoubtfulHeader;
        }
        // `S1` and `host.name` can be names as well as values.
        let could_be_names = alike().all(|kind| matches!(kind, Kind::Code(_) | Kind::Domain));
        let is_usual = |name: &str| USUAL_NAMES.contains(&&*name.trim().to_ascii_lowercase());
        let has_usual_name =
            || row.cells().iter().any(|cell| cell.rsplit('.').next().is_some_and(is_usual));
        let only_codes = alike().all(|kind| matches!(kind, Kind::Code(_)));
        if could_be_names && has_usual_name() {
            Self::DoubtfulHeader
        } else if key_is_alike {
            if only_codes { Self::DoubtfulRecord } else { Self::Record }
        } else if is_usual(row.cell(0)) || only_codes {
            Self::DoubtfulHeader
        } else if alike().all(|kind| kind == Kind::Number) {
            Self::DoubtfulRecord
        } else {
            Self::Record
        }
    }

    pub(crate) fn is_record(self) -> bool {
        matches!(self, Self::Record | Self::DoubtfulRecord)
    }
}

/// What one column says of the row.
#[derive(Clone, Copy)]
enum Vote<'a> {
    /// Its cell is of the same kind as those below.
    Alike(Kind<'a>),
    /// Its cell is a word, above cells that are something else.
    Name,
    None,
}

impl<'a> Vote<'a> {
    fn of(row: &'a Record, below: &[Record], column: usize) -> Self {
        let top = Kind::of(row.cell(column));
        let mut kinds: Vec<_> = below.iter().map(|row| Kind::of(row.cell(column))).collect();
        kinds.retain(|&kind| kind != Kind::Missing);
        let typed = kinds.iter().filter(|kind| kind.is_typed()).count();
        // Lists of indicators mix addresses, domains and hashes in one column.
        let is_alike = |kind: &&Kind<'_>| {
            **kind == top || (kind.is_identifier() && top.is_identifier() && top != Kind::Domain)
        };
        let alike = kinds.iter().filter(is_alike).count();
        // `00:00:00` above `00:00:0C` is no time, and `0010` above `001A` no number.
        let shape =
            |cell: &str| cell.starts_with(|c: char| c.is_ascii_digit()).then_some(cell.len());
        let has_shape = |other: &Record| shape(other.cell(column)) == shape(row.cell(column));
        let is_code = shape(row.cell(column)) > Some(3) && below.iter().all(has_shape);
        match top {
            _ if kinds.is_empty() => Self::None,
            // This is how pandas leaves the name of its index out.
            Kind::Missing if column == 0 && kinds.len() == below.len() => Self::Name,
            Kind::Missing => Self::None,
            _ if top.is_typed() && alike * 3 >= kinds.len() => Self::Alike(top),
            _ if top.is_typed() && is_code && typed == kinds.len() => Self::Alike(Kind::Code("")),
            Kind::Text if typed * 5 >= kinds.len() * 4 => Self::Name,
            _ if alike == 0 && typed == kinds.len() && top != Kind::Number => Self::Name,
            _ => Self::None,
        }
    }

    fn alike(self) -> Option<Kind<'a>> {
        if let Self::Alike(kind) = self { Some(kind) } else { None }
    }
}

/// Whether the row counts its columns, as `0,1,2`, `V1,V2`, `name,2020,2021` and `zone,10,20,50`
/// do, and the rows below it do not.
fn is_series(row: &Record, below: &[Record]) -> bool {
    let tests: [fn(&Record) -> bool; 4] = [
        |row| row.extent() > 1 && counts_from(row, 0, 0),
        |row| {
            let stem = row.cell(0).trim().trim_end_matches(['0', '1']);
            let number = |cell: &str| cell.trim().strip_prefix(stem)?.parse::<usize>().ok();
            let first = number(row.cell(0)).filter(|_| !stem.is_empty() && row.extent() > 1);
            first.is_some_and(|n| (1..row.extent()).all(|i| number(row.cell(i)) == Some(n + i)))
        },
        |row| {
            let is_year = |number: &f64| (1900.0..2100.0).contains(number) && number.fract() == 0.0;
            let numbers = numbers_after_words(row);
            !numbers.is_empty() && numbers.iter().all(is_year)
        },
        |row| {
            let numbers = numbers_after_words(row);
            numbers == [1.0, 2.0] || (numbers.len() > 2 && numbers.is_sorted_by(|a, b| a < b))
        },
    ];
    tests.iter().any(|test| test(row) && below.iter().filter(|r| test(r)).count() * 2 < below.len())
}

/// Whether the cells from `column` on are `first`, `first + 1` and so on.
pub(crate) fn counts_from(row: &Record, column: usize, first: usize) -> bool {
    (column..row.extent()).zip(first..).all(|(index, n)| row.cell(index).trim().parse() == Ok(n))
}

/// The row's numbers, if it has words and then nothing but numbers.
fn numbers_after_words(row: &Record) -> Vec<f64> {
    let cells = || row.cells().iter().take(row.extent());
    let words = cells().take_while(|cell| !Kind::of(cell).is_typed()).count();
    let numbers: Option<_> = cells().skip(words).map(|cell| cell.trim().parse().ok()).collect();
    numbers.filter(|_| words > 0).unwrap_or_default()
}
