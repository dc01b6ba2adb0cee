//! Comment lines: which marks open one, and the count of those that were skipped.
//!
//! A line that starts with a mark may still be data, as `#ff0000,red` is. Each format judges that
//! for itself, unless the user has named the marks.
//!
//! | Line | Result |
//! |---|---|
//! | `#ff0000,red` or `;b;c`, which fits the table | a record |
//! | `# of units,5`, which fits a table that has no banner | a record, with a warning |
//! | `#1fan` in a list of words | skipped, with a warning |
//! | `!bang` in a list of words whose banner does not use `!` | an item |

use crate::decoding::text::{Text, count_lines, lines};
use crate::limits::MAX_RECORD_BYTES;
use crate::warning::{Concern, Lines};
use crate::{Error, Warning};

const USUAL_MARKS: [&str; 4] = ["#", ";", "!", "//"];

/// The prefixes that may start a comment.
#[derive(Clone)]
pub(crate) struct Marks {
    prefixes: Vec<String>,
    /// The user named them, so every line that starts with one is a comment.
    pub(crate) given: bool,
    /// Whether a marked line can start with each byte. Most rows need no other test.
    openers: [bool; 256],
}

/// A line that starts with a mark.
pub(crate) struct Marked<'a> {
    pub(crate) line: &'a str,
    pub(crate) mark: &'a str,
    /// What follows the mark and its repeats.
    pub(crate) text: &'a str,
    pub(crate) form: Form,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    /// `# text`, or the mark alone.
    Spaced,
    /// `####` or `#----`.
    Ruled,
    /// `#text`.
    Attached,
}

/// Where a marked line stands.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Position {
    /// Above the first row.
    Banner,
    /// Among the rows of a file whose banner uses the same mark.
    BelowSameMark,
    /// Among the rows, with nothing to show that the file has such comments.
    Unannounced,
}

/// What a marked line is. The user is told of the doubtful ones.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verdict {
    Row,
    DoubtfulRow,
    Comment,
    DoubtfulComment,
}

/// For formats in which no row starts with a mark.
pub(crate) fn always(_: &Marked<'_>, _: Position) -> Verdict {
    Verdict::Comment
}

impl Marks {
    pub(crate) fn new(given: Option<&[String]>) -> Self {
        let mut prefixes = given.map_or_else(|| USUAL_MARKS.map(String::from).into(), Vec::from);
        prefixes.retain(|prefix| !prefix.is_empty());
        let mut openers = [false; 256];
        for prefix in &prefixes {
            openers[usize::from(prefix.as_bytes()[0])] = true;
            openers[usize::from(b' ')] = true;
        }
        Self { prefixes, given: given.is_some(), openers }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &str> {
        self.prefixes.iter().map(String::as_str)
    }

    pub(crate) fn find<'a>(&self, line: &'a str) -> Option<Marked<'a>> {
        let start = line.trim_start_matches(' ');
        let mark = &start[..self.iter().find(|mark| start.starts_with(mark))?.len()];
        let text = start.trim_start_matches(mark);
        let form = if text.starts_with(char::is_whitespace) || start == mark {
            Form::Spaced
        } else if text.contains(char::is_alphanumeric) {
            Form::Attached
        } else {
            Form::Ruled
        };
        Some(Marked { line, mark, text, form })
    }
}

/// The comments of one file.
pub(crate) struct Comments {
    pub(crate) marks: Marks,
    pub(crate) count: u64,
    /// The marks that the banner uses.
    announced: Vec<String>,
    doubtful_comments: Lines,
    doubtful_rows: Lines,
}

impl Comments {
    pub(crate) fn new(marks: Marks) -> Self {
        let (announced, doubtful_comments, doubtful_rows) = Default::default();
        Self { marks, count: 0, announced, doubtful_comments, doubtful_rows }
    }

    /// Widens the window until it holds `rows` lines without a mark, or is too large. A banner that
    /// does not fit loses its first lines.
    pub(crate) fn look_past(&mut self, text: &mut Text, rows: usize) -> Result<(), Error> {
        let is_row = |line: &str| !line.trim().is_empty() && self.marks.find(line).is_none();
        while !text.is_complete()
            && lines(text.rest()).filter(|(line, _)| is_row(line)).nth(rows).is_none()
        {
            if text.rest().len() >= MAX_RECORD_BYTES / 2 {
                let is_plain = |marked: Marked<'_>| {
                    let is_doubled = marked.line.len() > marked.text.len() + marked.mark.len();
                    self.marks.given || marked.form != Form::Attached || is_doubled
                };
                let (mut dropped, mut count) = (0, 0);
                for (line, end) in lines(text.rest()) {
                    let is_comment = self.marks.find(line).is_some_and(is_plain);
                    if end > text.rest().len() * 3 / 4 || !(is_comment || line.trim().is_empty()) {
                        break;
                    }
                    (dropped, count) = (end, count + u64::from(is_comment));
                }
                if dropped == 0 {
                    break;
                }
                text.consume(dropped);
                self.count += count;
            }
            text.extend()?;
        }
        Ok(())
    }

    /// Skips the comments above the first row, and shows each to `each` with its line's number.
    /// A line that could be a row is a comment too if a sure one follows it.
    pub(crate) fn take_banner(
        &mut self,
        text: &mut Text,
        judge: impl Fn(&Marked<'_>, Position) -> Verdict,
        mut each: impl FnMut(&Marked<'_>, u64),
    ) {
        let rest = text.rest();
        let verdict = |marked: &Marked<'_>| match self.marks.given {
            true => Verdict::Comment,
            false => judge(marked, Position::Banner),
        };
        let mut len = 0;
        for (line, end) in lines(rest).filter(|(line, _)| !line.trim().is_empty()) {
            let is_whole = text.is_complete() || end < rest.len();
            let Some(marked) = self.marks.find(line).filter(|_| is_whole) else { break };
            if matches!(verdict(&marked), Verdict::Comment | Verdict::DoubtfulComment) {
                len = end;
            }
        }
        for ((line, _), number) in lines(&rest[..len]).zip(text.line()..) {
            let Some(marked) = self.marks.find(line) else { continue };
            self.count += 1;
            if verdict(&marked) != Verdict::Comment {
                self.doubtful_comments.add(number);
            } else if !self.announced.iter().any(|mark| mark == marked.mark) {
                self.announced.push(marked.mark.to_owned());
            }
            each(&marked, number);
        }
        text.advance(len, count_lines(&rest.as_bytes()[..len]));
    }

    /// Skips the comments before the next row.
    #[inline]
    pub(crate) fn skip(
        &mut self,
        text: &mut Text,
        judge: impl Fn(&Marked<'_>, Position) -> Verdict,
    ) -> Result<(), Error> {
        while text.rest().bytes().next().is_none_or(|byte| self.marks.openers[usize::from(byte)]) {
            let Some((len, end)) = text.peek_line()? else { break };
            let Some(marked) = self.marks.find(&text.rest()[..len]) else { break };
            let position = match self.announced.iter().any(|mark| mark == marked.mark) {
                true => Position::BelowSameMark,
                false => Position::Unannounced,
            };
            match if self.marks.given { Verdict::Comment } else { judge(&marked, position) } {
                Verdict::Row => break,
                Verdict::DoubtfulRow => {
                    self.doubtful_rows.add(text.line());
                    break;
                }
                Verdict::Comment => {}
                Verdict::DoubtfulComment => self.doubt(text.line()),
            }
            self.count += 1;
            text.advance(end, 1);
        }
        Ok(())
    }

    /// Notes that what was skipped on this line may be data.
    pub(crate) fn doubt(&mut self, line: u64) {
        self.doubtful_comments.add(line);
    }

    pub(crate) fn warnings(self) -> impl Iterator<Item = Warning> {
        let skipped = self.doubtful_comments.warn(Concern::DoubtfulComments);
        skipped.into_iter().chain(self.doubtful_rows.warn(Concern::DoubtfulRows))
    }
}
