//! Unpacks gzip, xz and Zstandard within the allowance, however many streams a file has end to end.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;
use lzma_rust2::XzReader;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use crate::limits::{MAX_WINDOW_BYTES, unpack_allowance};

/// The `Take` serves only to count the bytes.
type Packed = io::Take<BufReader<Box<dyn Read + Send>>>;

pub(crate) struct Compression {
    pub(crate) name: &'static str,
    pub(super) container: &'static str,
    has_magic: fn(&[u8]) -> bool,
    open: fn(Packed) -> Box<dyn Unpacker>,
}

static COMPRESSIONS: [Compression; 3] = [
    Compression {
        name: "gzip",
        container: "gzip file",
        has_magic: |head| head.starts_with(b"\x1f\x8b"),
        open: |packed| Box::new(Gzip(Some(GzDecoder::new(packed)))),
    },
    Compression {
        name: "xz",
        container: "xz file",
        has_magic: |head| head.starts_with(b"\xfd7zXZ\0"),
        open: |packed| {
            Box::new(XzReader::new_mem_limit(packed, true, (MAX_WINDOW_BYTES >> 10) as u32))
        },
    },
    Compression {
        name: "Zstandard",
        container: "Zstandard file",
        // The second is that of a frame to be skipped, with which a parallel packer starts.
        has_magic: |head| {
            matches!(head, [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..0x60, 0x2a, 0x4d, 0x18, ..])
        },
        open: |packed| {
            Box::new(Zstandard { packed, frame: FrameDecoder::new(), is_in_frame: false })
        },
    },
];

pub(super) fn of(head: &[u8]) -> Option<&'static Compression> {
    COMPRESSIONS.iter().find(|one| (one.has_magic)(head))
}

impl Compression {
    pub(super) fn unpack(&self, packed: Box<dyn Read + Send>) -> Box<dyn Read + Send> {
        let unpacker = (self.open)(BufReader::with_capacity(32 << 10, packed).take(u64::MAX));
        Box::new(Allowed { unpacker, unpacked: 0 })
    }
}

trait Unpacker: Read + Send {
    fn packed(&self) -> Option<&Packed>;
}

struct Allowed {
    unpacker: Box<dyn Unpacker>,
    unpacked: u64,
}

impl Read for Allowed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = if buffer.is_empty() { 0 } else { self.unpacker.read(buffer)? };
        self.unpacked += read as u64;
        let allowance = |packed: &Packed| unpack_allowance(u64::MAX - packed.limit());
        match self.unpacker.packed().is_some_and(|packed| self.unpacked > allowance(packed)) {
            true => Err(io::ErrorKind::FileTooLarge.into()),
            false => Ok(read),
        }
    }
}

impl Unpacker for XzReader<Packed> {
    fn packed(&self) -> Option<&Packed> {
        Some(self.inner())
    }
}

/// The member that is being read.
struct Gzip(Option<GzDecoder<Packed>>);

impl Unpacker for Gzip {
    fn packed(&self) -> Option<&Packed> {
        self.0.as_ref().map(GzDecoder::get_ref)
    }
}

impl Read for Gzip {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let read = member.read(buffer)?;
            if read > 0 {
                return Ok(read);
            }
            let has_more = skip_zeros(member.get_mut())?;
            let ended = self.0.take().filter(|_| has_more);
            self.0 = ended.map(|ended| GzDecoder::new(ended.into_inner()));
        }
        Ok(0)
    }
}

/// The crate's own reader stops after one frame, and does not compare its checksum.
struct Zstandard {
    packed: Packed,
    frame: FrameDecoder,
    is_in_frame: bool,
}

impl Unpacker for Zstandard {
    fn packed(&self) -> Option<&Packed> {
        Some(&self.packed)
    }
}

impl Read for Zstandard {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if !self.is_in_frame {
                if !skip_zeros(&mut self.packed)? {
                    return Ok(0);
                }
                self.start_frame()?;
            } else if self.frame.can_collect() > 0 {
                return self.frame.read(buffer);
            } else if !self.frame.is_finished() {
                let one = BlockDecodingStrategy::UptoBlocks(1);
                self.frame.decode_blocks(&mut self.packed, one).map_err(damaged)?;
            } else {
                let (stored, own) =
                    (self.frame.get_checksum_from_data(), self.frame.get_calculated_checksum());
                if stored.is_some() && stored != own {
                    return Err(damaged("wrong checksum"));
                }
                self.is_in_frame = false;
            }
        }
    }
}

impl Zstandard {
    fn start_frame(&mut self) -> io::Result<()> {
        use FrameDecoderError::{ReadFrameHeaderError as Header, WindowSizeTooBig};
        self.frame.set_max_window_size(MAX_WINDOW_BYTES as u64);
        match self.frame.reset(&mut self.packed) {
            Ok(()) => self.is_in_frame = true,
            Err(Header(ReadFrameHeaderError::SkipFrame { length, .. })) => {
                let mut skipped = self.packed.by_ref().take(length.into());
                if io::copy(&mut skipped, &mut io::sink())? < length.into() {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
            }
            Err(WindowSizeTooBig { .. }) => return Err(io::ErrorKind::OutOfMemory.into()),
            Err(error) => return Err(damaged(error)),
        }
        Ok(())
    }
}

fn damaged(cause: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.to_string())
}

/// Skips the zeros with which tapes and some servers fill a last block, and tells whether anything
/// follows them.
fn skip_zeros(packed: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let rest = packed.fill_buf()?;
        let zeros = rest.iter().take_while(|&&byte| byte == 0).count();
        if zeros == 0 {
            return Ok(!rest.is_empty());
        }
        packed.consume(zeros);
    }
}
