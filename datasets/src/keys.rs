//! Files of one item a line: plain lists, and the keys of a batch lookup.

use std::fmt;

use crate::grid::{Grid, Record};
use crate::limits::{MAX_KEYS, MAX_KEYS_BYTES};
use crate::reading::{Concern, Lines};
use crate::text::Text;
use crate::{Error, ErrorKind, Input, Warning};

/// What [`read_keys`] found.
#[non_exhaustive]
pub struct KeyList {
    /// At least one.
    pub keys: Vec<String>,
    /// What the user should check.
    pub warnings: Vec<Warning>,
}

/// The keys are the reader's secret.
impl fmt::Debug for KeyList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyList").field("keys", &self.keys.len()).finish_non_exhaustive()
    }
}

/// Reads one key a line, trimmed, in order and with repeats.
///
/// Blank lines are skipped. A `#` starts a comment only when it stands alone, so `#ff0000` and
/// `Flat #4` are keys. A line that is one quoted CSV cell gives what is inside the quotes.
pub fn read_keys(input: Input, encoding: Option<&str>) -> Result<KeyList, Error> {
    let mut text = Text::new(input.open()?, encoding)?;
    let (mut keys, mut bytes, mut line) = (Vec::new(), 0, String::new());
    let mut commented = Lines::default();
    for number in 1.. {
        if !text.read_line(&mut line)? {
            break;
        }
        let key = unquote(line.trim()).unwrap_or_else(|| {
            let key = before_comment(&line, |after| after.is_none_or(char::is_whitespace));
            if key.len() < line.trim().len() {
                commented.add(number);
            }
            key.to_owned()
        });
        if key.is_empty() {
            continue;
        }
        bytes += key.len();
        let (what, limit) = if keys.len() == MAX_KEYS {
            ("keys", MAX_KEYS)
        } else if bytes > MAX_KEYS_BYTES {
            ("MiB of keys", MAX_KEYS_BYTES >> 20)
        } else {
            keys.push(key);
            continue;
        };
        return Err(ErrorKind::OverLimit { what, limit }.on_line(text.name(), number));
    }
    if keys.is_empty() {
        return Err(ErrorKind::Empty.in_file(text.name()));
    }
    let assumed = text.decoder().fell_back().then_some(Warning(Concern::AssumedEncoding));
    let warnings = assumed.into_iter().chain(commented.warn(Concern::CommentedKeys)).collect();
    Ok(KeyList { keys, warnings })
}

fn unquote(line: &str) -> Option<String> {
    let inside = line.strip_prefix('"')?.strip_suffix('"')?;
    (!inside.replace("\"\"", "").contains('"')).then(|| inside.replace("\"\"", "\""))
}

/// A list, as rows of one cell.
pub(crate) struct List<'a> {
    text: &'a mut Text,
    comments: &'a mut u64,
    line: String,
}

impl<'a> List<'a> {
    pub(crate) fn new(text: &'a mut Text, comments: &'a mut u64) -> Self {
        Self { text, comments, line: String::new() }
    }
}

impl Grid for List<'_> {
    fn read(&mut self, record: &mut Record) -> Result<bool, Error> {
        record.clear();
        record.line = self.text.line();
        if !self.text.read_line(&mut self.line)? {
            return Ok(false);
        }
        let item = item(&self.line);
        *self.comments += u64::from(item.len() < self.line.trim().len());
        record.push(item);
        Ok(true)
    }
}

/// A list's line without its padding and comment. `C#`, `page#top` and `Flat #4` have none.
pub(crate) fn item(line: &str) -> &str {
    if line.trim_start().starts_with('#') {
        return "";
    }
    before_comment(line, |after| !after.is_some_and(|c| c.is_ascii_digit()))
}

/// The trimmed text before the first `#` that starts a word and whose next character passes.
fn before_comment(line: &str, opens_comment: impl Fn(Option<char>) -> bool) -> &str {
    let comment = memchr::memchr_iter(b'#', line.as_bytes()).find(|&at| {
        line[..at].chars().next_back().is_none_or(char::is_whitespace)
            && opens_comment(line[at..].trim_start_matches('#').chars().next())
    });
    line[..comment.unwrap_or(line.len())].trim()
}
