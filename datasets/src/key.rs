//! Which columns make a record's key.

use pir_text::{KeyKind, KeyRule, Match};

use crate::ErrorKind;

/// How records get their keys. The default is the first column, with case kept.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct KeyOptions {
    /// The key's columns, each by name (in any case or padding) or by number from 1.
    pub columns: Vec<String>,
    /// Keys records by position, from 1. It excludes `columns`.
    pub by_row: bool,
    /// Makes keys match whatever their case.
    pub ignore_case: bool,
    /// The kind of key. It takes a key of one column, unless it is [`Match::Name`].
    pub matching: Option<Match>,
    /// Columns with further keys of the same record. `a+b` joins two columns into one key.
    pub also: Vec<String>,
    /// What stands between several keys in one cell.
    pub split: Option<char>,
    /// The column with the last address of the range that the key starts. It is otherwise detected,
    /// and naming the key's own column turns that off.
    pub range_end: Option<String>,
}

impl KeyOptions {
    /// The rule that stored keys follow, and that typed keys must be put through.
    pub fn rule(&self) -> KeyRule {
        // Domains and addresses have rules of their own for case. Folding would turn ß into ss.
        let folds = self.ignore_case && self.kind().takes_any_text;
        KeyRule::new(self.columns.len() > 1, folds)
    }

    pub(crate) fn kind(&self) -> &'static KeyKind {
        KeyKind::of(self.matching)
    }

    pub(crate) fn check(&self) -> Result<(), ErrorKind> {
        let has_several = !self.also.is_empty() || self.split.is_some();
        let is_joined = self.columns.len() > 1 || self.also.iter().any(|name| name.contains('+'));
        let is_too_wide = self.columns.len() > 1 && !self.kind().joins_columns;
        if self.by_row && !self.columns.is_empty() {
            Err(ErrorKind::KeyAndByRow)
        } else if self.matching.is_some() && (self.by_row || is_too_wide) {
            Err(ErrorKind::MatchNeedsOneColumn)
        } else if self.by_row && has_several {
            Err(ErrorKind::SeveralAndByRow)
        } else if self.split == Some(',') && is_joined {
            Err(ErrorKind::SplitAtJoin)
        } else if self.range_end.is_some() && !self.kind().has_ranges {
            Err(ErrorKind::RangeNeedsNetwork)
        } else {
            Ok(())
        }
    }
}

/// Finds a column by its exact name, then by its name in any case and spacing, then by number.
pub fn find_column(wanted: &str, names: &[String]) -> Result<usize, ErrorKind> {
    if let Some(index) = names.iter().position(|name| name == wanted) {
        return Ok(index);
    }
    let loose = loose_name(wanted);
    let mut fits: Vec<_> = (0..names.len()).filter(|&i| loose_name(&names[i]) == loose).collect();
    // The first name may have, or have lost, the mark of the comment that held the header.
    if fits.is_empty() && names.first().is_some_and(|first| bare_name(first) == bare_name(wanted)) {
        fits.push(0);
    }
    let name = wanted.to_owned();
    match (fits.as_slice(), loose.parse::<usize>()) {
        (&[index], _) => Ok(index),
        ([], Ok(number)) if (1..=names.len()).contains(&number) => Ok(number - 1),
        ([], _) => Err(ErrorKind::UnknownColumn { name, columns: names.to_vec() }),
        _ => {
            let columns = fits.iter().map(|&index| names[index].clone()).collect();
            Err(ErrorKind::AmbiguousColumn { name, columns })
        }
    }
}

/// A loose name, less any comment mark before it.
pub(crate) fn bare_name(name: &str) -> String {
    let bare = name.trim_start_matches(['#', ';', '!', '/', ' ']);
    loose_name(if bare.is_empty() { name } else { bare })
}

/// A name with its case folded and each run of white space made one space.
pub(crate) fn loose_name(name: &str) -> String {
    KeyRule::new(false, true).normalize(name).split_whitespace().collect::<Vec<_>>().join(" ")
}
