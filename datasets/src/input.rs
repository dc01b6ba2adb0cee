//! Where bytes come from, and the gzip layer that may wrap them.

use std::borrow::Cow;
use std::fmt;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::PathBuf;

use flate2::read::MultiGzDecoder;

use crate::limits::unpack_allowance;
use crate::{Error, ErrorKind};

/// The IEEE's list of MAC address prefixes, with the columns `prefix` (such as `00:1B:63`) and
/// `organisation`. It is in the public domain.
pub fn sample() -> Input {
    Input::bytes("oui.csv.gz", &include_bytes!("../data/oui.csv.gz")[..])
}

/// A named source of bytes. Nothing is opened until it is read.
pub struct Input {
    name: String,
    origin: Origin,
}

enum Origin {
    Path(PathBuf),
    Reader(Box<dyn Read + Send>),
}

impl Input {
    /// A file.
    pub fn path(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        Self { name: path.display().to_string(), origin: Origin::Path(path) }
    }

    /// Standard input.
    pub fn stdin() -> Self {
        Self::reader("standard input", io::stdin())
    }

    /// Bytes in memory. The name's extension is a hint to the format.
    pub fn bytes(name: impl Into<String>, bytes: impl Into<Cow<'static, [u8]>>) -> Self {
        Self::reader(name, Cursor::new(bytes.into()))
    }

    /// Any stream. The name's extension is a hint to the format.
    pub fn reader(name: impl Into<String>, reader: impl Read + Send + 'static) -> Self {
        Self { name: name.into(), origin: Origin::Reader(Box::new(reader)) }
    }

    /// The name that messages use. Pass it through [`printable`](crate::printable) to show it.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn open(self) -> Result<Stream, Error> {
        let Self { name, origin } = self;
        let reader = match origin {
            Origin::Path(path) => {
                Box::new(File::open(path).map_err(|e| ErrorKind::Io(e).in_file(&name))?)
            }
            Origin::Reader(reader) => reader,
        };
        let mut stream = Stream { name, gzip: false, head: Vec::new(), reader };
        stream.read_head()?;
        if stream.head.starts_with(&[0x1f, 0x8b]) {
            let packed = Cursor::new(std::mem::take(&mut stream.head)).chain(stream.reader);
            let decoder = MultiGzDecoder::new(packed.take(u64::MAX));
            stream.reader = Box::new(Gunzip { decoder, unpacked: 0 });
            stream.gzip = true;
            stream.read_head()?;
        }
        Ok(stream)
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Input").field("name", &self.name).finish_non_exhaustive()
    }
}

/// An open input, unpacked. Its content is `head` followed by what [`Stream::append`] gives.
pub(crate) struct Stream {
    pub(crate) name: String,
    pub(crate) gzip: bool,
    pub(crate) head: Vec<u8>,
    reader: Box<dyn Read + Send>,
}

impl Stream {
    fn read_head(&mut self) -> Result<(), Error> {
        let mut head = Vec::new();
        self.append(&mut head, 4096)?;
        self.head = head;
        Ok(())
    }

    /// Appends `count` bytes, or fewer at the end of the input, which it reports with `true`.
    pub(crate) fn append(&mut self, bytes: &mut Vec<u8>, count: usize) -> Result<bool, Error> {
        match self.reader.by_ref().take(count as u64).read_to_end(bytes) {
            Ok(read) if read < count => {
                // A terminal would wait for a second end of input.
                self.reader = Box::new(io::empty());
                Ok(true)
            }
            Ok(_) => Ok(false),
            Err(error) => Err(self.explain(error).in_file(&self.name)),
        }
    }

    fn explain(&self, error: io::Error) -> ErrorKind {
        use io::ErrorKind::{FileTooLarge, InvalidData, InvalidInput, UnexpectedEof};
        match error.kind() {
            FileTooLarge if self.gzip => ErrorKind::UnpacksTooFar,
            InvalidData | InvalidInput | UnexpectedEof if self.gzip => {
                ErrorKind::Damaged { container: "gzip file", cause: error.to_string() }
            }
            _ => ErrorKind::Io(error),
        }
    }
}

/// Unpacks gzip within the allowance. The `Take` serves only to count the packed bytes.
struct Gunzip<R> {
    decoder: MultiGzDecoder<io::Take<R>>,
    unpacked: u64,
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.decoder.read(buffer)?;
        self.unpacked += read as u64;
        if self.unpacked > unpack_allowance(u64::MAX - self.decoder.get_ref().limit()) {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        Ok(read)
    }
}
