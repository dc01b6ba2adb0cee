//! The keys of a batch lookup: one a line, or one in each row of a table.

use std::fmt;

use crate::decoding::text::Text;
use crate::key::bare_name;
use crate::limits::{MAX_KEYED_ROWS_BYTES, MAX_KEYS, MAX_KEYS_BYTES};
use crate::readers::delimited::Guess;
use crate::readers::json;
use crate::recognising::comment::Marks;
use crate::recognising::opening::Opening;
use crate::warning::{Concern, Lines};
use crate::{
    Description, Error, ErrorKind, Input, KeyOptions, ReadOptions, Value, Warning, read_table,
};

/// What [`read_keys`] found.
#[non_exhaustive]
pub struct KeyList {
    /// At least one.
    pub keys: Vec<String>,
    /// What the user should check.
    pub warnings: Vec<Warning>,
    /// How many cells its lines have, if they look like rows.
    width: Option<usize>,
}

/// What [`read_keyed_rows`] found.
pub struct KeyedRows {
    /// How the file was read.
    pub description: Description,
    /// The key of each row, which may be empty.
    pub keys: Vec<String>,
    /// The cells of each row, in the order of the columns.
    pub rows: Vec<Vec<String>>,
}

impl KeyList {
    /// A warning if the lines look like rows, and not like keys of a table with these columns.
    pub fn table_warning(&self, columns: &[String]) -> Option<Warning> {
        self.width.filter(|&width| width != columns.len()).map(|_| Warning(Concern::KeysInColumns))
    }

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
    read_lines(input, encoding, |line| {
        let key = unquote(line.trim()).ok_or_else(|| before_comment(line));
        let is_commented = key.as_ref().is_err_and(|key| key.len() < line.trim().len());
        (key.unwrap_or_else(str::to_owned), is_commented)
    })
}

/// Reads one password a line, exactly as it stands. Empty lines are skipped.
pub fn read_passwords(input: Input, encoding: Option<&str>) -> Result<KeyList, Error> {
    read_lines(input, encoding, |line| (line.to_owned(), false))
}

/// Reads a table of any format whole, with the key that `columns` give each row.
pub fn read_keyed_rows(
    input: Input,
    options: &ReadOptions,
    columns: &[String],
) -> Result<KeyedRows, Error> {
    let (name, wanted) = (
        input.name().to_owned(),
        KeyOptions { columns: columns.to_vec(), ..KeyOptions::default() },
    );
    let (mut keys, mut rows, mut bytes, mut is_json) = (Vec::new(), Vec::new(), 0, false);
    let mut description = read_table(input, options, &wanted, |row| {
        let cells: Vec<String> = match row.value {
            Value::Cells(cells) => cells.iter().map(Into::into).collect(),
            Value::Json(text) => vec![text.into()],
        };
        is_json = matches!(row.value, Value::Json(_));
        // A row with several keys comes once for each.
        for key in [row.key].into_iter().chain(row.also.iter().map(String::as_str)) {
            bytes += key.len()
                + cells.iter().map(|cell| cell.len() + size_of::<String>()).sum::<usize>();
            check_size(keys.len(), bytes, MAX_KEYED_ROWS_BYTES)
                .map_err(|kind| kind.on_line(&name, row.line))?;
            keys.push(key.to_owned());
            rows.push(cells.clone());
        }
        Ok::<_, Error>(())
    })?;
    // The caller tells of each row that has no key.
    description.warnings.retain(|warning| !matches!(warning.0, Concern::EmptyKeys(_)));
    if !options.header && columns.iter().all(|column| column.parse::<usize>().is_ok()) {
        description.warnings.extend(
            description.reading.header_line.map(|line| Warning(Concern::RowAsHeader(line))),
        );
    }
    // Objects, and rows that are too short, get a cell for each column.
    bytes += rows.len() * description.columns.len() * size_of::<String>();
    check_size(0, bytes, MAX_KEYED_ROWS_BYTES).map_err(|kind| kind.in_file(&name))?;
    for cells in &mut rows {
        if is_json {
            *cells =
                json::cells(&cells[0], &description.columns).map_err(|kind| kind.in_file(&name))?;
        }
        cells.resize(description.columns.len(), String::new());
    }
    Ok(KeyedRows { description, keys, rows })
}

/// `key_of` also tells whether the line had a comment.
fn read_lines(
    input: Input,
    encoding: Option<&str>,
    key_of: impl Fn(&str) -> (String, bool),
) -> Result<KeyList, Error> {
    let mut text = Text::new(input.open(None)?, encoding, false)?;
    let width = width(&Opening::new(&text, &Marks::new(None)));
    let (mut keys, mut bytes, mut line) = (Vec::new(), 0, String::new());
    let mut commented = Lines::default();
    for number in 1.. {
        if !text.read_line(&mut line)? {
            break;
        }
        let (key, is_commented) = key_of(&line);
        if is_commented {
            commented.add(number);
        }
        if !key.is_empty() {
            bytes += key.len();
            check_size(keys.len(), bytes, MAX_KEYS_BYTES)
                .map_err(|kind| kind.on_line(text.name(), number))?;
            keys.push(key);
        }
    }
    if keys.is_empty() {
        return Err(ErrorKind::Empty.in_file(text.name()));
    }
    let concerns =
        text.decoder().concern().into_iter().chain(text.cut_at().map(Concern::TextAfterEnd));
    let warnings = concerns.map(Warning).chain(commented.warn(Concern::CommentedKeys)).collect();
    Ok(KeyList { keys, warnings, width })
}

fn check_size(earlier_keys: usize, bytes: usize, most_bytes: usize) -> Result<(), ErrorKind> {
    if earlier_keys == MAX_KEYS {
        Err(ErrorKind::OverLimit { what: "keys", limit: MAX_KEYS })
    } else if bytes > most_bytes {
        Err(ErrorKind::OverLimit { what: "MiB of keys", limit: most_bytes >> 20 })
    } else {
        Ok(())
    }
}

/// No key has as many parts as is given for JSON, for XML, and for a delimiter other than a comma.
fn width(opening: &Opening<'_>) -> Option<usize> {
    if json::opens(opening.text, true) || opening.text.starts_with("<?xml") {
        return Some(usize::MAX);
    }
    let (delimiter, width) = Guess::of(opening, None, false)?.table()?;
    Some(if delimiter == b',' { width } else { usize::MAX }).filter(|_| opening.lines.len() > 1)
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
