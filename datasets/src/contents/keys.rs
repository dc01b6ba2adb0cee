//! The keys of a batch lookup, one a line.

use std::fmt;

use crate::decoding::text::Text;
use crate::key::bare_name;
use crate::limits::{MAX_KEYS, MAX_KEYS_BYTES};
use crate::reading::{Concern, Lines};
use crate::{Error, ErrorKind, Input, Warning};

/// What [`read_keys`] found.
#[non_exhaustive]
pub struct KeyList {
    /// At least one.
    pub keys: Vec<String>,
    /// What the user should check.
    pub warnings: Vec<Warning>,
}

impl KeyList {
    /// A warning if the first line names these columns of a table's key, as a header does.
    pub fn header_warning(&self, columns: &[String]) -> Option<Warning> {
        let first = self.keys.first()?;
        let bare = |name: &str| bare_name(name.trim().trim_matches('"'));
        let names = columns.iter().flat_map(|name| name.split(','));
        first
            .split(',')
            .map(bare)
            .eq(names.map(bare))
            .then(|| Warning(Concern::HeaderAsKey(first.clone())))
    }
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
    let mut text = Text::new(input.open(None)?, encoding, false)?;
    let (mut keys, mut bytes, mut line) = (Vec::new(), 0, String::new());
    let mut commented = Lines::default();
    for number in 1.. {
        if !text.read_line(&mut line)? {
            break;
        }
        let key = unquote(line.trim()).unwrap_or_else(|| {
            let key = before_comment(&line);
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
    let concerns =
        text.decoder().concern().into_iter().chain(text.cut_at().map(Concern::TextAfterEnd));
    let warnings = concerns.map(Warning).chain(commented.warn(Concern::CommentedKeys)).collect();
    Ok(KeyList { keys, warnings })
}

fn unquote(line: &str) -> Option<String> {
    let inside = line.strip_prefix('"')?.strip_suffix('"')?;
    (!inside.replace("\"\"", "").contains('"')).then(|| inside.replace("\"\"", "\""))
}

/// The trimmed text before the first `#` that stands alone.
fn before_comment(line: &str) -> &str {
    let comment = memchr::memchr_iter(b'#', line.as_bytes()).find(|&at| {
        line[..at].chars().next_back().is_none_or(char::is_whitespace)
            && line[at..].trim_start_matches('#').chars().next().is_none_or(char::is_whitespace)
    });
    line[..comment.unwrap_or(line.len())].trim()
}
