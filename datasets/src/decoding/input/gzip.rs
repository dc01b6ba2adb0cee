//! Unpacks gzip within the allowance, member after member.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;

use crate::limits::unpack_allowance;

pub(super) const MAGIC: [u8; 2] = [0x1f, 0x8b];

/// The `Take` serves only to count the packed bytes.
pub(super) struct Gunzip<R> {
    member: Option<GzDecoder<io::Take<BufReader<R>>>>,
    unpacked: u64,
}

impl<R: Read> Gunzip<R> {
    pub(super) fn new(packed: R) -> Self {
        let packed = BufReader::with_capacity(32 << 10, packed).take(u64::MAX);
        Self { member: Some(GzDecoder::new(packed)), unpacked: 0 }
    }
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = self.member.as_mut().filter(|_| !buffer.is_empty()) {
            let read = member.read(buffer)?;
            self.unpacked += read as u64;
            if self.unpacked > unpack_allowance(u64::MAX - member.get_ref().limit()) {
                return Err(io::ErrorKind::FileTooLarge.into());
            }
            if read > 0 {
                return Ok(read);
            }
            let has_more = skip_zeros(member.get_mut())?;
            let ended = self.member.take().filter(|_| has_more);
            self.member = ended.map(|ended| GzDecoder::new(ended.into_inner()));
        }
        Ok(0)
    }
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
