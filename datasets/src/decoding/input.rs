//! Where bytes come from, and the archive that may wrap them.

mod compression;
mod folder;
mod zip;

use std::borrow::Cow;
use std::fmt;
use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(crate) use self::folder::Listing;
use self::zip::Member;
use crate::limits::{MAX_WINDOW_BYTES, MAX_WORKBOOK_BYTES};
use crate::{Error, ErrorKind};

/// The IEEE's list of MAC address prefixes, with the columns `prefix` (such as `00:1B:63`) and
/// `organisation`. It is in the public domain.
pub fn sample() -> Input {
    Input::bytes("oui.csv.gz", &include_bytes!("../../data/oui.csv.gz")[..])
}

/// A named source of bytes. Nothing is opened until it is read.
pub struct Input {
    name: String,
    origin: Origin,
    read: Arc<AtomicU64>,
}

enum Origin {
    Path(PathBuf),
    /// Its copies share one position, so they are read one after another.
    File(Arc<File>),
    Reader(Box<dyn Read + Send>),
}

impl Input {
    /// A file, or for a table also a folder of files.
    pub fn path(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        Self { name: path.display().to_string(), origin: Origin::Path(path), read: Arc::default() }
    }

    /// A file that is open, and may have no path. The name's extension is a hint to the format.
    #[doc(hidden)]
    pub fn file(name: String, file: File) -> Self {
        Self { name, origin: Origin::File(Arc::new(file)), read: Arc::default() }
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
        Self { name: name.into(), origin: Origin::Reader(Box::new(reader)), read: Arc::default() }
    }

    /// The name that messages use. Pass it through [`printable`](crate::printable) to show it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The length of the file, if it is one, and a count of the bytes that have been read from it.
    #[doc(hidden)]
    pub fn gauge(&self) -> Option<(u64, Arc<AtomicU64>)> {
        let about = match &self.origin {
            Origin::Path(path) => path.metadata(),
            Origin::File(file) => file.metadata(),
            Origin::Reader(_) => return None,
        };
        Some((about.ok().filter(|about| about.is_file())?.len(), self.read.clone()))
    }

    /// The files in it, if it is a folder.
    pub(crate) fn listing(&self) -> Result<Option<Listing>, Error> {
        match &self.origin {
            Origin::Path(path) if path.is_dir() => Listing::of(path).map(Some),
            _ => Ok(None),
        }
    }

    /// Inputs that each give all of it. What is not a file is first read into memory.
    pub(crate) fn copies(self, count: usize) -> Result<Vec<Self>, Error> {
        let (name, read) = (self.name.clone(), self.read.clone());
        let copy = |origin| Self { name: name.clone(), origin, read: read.clone() };
        let reader: Box<dyn Read> = match self.origin {
            Origin::Path(path) if !path.exists() || path.is_file() => {
                return Ok((0..count).map(|_| copy(Origin::Path(path.clone()))).collect());
            }
            Origin::File(file) => {
                return Ok((0..count).map(|_| copy(Origin::File(file.clone()))).collect());
            }
            Origin::Path(path) => {
                Box::new(File::open(path).map_err(|e| ErrorKind::Io(e).in_file(&name))?)
            }
            Origin::Reader(reader) => reader,
        };
        let mut bytes = Vec::new();
        let read = reader.take(MAX_WORKBOOK_BYTES as u64 + 1).read_to_end(&mut bytes);
        if read.map_err(|e| ErrorKind::Io(e).in_file(&name))? > MAX_WORKBOOK_BYTES {
            let (what, limit) = ("MiB for several sheets of a pipe", MAX_WORKBOOK_BYTES >> 20);
            return Err(ErrorKind::OverLimit { what, limit }.in_file(&name));
        }
        let bytes = Arc::<[u8]>::from(bytes);
        Ok((0..count).map(|_| copy(Origin::Reader(Box::new(Cursor::new(bytes.clone()))))).collect())
    }

    /// `member` chooses among the files of a zip archive.
    pub(crate) fn open(self, member: Option<&str>) -> Result<Stream, Error> {
        let Self { name, origin, read } = self;
        let failed = |error| ErrorKind::Io(error).in_file(&name);
        let counted = |file: Arc<File>| -> (Box<dyn Read + Send>, _) {
            let is_seekable = file.metadata().is_ok_and(|about| about.is_file());
            let file = Counted(file, read.clone());
            (Box::new(file.clone()), is_seekable.then_some(file))
        };
        let (reader, file) = match origin {
            Origin::Path(path) => counted(Arc::new(File::open(&path).map_err(failed)?)),
            Origin::File(mut file) => file.rewind().map(|()| counted(file)).map_err(failed)?,
            Origin::Reader(reader) => (reader, None),
        };
        let mut stream = Stream {
            name,
            compression: None,
            member: None,
            was_chosen: false,
            head: Vec::new(),
            reader,
        };
        stream.read_head()?;
        if let Some(compression) = compression::of(&stream.head) {
            let packed = Cursor::new(std::mem::take(&mut stream.head)).chain(stream.reader);
            stream.reader = compression.unpack(Box::new(packed));
            stream.compression = Some(compression);
            stream.read_head()?;
        }
        if stream.is_zip() {
            stream.unzip(file.filter(|_| stream.compression.is_none()), member)?;
        }
        Ok(stream)
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Input").field("name", &self.name).finish_non_exhaustive()
    }
}

#[derive(Clone)]
struct Counted(Arc<File>, Arc<AtomicU64>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&read| _ = self.1.fetch_add(read as u64, Relaxed))
    }
}

impl Seek for Counted {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}

/// An open input, unpacked. Its content is `head` followed by what [`Stream::append`] gives.
pub(crate) struct Stream {
    pub(crate) name: String,
    pub(crate) compression: Option<&'static compression::Compression>,
    /// The file of a zip archive that is being read, and whether the user named it.
    pub(crate) member: Option<String>,
    pub(crate) was_chosen: bool,
    pub(crate) head: Vec<u8>,
    reader: Box<dyn Read + Send>,
}

impl Stream {
    pub(crate) fn is_zip(&self) -> bool {
        self.head.starts_with(zip::MAGIC)
    }

    /// An archive's index is at its end, so one that is not a file is held in memory.
    fn unzip(&mut self, file: Option<Counted>, wanted: Option<&str>) -> Result<(), Error> {
        if let Some(mut file) = file {
            // A workbook is read on from here.
            let failed = |name: &str, error| ErrorKind::Io(error).in_file(name);
            let here = file.stream_position().map_err(|error| failed(&self.name, error))?;
            file.rewind().map_err(|error| failed(&self.name, error))?;
            if let Some(mut workbook) = self.enter(file, wanted)? {
                workbook
                    .seek(io::SeekFrom::Start(here))
                    .map_err(|error| failed(&self.name, error))?;
            }
            return Ok(());
        }
        let mut packed = std::mem::take(&mut self.head);
        if !self.append(&mut packed, MAX_WORKBOOK_BYTES)? {
            let (what, limit) = ("MiB for an archive that is not a file", MAX_WORKBOOK_BYTES >> 20);
            return Err(ErrorKind::OverLimit { what, limit }.in_file(&self.name));
        }
        if let Some(workbook) = self.enter(Cursor::new(packed), wanted)? {
            self.head = workbook.into_inner();
        }
        Ok(())
    }

    /// Moves to the archive's table. A workbook is given back.
    fn enter<A: Read + Seek + Send + 'static>(
        &mut self,
        mut archive: A,
        wanted: Option<&str>,
    ) -> Result<Option<A>, Error> {
        let found = Member::find(&mut archive, wanted).map_err(|kind| kind.in_file(&self.name))?;
        let Some(member) = found else { return Ok(Some(archive)) };
        let content = member.open(archive).map_err(|e| ErrorKind::Io(e).in_file(&self.name))?;
        self.reader = Box::new(content);
        (self.member, self.was_chosen) = (Some(member.name), member.was_chosen);
        self.read_head()?;
        Ok(None)
    }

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
        use io::ErrorKind::{FileTooLarge, InvalidData, InvalidInput, OutOfMemory, UnexpectedEof};
        let container = match (&self.member, self.compression) {
            (Some(_), _) => "zip archive",
            (None, Some(compression)) => compression.container,
            (None, None) => return ErrorKind::Io(error),
        };
        match error.kind() {
            FileTooLarge => ErrorKind::UnpacksTooFar,
            OutOfMemory => ErrorKind::OverLimit {
                what: "MiB for a compressor's window; unpack it first",
                limit: MAX_WINDOW_BYTES >> 20,
            },
            InvalidData | InvalidInput | UnexpectedEof => {
                ErrorKind::Damaged { container, cause: error.to_string() }
            }
            _ => ErrorKind::Io(error),
        }
    }
}
