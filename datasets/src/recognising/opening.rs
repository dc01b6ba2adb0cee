//! The start of a text and its name, which are all that detection sees.

use crate::decoding::text::{Text, lines};
use crate::recognising::comment::{Form, Marks};

/// How many rows detection looks at.
pub(crate) const ROWS: usize = 200;

pub(crate) struct Opening<'a> {
    /// The window, comments included.
    pub(crate) text: &'a str,
    /// Whether that is the whole file.
    pub(crate) complete: bool,
    /// The last part of the path in lower case, less the ending of any compression.
    pub(crate) name: String,
    pub(crate) marks: &'a Marks,
    /// The first lines that are neither blank nor marked, trimmed.
    pub(crate) lines: Vec<&'a str>,
}

impl<'a> Opening<'a> {
    pub(crate) fn new(text: &'a Text, marks: &'a Marks) -> Self {
        let name = text.content_name().rsplit(['/', '\\']).next().unwrap_or_default();
        let name = name.to_ascii_lowercase();
        let name =
            [".gz", ".xz", ".zst"].iter().fold(&name[..], |name, end| name.trim_end_matches(end));
        let name = name.to_owned();
        let (text, complete) = (text.rest(), text.is_complete());
        let rows = lines(text).map(|(line, _)| line).filter(|line| marks.find(line).is_none());
        let lines = rows.map(str::trim).filter(|line| !line.is_empty()).take(ROWS).collect();
        Self { text, complete, name, marks, lines }
    }

    pub(crate) fn extension(&self) -> &str {
        self.name.rsplit_once('.').map_or("", |(_, extension)| extension)
    }

    /// Whether there are lines, and at least `percent` of them pass.
    pub(crate) fn mostly(&self, percent: usize, test: impl Fn(&str) -> bool) -> bool {
        let passed = self.lines.iter().filter(|line| test(line)).count();
        passed > 0 && passed * 100 >= self.lines.len() * percent
    }

    /// The marked lines at the top.
    pub(crate) fn banner(&self) -> impl Iterator<Item = &'a str> {
        let filled = lines(self.text).map(|(line, _)| line).filter(|line| !line.trim().is_empty());
        filled.take_while(|line| self.marks.find(line).is_some())
    }

    /// The text below any comments that could be nothing else.
    pub(crate) fn below_plain_comments(&self) -> &'a str {
        let is_plain = |line| self.marks.find(line).is_some_and(|m| m.form != Form::Attached);
        let above = lines(self.text).take_while(|(line, _)| line.is_empty() || is_plain(line));
        &self.text[above.last().map_or(0, |(_, end)| end)..]
    }
}
