//! Works out where a JSON document keeps its records, by looking ahead without consuming.
//!
//! | Document | Records |
//! |---|---|
//! | `[{…}, {…}]`, or values one after another | the objects |
//! | `["a", 1]` | `{"value":"a"}`, `{"value":1}` |
//! | `{"count": 2, "towns": [{…}, {…}]}` | the one array of objects; a warning names the members left out |
//! | `{"domains": ["a", "b"]}` | the one array, if it is the only member, is over three quarters of the text, or is named `data`, `entries`, `items`, `records`, `results` or `rows` |
//! | `{"list": ["a.example"], "tags": ["x"]}` | the one array of domains, addresses, URLs or hashes, if it is most of the text or the table has such a kind of key |
//! | `{"old": [{…}], "new": [{…}]}`, or several arrays for such a kind | an error: `--sheet` chooses one or more, and a warning names the rest; `--key key` reads it as key to value |
//! | `{"a": 1, "b": {…}}` | `{"key":"a","value":1}`, `{"key":"b","value":{…}}` |
//!
//! An object is judged by its first 16 MiB. An object with over 40 members is read as a map from
//! keys to values, unless one array of objects makes up most of it. A lone object is a single
//! record if the file is JSON Lines by name or option, or if `--key` names one of its members. An
//! array that is nested deeper gives a warning, and `--sheet data.items` reads it, through any
//! arrays on the way. Under a kind of key, a last line of JSON Lines that lacks the key is skipped
//! as a footer, with a warning.

use super::value::{Extent, Scanner, decode_string, measure};
use crate::decoding::text::count_lines;
use crate::key::loose_name;
use crate::limits::MAX_RECORD_BYTES;
use crate::recognising::kind::Kind;
use crate::warning::Concern;
use crate::{Error, ErrorKind, Format, KeyOptions, Match, ReadOptions, Warning};

/// Names under which APIs put their results.
const RESULT_NAMES: [&str; 6] = ["data", "entries", "items", "records", "results", "rows"];

#[derive(Clone, PartialEq)]
pub(super) enum Shape {
    /// Values one after another, as in JSON Lines.
    Sequence,
    Array,
    ArrayUnder(String),
    /// An object of key to value.
    Members,
}

impl Shape {
    pub(super) fn of(
        scanner: &mut Scanner<'_>,
        format: Format,
        options: &ReadOptions,
        keys: &KeyOptions,
        warnings: &mut Vec<Warning>,
    ) -> Result<Self, Error> {
        match (scanner.peek()?, &options.sheet) {
            (Some(b'{'), Some(name)) => return Ok(Self::ArrayUnder(name.clone())),
            (_, Some(_)) => {
                let what = "JSON that is not one object";
                let kind = ErrorKind::UselessOption { option: "--sheet", what };
                return Err(kind.in_file(scanner.text().name()));
            }
            _ if format == Format::JsonLines && options.format.is_some() => {
                return Ok(Self::Sequence);
            }
            (Some(b'[' | b'{'), None) => {}
            _ => return Ok(Self::Sequence),
        }
        let text = scanner.text();
        if text.rest().starts_with('[') && format == Format::Json {
            return Ok(Self::Array);
        }
        // Bring the first value and the next token into the window, if they fit the limit.
        let followed = loop {
            let rest = text.rest();
            match measure(rest, text.is_complete()) {
                Extent::Whole(len) if !rest[len..].trim_ascii_start().is_empty() => break true,
                Extent::Invalid { .. } => {
                    // Of the shapes, only a sequence reports the fault with its record's line.
                    break true;
                }
                _ if text.is_complete() || rest.len() > MAX_RECORD_BYTES => break false,
                _ => text.extend()?,
            }
        };
        let rest = text.rest();
        if rest.starts_with('[') {
            return Ok(if followed { Self::Sequence } else { Self::Array });
        }
        let one_line = || count_lines(rest.trim_ascii_end().as_bytes()) == 0;
        if followed || (format == Format::JsonLines && one_line()) {
            return Ok(Self::Sequence);
        }
        let mut survey = Survey::of(rest);
        let envelope = survey.envelope.take().filter(|_| survey.members <= Survey::FEW);
        let lists = Vec::from_iter(survey.lists().map(|array| array.name.clone()));
        let shape = survey.shape(keys).map_err(|kind| kind.in_file(text.name()))?;
        if shape == Self::Members {
            let is_doubtful = !lists.is_empty() && keys.columns.is_empty();
            warnings.extend(is_doubtful.then_some(Warning(Concern::ArraysAsValues(lists))));
            warnings.extend(envelope.map(|name| Warning(Concern::NestedRecords(name))));
        }
        Ok(shape)
    }
}

/// Whether an array whose first element starts with this byte is one of records.
pub(super) fn holds_records(first: Option<u8>) -> bool {
    first == Some(b'{')
}

/// The members of an object, as far as the window shows them.
#[derive(Default)]
struct Survey {
    members: usize,
    /// The first members' names, in loose form.
    names: Vec<String>,
    record_arrays: Vec<Array>,
    other_arrays: Vec<Array>,
    /// A member that looks like an API's results, one level further down.
    envelope: Option<String>,
}

struct Array {
    name: String,
    /// It is most of the text.
    dominant: bool,
    /// Its records may have a member `key` of their own.
    mentions_key: bool,
    /// Its name is a word, and it starts with an address, a domain or a hash.
    is_list: bool,
}

impl Survey {
    /// An object with more members than this is neither one record nor an API's envelope.
    const FEW: usize = 40;

    fn of(object: &str) -> Self {
        let mut survey = Self::default();
        let mut rest = &object[1..];
        while let Some(after) = survey.add_member(rest.trim_ascii_start(), object.len()) {
            let Some(next) = after.trim_ascii_start().strip_prefix(',') else { break };
            rest = next;
        }
        survey
    }

    /// Notes the member at the start of `text` and returns what follows it.
    fn add_member<'a>(&mut self, text: &'a str, total: usize) -> Option<&'a str> {
        let Extent::Whole(len) = measure(text, true) else { return None };
        let name = decode_string(&text[..len]).ok()?;
        let value = text[len..].trim_ascii_start().strip_prefix(':')?.trim_ascii_start();
        let len = match measure(value, true) {
            Extent::Whole(len) => len,
            Extent::Short | Extent::Invalid { .. } => value.len(),
        };
        self.members += 1;
        if self.names.len() < Self::FEW {
            self.names.push(loose_name(&name));
        }
        let dominant = len > total / 4 * 3;
        if let Some(inside) = value.strip_prefix('[') {
            let of_records = holds_records(inside.trim_ascii_start().bytes().next());
            let arrays = if of_records { &mut self.record_arrays } else { &mut self.other_arrays };
            if arrays.len() < Self::FEW {
                let mut windows = value.as_bytes()[..len].windows(5).take(1 << 16);
                let mentions_key = windows.any(|word| word.eq_ignore_ascii_case(b"\"key\""));
                let first = inside
                    .trim_ascii_start()
                    .strip_prefix('"')
                    .and_then(|rest| rest.split('"').next());
                let is_list = !Kind::of(&name).is_identifier()
                    && first.is_some_and(|first| {
                        Kind::of(first.trim_start_matches('.')).is_identifier()
                    });
                arrays.push(Array { name, dominant, mentions_key, is_list });
            }
        } else if value.starts_with('{') && (dominant || RESULT_NAMES.contains(&name.as_str())) {
            let mut arrays = value[..len].split('[').skip(1);
            if arrays.any(|inside| holds_records(inside.trim_ascii_start().bytes().next())) {
                self.envelope = Some(name);
            }
        }
        Some(&value[len..])
    }

    fn lists(&self) -> impl Iterator<Item = &Array> {
        self.other_arrays.iter().filter(|array| array.is_list && self.members <= Self::FEW)
    }

    fn shape(self, keys: &KeyOptions) -> Result<Shape, ErrorKind> {
        let wanted = keys.columns.first().map(|name| loose_name(name));
        let by_name = wanted.as_deref() == Some("key");
        let few = self.members <= Self::FEW;
        let takes_lists =
            keys.kind().is_hex || keys.kind().has_ranges || keys.matching == Some(Match::Domain);
        Ok(match (self.record_arrays.as_slice(), self.other_arrays.as_slice()) {
            ([array], _) if (few || array.dominant) && (!by_name || array.mentions_key) => {
                Shape::ArrayUnder(array.name.clone())
            }
            ([_, _, ..], _) if few && !by_name => {
                let names = self.record_arrays.into_iter().map(|array| array.name).collect();
                return Err(ErrorKind::SeveralArrays(names));
            }
            _ if few && wanted.is_some_and(|name| self.names.contains(&name)) => Shape::Sequence,
            ([], [array])
                if few
                    && !by_name
                    && (self.members == 1
                        || array.dominant
                        || RESULT_NAMES.contains(&array.name.as_str())) =>
            {
                Shape::ArrayUnder(array.name.clone())
            }
            _ if by_name => Shape::Members,
            // With other keys, it may as well be a table of names and their addresses.
            _ => match &Vec::from_iter(self.lists())[..] {
                [only] if only.dominant || takes_lists => Shape::ArrayUnder(only.name.clone()),
                several @ [_, _, ..] if takes_lists => {
                    let names = several.iter().map(|array| array.name.clone());
                    return Err(ErrorKind::SeveralArrays(names.collect()));
                }
                _ => Shape::Members,
            },
        })
    }
}
