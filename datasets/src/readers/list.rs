//! Files of one item a line.

use crate::Error;
use crate::recognising::comment::{Form, Marked, Marks, Position, Verdict};
use crate::recognising::feed::Feed;
use crate::recognising::grid::{Grid, Record};
use crate::recognising::kind::Kind;
use crate::recognising::opening::Opening;

/// A list, as rows of one cell.
pub(crate) struct List<'a> {
    feed: &'a mut Feed,
    /// The items are addresses, domains or hashes, none of which has a mark in it.
    typed: bool,
    line: String,
}

impl<'a> List<'a> {
    pub(crate) fn new(feed: &'a mut Feed) -> Self {
        let opening = Opening::new(&feed.text, &feed.comments.marks);
        let typed = opening.mostly(50, |line| Kind::of(item(line, opening.marks)).is_identifier());
        let judge = |marked: &Marked<'_>, position| verdict(marked, position, typed);
        feed.comments.take_banner(&mut feed.text, judge, |_, _| ());
        Self { feed, typed, line: String::new() }
    }
}

impl Grid for List<'_> {
    fn read(&mut self, record: &mut Record) -> Result<bool, Error> {
        let Feed { text, comments, .. } = &mut *self.feed;
        comments.skip(text, |marked, position| verdict(marked, position, self.typed))?;
        record.clear();
        record.line = text.line();
        if !text.read_line(&mut self.line)? {
            return Ok(false);
        }
        let (line, item) = (self.line.trim(), item(&self.line, &comments.marks));
        if item.len() < line.len() {
            comments.count += 1;
            let remark = comments.marks.find(line[item.len()..].trim_start());
            let is_attached = remark.is_some_and(|remark| remark.form == Form::Attached);
            if is_attached && !self.typed && !comments.marks.given {
                comments.doubt(record.line);
            }
        }
        record.push(item);
        Ok(true)
    }
}

/// In a list of words, `#1fan` and `!!!!` may be words. A `#` is the usual mark, so it starts a
/// comment all the same; another mark does only if the banner has shown it to.
fn verdict(marked: &Marked<'_>, position: Position, typed: bool) -> Verdict {
    match (marked.form, position) {
        // Names such as `john.doe` pass for domains, so `!admin` may be an item among them.
        (Form::Attached, Position::Unannounced | Position::Banner)
            if typed && marked.mark != "#" && !marked.text.contains(' ') =>
        {
            Verdict::Row
        }
        _ if typed => Verdict::Comment,
        (Form::Spaced, Position::Unannounced) => Verdict::DoubtfulComment,
        (Form::Spaced, _) => Verdict::Comment,
        (Form::Ruled, Position::Banner | Position::BelowSameMark) if marked.line.len() > 16 => {
            Verdict::Comment
        }
        (_, Position::BelowSameMark) => Verdict::DoubtfulComment,
        _ if marked.mark == "#" => Verdict::DoubtfulComment,
        _ => Verdict::Row,
    }
}

/// A line without its padding, or a remark after white space. `C#`, `Flat #4` and `Hello ! there`
/// have none, since among words only a `#` that no digit follows starts one.
pub(crate) fn item<'a>(line: &'a str, marks: &Marks) -> &'a str {
    let item = line.trim();
    let opens_remark = |before: &str, rest: &str| {
        marks.iter().filter(|mark| rest.starts_with(mark)).any(|mark| {
            let is_numbered =
                rest.trim_start_matches('#').starts_with(|c: char| c.is_ascii_digit());
            marks.given || (mark == "#" && !is_numbered) || Kind::of(before).is_identifier()
        })
    };
    if line.bytes().all(|byte| byte.is_ascii_graphic()) {
        return item;
    }
    let is_indented = line.starts_with(char::is_whitespace);
    let starts = item.match_indices(char::is_whitespace).map(|(at, space)| at + space.len());
    // An identifier is one word, so only the first gap can follow one.
    let first_word = item.split_whitespace().next().unwrap_or_default();
    let second = item.len() - item[first_word.len()..].trim_start().len();
    let remark = is_indented
        .then_some(0)
        .into_iter()
        .chain(starts)
        .find(|&at| opens_remark(if at == second { first_word } else { "" }, &item[at..]));
    item[..remark.unwrap_or(item.len())].trim_end()
}
