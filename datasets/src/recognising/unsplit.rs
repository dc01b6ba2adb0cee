//! The last guard: notices keys that look like whole lines, which no reader would type.

use crate::Warning;
use crate::recognising::kind::Kind;
use crate::recognising::opening::ROWS;
use crate::warning::{Concern, Lines};

#[derive(Default)]
pub(crate) struct Unsplit {
    seen: usize,
    /// Keys that are surely more than a key, and those that only may be.
    sure: Sign,
    likely: Sign,
}

#[derive(Default)]
struct Sign {
    lines: Lines,
    example: String,
}

impl Unsplit {
    /// `is_line` says that the key is all of its row. Past the first rows, only such keys are
    /// looked at, and only those with a mark that could be a delimiter.
    #[inline]
    pub(crate) fn look(&mut self, key: &str, line: u64, is_line: bool) {
        self.seen += 1;
        let may_split = |byte| matches!(byte, b' ' | b'\t' | b',' | b';' | b'|' | b'\x1a');
        if self.seen <= ROWS || (is_line && key.bytes().any(may_split)) {
            if is_surely_more(key) {
                self.sure.add(key, line);
            } else if self.seen <= ROWS && is_line && is_likely_more(key) {
                self.likely.add(key, line);
            }
        }
    }

    pub(crate) fn warning(self) -> Option<Warning> {
        let is_rule = self.likely.lines.count() * 2 > self.seen.min(ROWS) as u64;
        let Sign { lines, example } = if is_rule { self.likely } else { self.sure };
        lines.warn(|lines| Concern::UnsplitKeys { lines, example })
    }
}

impl Sign {
    fn add(&mut self, key: &str, line: u64) {
        if self.lines.count() == 0 {
            self.example = key.chars().take(100).collect();
        }
        self.lines.add(line);
    }
}

/// An address, a domain or a hash with something after it, or a rule of a blocker.
fn is_surely_more(key: &str) -> bool {
    let starts_with_identifier = |marks: &[char]| {
        key.split_once(marks).is_some_and(|(start, _)| Kind::of(start).is_identifier())
    };
    key.contains(['\t', '\x1a'])
        || key.starts_with("||")
        || (!Kind::of(key).is_identifier()
            && (starts_with_identifier(&[' ', ',', ';', '|', '#', '='])
                || key
                    .split_once(':')
                    .is_some_and(|(start, _)| matches!(Kind::of(start), Kind::Hash | Kind::Email))))
}

/// Padding, a value after a delimiter, or a domain inside a line of a resolver's settings.
fn is_likely_more(key: &str) -> bool {
    const BREAKS: [char; 9] = [' ', ':', '=', '/', '"', ',', ';', '|', '#'];
    if Kind::of(key).is_identifier() || Kind::of(key) == Kind::Date {
        return false;
    }
    let words = || key.split(BREAKS).filter(|word| !word.is_empty()).map(Kind::of);
    let has_value = key
        .rsplit_once([':', '='])
        .is_some_and(|(start, _)| start.contains(char::is_alphabetic) && !start.contains(' '));
    let has_code_or_count = key.split_once(' ').is_some_and(|(start, rest)| {
        let is_worded = rest.split(' ').any(|word| word.len() > 2 && Kind::of(word) == Kind::Text);
        match Kind::of(start) {
            Kind::Code(_) => is_worded || rest.split(' ').count() == 3,
            Kind::Number => is_worded,
            _ => Kind::of(rest) == Kind::Number,
        }
    });
    key.contains("  ")
        || has_value
        || has_code_or_count
        || key.matches([':', ',', ';', '|']).count() > 2
        || words().skip(1).any(Kind::is_identifier)
}
