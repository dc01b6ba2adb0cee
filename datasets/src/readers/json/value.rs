//! Takes single JSON values off a stream of text, checked by `serde_json` and never retyped.

use serde::de::IgnoredAny;

use crate::decoding::text::{Text, count_lines};
use crate::limits::{MAX_JSON_DEPTH, MAX_RECORD_BYTES};
use crate::{Error, ErrorKind};

pub(super) struct Scanner<'a> {
    text: &'a mut Text,
}

impl<'a> Scanner<'a> {
    pub(super) fn new(text: &'a mut Text) -> Self {
        Self { text }
    }

    pub(super) fn text(&mut self) -> &mut Text {
        self.text
    }

    /// Skips white space and returns the next byte.
    pub(super) fn peek(&mut self) -> Result<Option<u8>, Error> {
        loop {
            let rest = self.text.rest();
            let token = rest.trim_ascii_start();
            let next = token.bytes().next();
            if token.len() < rest.len() {
                self.text.consume(rest.len() - token.len());
            }
            if next.is_some() || self.text.is_complete() {
                return Ok(next);
            }
            self.text.extend()?;
        }
    }

    pub(super) fn expect(&mut self, mark: u8) -> Result<(), Error> {
        let cause = match self.peek()? {
            Some(next) if next == mark => {
                self.text.advance(1, 0);
                return Ok(());
            }
            Some(_) => format!("expected `{}`", char::from(mark)),
            None => "the file ends before the document does".to_owned(),
        };
        Err(self.text.error(ErrorKind::Json(cause)))
    }

    /// Moves to the next item of an array or object, or past `close` and returns `false`.
    pub(super) fn next_item(&mut self, close: u8, first: bool) -> Result<bool, Error> {
        if self.peek()? == Some(close) {
            self.text.advance(1, 0);
            return Ok(false);
        }
        if !first {
            self.expect(b',')?;
            if self.peek()? == Some(close) {
                return Err(self.text.error(ErrorKind::Json("trailing comma".to_owned())));
            }
        }
        Ok(true)
    }

    /// Lends a member's name to `take`, with its quotes, and moves past the colon.
    pub(super) fn name<T>(
        &mut self,
        take: impl FnOnce(&str) -> Result<T, ErrorKind>,
    ) -> Result<T, Error> {
        if self.peek()? != Some(b'"') {
            return Err(self.text.error(ErrorKind::Json("expected a name in quotes".to_owned())));
        }
        let name = self.value(take)?;
        self.expect(b':')?;
        Ok(name)
    }

    /// Lends the next value's text to `take`, and moves past it.
    pub(super) fn value<T>(
        &mut self,
        take: impl FnOnce(&str) -> Result<T, ErrorKind>,
    ) -> Result<T, Error> {
        self.peek()?;
        loop {
            let rest = self.text.rest();
            match measure(rest, self.text.is_complete()) {
                Extent::Whole(len) if len <= MAX_RECORD_BYTES => {
                    let taken = take(&rest[..len]).map_err(|kind| self.text.error(kind))?;
                    self.text.consume(len);
                    return Ok(taken);
                }
                Extent::Short if rest.len() <= MAX_RECORD_BYTES => self.text.extend()?,
                Extent::Whole(_) | Extent::Short => {
                    return Err(self.text.error(ErrorKind::RecordTooLong));
                }
                Extent::Invalid { at, mut cause } => {
                    let line = self.text.line() + count_lines(&rest.as_bytes()[..at]);
                    if line > self.text.line() {
                        cause += &format!(" in the value that starts on line {}", self.text.line());
                    }
                    return Err(ErrorKind::Json(cause).on_line(self.text.name(), line));
                }
            }
        }
    }
}

/// How far the value at the start of some text reaches.
pub(super) enum Extent {
    Whole(usize),
    /// It may go on past the end of the text.
    Short,
    Invalid {
        at: usize,
        cause: String,
    },
}

/// `serde_json` skips a value with a loop, not recursion, so depth is no danger here.
pub(super) fn measure(text: &str, complete: bool) -> Extent {
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
    let (at, cause) = match values.next() {
        Some(Ok(_)) if complete || values.byte_offset() < text.len() => {
            return Extent::Whole(values.byte_offset());
        }
        Some(Err(error)) => {
            let lines = text.split_inclusive('\n').take(error.line().saturating_sub(1));
            (lines.map(str::len).sum::<usize>() + error.column(), cause(&error))
        }
        _ => (text.len(), "the file ends before the document does".to_owned()),
    };
    if at >= text.len() && !complete {
        return Extent::Short;
    }
    Extent::Invalid { at: at.min(text.len()).saturating_sub(1), cause }
}

/// `serde_json`'s message without its position, which counts from the value, not the file.
pub(super) fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let cause = message.split(" at line ").next().unwrap_or_default();
    cause.replace("EOF while parsing", "the file ends inside")
}

pub(super) fn decode_string(json: &str) -> Result<String, ErrorKind> {
    serde_json::from_str(json).map_err(|error| ErrorKind::Json(cause(&error)))
}

/// Appends a valid JSON value without the white space between its tokens.
pub(super) fn compact(json: &str, out: &mut String) -> Result<(), ErrorKind> {
    let bytes = json.as_bytes();
    let (mut copied, mut at, mut depth) = (0, 0, 0);
    while let Some(&byte) = bytes.get(at) {
        at += 1;
        match byte {
            b'"' => {
                while let Some(offset) = memchr::memchr2(b'"', b'\\', &bytes[at..]) {
                    at += offset + 1;
                    if bytes[at - 1] == b'"' {
                        break;
                    }
                    at += 1;
                }
            }
            b'[' | b'{' if depth == MAX_JSON_DEPTH => {
                return Err(ErrorKind::OverLimit { what: "levels of nesting", limit: depth });
            }
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth -= 1,
            b' ' | b'\t' | b'\n' | b'\r' => {
                out.push_str(&json[copied..at - 1]);
                copied = at;
            }
            _ => {}
        }
    }
    out.push_str(&json[copied..]);
    Ok(())
}
