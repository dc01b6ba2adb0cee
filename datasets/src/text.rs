//! A window of decoded text that slides over an input and knows its line.

mod decode;

use memchr::{memchr2, memchr2_iter};

use self::decode::Decoder;
use crate::input::Stream;
use crate::limits::MAX_RECORD_BYTES;
use crate::{Error, ErrorKind};

/// Small enough that a chunk is still in cache when it is parsed.
const CHUNK_BYTES: usize = 128 << 10;

pub(crate) struct Text {
    stream: Stream,
    decoder: Decoder,
    undecoded: Vec<u8>,
    window: String,
    start: usize,
    line: u64,
    complete: bool,
    withheld_cr: bool,
}

impl Text {
    /// Opens the text with its first chunk in the window.
    pub(crate) fn new(mut stream: Stream, encoding: Option<&str>) -> Result<Self, Error> {
        let mut undecoded = std::mem::take(&mut stream.head);
        let decoder =
            Decoder::new(&mut undecoded, encoding).map_err(|kind| kind.in_file(&stream.name))?;
        let window = String::new();
        let mut text = Self {
            stream,
            decoder,
            undecoded,
            window,
            start: 0,
            line: 1,
            complete: false,
            withheld_cr: false,
        };
        text.extend()?;
        Ok(text)
    }

    pub(crate) fn name(&self) -> &str {
        &self.stream.name
    }

    pub(crate) fn decoder(&self) -> &Decoder {
        &self.decoder
    }

    /// The text that is decoded and not yet consumed.
    #[inline]
    pub(crate) fn rest(&self) -> &str {
        &self.window[self.start..]
    }

    /// The line on which [`Text::rest`] starts.
    pub(crate) fn line(&self) -> u64 {
        self.line
    }

    /// Whether [`Text::rest`] reaches the end of the input.
    pub(crate) fn is_complete(&self) -> bool {
        self.complete
    }

    /// Consumes `bytes` bytes that the caller knows to hold `lines` line ends.
    #[inline]
    pub(crate) fn advance(&mut self, bytes: usize, lines: u64) {
        self.start += bytes;
        self.line += lines;
    }

    /// Consumes `bytes` bytes, which must not end between a CR and its LF.
    pub(crate) fn consume(&mut self, bytes: usize) {
        self.advance(bytes, count_lines(&self.rest().as_bytes()[..bytes]));
    }

    /// An error on the current line.
    pub(crate) fn error(&self, kind: ErrorKind) -> Error {
        kind.on_line(self.name(), self.line)
    }

    /// Consumes a line into `line`, without its line end. Returns `false` at the end.
    pub(crate) fn read_line(&mut self, line: &mut String) -> Result<bool, Error> {
        loop {
            let rest = self.rest();
            let end = match memchr2(b'\n', b'\r', rest.as_bytes()) {
                Some(end) if end <= MAX_RECORD_BYTES => end,
                _ if rest.len() > MAX_RECORD_BYTES => {
                    return Err(self.error(ErrorKind::RecordTooLong));
                }
                _ if !self.complete => {
                    self.extend()?;
                    continue;
                }
                _ if rest.is_empty() => return Ok(false),
                _ => rest.len(),
            };
            line.clear();
            line.push_str(&rest[..end]);
            self.advance(end + line_end_len(&rest.as_bytes()[end..]), 1);
            return Ok(true);
        }
    }

    /// Doubles the window at least, so that parsing a long record again after each call takes
    /// linear time in all. The window never ends between a CR and its LF.
    pub(crate) fn extend(&mut self) -> Result<(), Error> {
        self.window.drain(..self.start);
        self.start = 0;
        if self.withheld_cr {
            self.window.push('\r');
        }
        let goal = 2 * self.window.len() + 2;
        while !self.complete && self.window.len() < goal {
            self.decode_chunk()?;
        }
        self.withheld_cr = !self.complete && self.window.ends_with('\r');
        if self.withheld_cr {
            self.window.pop();
        }
        Ok(())
    }

    fn decode_chunk(&mut self) -> Result<(), Error> {
        self.complete = self.stream.append(&mut self.undecoded, CHUNK_BYTES)?;
        self.decoder.decode(&mut self.undecoded, self.complete, &mut self.window).map_err(|kind| {
            kind.on_line(&self.stream.name, self.line + count_lines(self.window.as_bytes()))
        })
    }
}

/// The length of the line end (LF, CRLF or CR) that `bytes` starts with, or 0.
#[inline]
pub(crate) fn line_end_len(bytes: &[u8]) -> usize {
    match bytes {
        [b'\r', b'\n', ..] => 2,
        [b'\r' | b'\n', ..] => 1,
        _ => 0,
    }
}

pub(crate) fn count_lines(bytes: &[u8]) -> u64 {
    memchr2_iter(b'\n', b'\r', bytes).filter(|&at| line_end_len(&bytes[at..]) == 1).count() as u64
}
