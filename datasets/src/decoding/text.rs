//! A window of decoded text that slides over an input and knows its line.

mod decode;

use memchr::{memchr2, memchr2_iter};

pub(crate) use self::decode::DAMAGE;
use self::decode::Decoder;
use crate::decoding::input::Stream;
use crate::limits::MAX_RECORD_BYTES;
use crate::{Error, ErrorKind};

/// Small enough that a chunk is still in cache when it is parsed.
const CHUNK_BYTES: usize = 128 << 10;
/// DOS marked the end of a text with this, and some publishers still do.
const CTRL_Z: char = '\x1a';

pub(crate) struct Text {
    stream: Stream,
    decoder: Decoder,
    undecoded: Vec<u8>,
    window: String,
    start: usize,
    line: u64,
    complete: bool,
    withheld_cr: bool,
    cut_at: Option<u64>,
}

impl Text {
    /// Opens the text with its first chunk in the window. If it is `lenient`, bytes that cannot be
    /// decoded become [`DAMAGE`], for the caller to skip.
    pub(crate) fn new(
        mut stream: Stream,
        encoding: Option<&str>,
        lenient: bool,
    ) -> Result<Self, Error> {
        let mut undecoded = std::mem::take(&mut stream.head);
        let decoder = Decoder::new(&mut undecoded, encoding, lenient)
            .map_err(|kind| kind.in_file(&stream.name))?;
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
            cut_at: None,
        };
        text.extend()?;
        Ok(text)
    }

    pub(crate) fn name(&self) -> &str {
        &self.stream.name
    }

    /// The name that hints at the format, which in an archive is that of the file inside.
    pub(crate) fn content_name(&self) -> &str {
        self.stream.member.as_deref().unwrap_or(self.name())
    }

    /// The line of a Ctrl-Z that ended the text though more followed it.
    pub(crate) fn cut_at(&self) -> Option<u64> {
        self.cut_at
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
        let Some((len, end)) = self.peek_line()? else { return Ok(false) };
        line.clear();
        line.push_str(&self.rest()[..len]);
        self.advance(end, 1);
        Ok(true)
    }

    pub(crate) fn skip_line(&mut self) -> Result<(), Error> {
        if let Some((_, end)) = self.peek_line()? {
            self.advance(end, 1);
        }
        Ok(())
    }

    /// Brings a whole line into the window, and gives its length without and with its line end.
    pub(crate) fn peek_line(&mut self) -> Result<Option<(usize, usize)>, Error> {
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
                _ if rest.is_empty() => return Ok(None),
                _ => rest.len(),
            };
            return Ok(Some((end, end + line_end_len(&rest.as_bytes()[end..]))));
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
        let old = self.window.len();
        while !self.complete && self.window.len() < goal {
            self.decode_chunk()?;
        }
        if self.window[old..].contains(CTRL_Z) {
            self.end_at_ctrl_z(old)?;
        }
        self.withheld_cr = !self.complete && self.window.ends_with('\r');
        if self.withheld_cr {
            self.window.pop();
        }
        Ok(())
    }

    /// A Ctrl-Z at `from` or later ends the text if it is last, or alone on its line. Within a
    /// line it is text: converters put it in place of a character that they lack.
    fn end_at_ctrl_z(&mut self, from: usize) -> Result<(), Error> {
        let is_filler = |c: char| matches!(c, CTRL_Z | '\0' | ' ' | '\n' | '\r');
        let last_ctrl_z = |window: &str| {
            let filled = window.trim_end_matches(is_filler).len();
            Some(filled + window[filled..].find(CTRL_Z)?)
        };
        let limit = self.window.len() + CHUNK_BYTES;
        while !self.complete && self.window.len() < limit && last_ctrl_z(&self.window).is_some() {
            self.decode_chunk()?;
        }
        let last = last_ctrl_z(&self.window).filter(|_| self.complete);
        let alone =
            self.window[from..].match_indices(CTRL_Z).map(|(at, _)| from + at).find(|&at| {
                let (before, after) = self.window.split_at(at);
                (before.is_empty() || before.ends_with(['\n', '\r']))
                    && after.trim_start_matches(CTRL_Z).starts_with(['\n', '\r'])
            });
        let Some(end) = alone.into_iter().chain(last).min() else { return Ok(()) };
        if Some(end) != last {
            self.cut_at = Some(self.line + count_lines(&self.window.as_bytes()[..end]));
        }
        self.window.truncate(end);
        self.complete = true;
        Ok(())
    }

    fn decode_chunk(&mut self) -> Result<(), Error> {
        self.complete = self.stream.append(&mut self.undecoded, CHUNK_BYTES)?;
        self.decoder.decode(&mut self.undecoded, self.complete, &mut self.window).map_err(|kind| {
            let line = self.line + count_lines(self.window.as_bytes());
            let likely =
                self.decoder.likely().filter(|_| matches!(kind, ErrorKind::UnclearEncoding));
            let error = kind.on_line(&self.stream.name, line);
            match likely {
                Some(likely) => error.hint(format!("it looks like {likely}")),
                None => error,
            }
        })
    }
}

/// Each line without its line end, and the offset at which the next one starts.
pub(crate) fn lines(text: &str) -> impl Iterator<Item = (&str, usize)> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let rest = Some(&text[next..]).filter(|rest| !rest.is_empty())?;
        let len = memchr2(b'\n', b'\r', rest.as_bytes()).unwrap_or(rest.len());
        next += len + line_end_len(&rest.as_bytes()[len..]);
        Some((&rest[..len], next))
    })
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
