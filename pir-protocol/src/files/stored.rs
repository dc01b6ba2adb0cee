//! The bytes of a stored file, with its kind, format and checksum.
//!
//! A file is the line `pir KIND FORMAT`, an encoded value, and the BLAKE3 hash of both.

use std::io;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use crate::values::codec;

/// A value that has a file of its own.
pub trait Stored: Serialize + DeserializeOwned {
    /// One word that tells its files from others.
    const KIND: &'static str;
    /// The format that this release writes and reads.
    const FORMAT: u32;
}

/// A file that could not be used.
#[derive(Debug, thiserror::Error)]
#[error("{path:?}: {problem}")]
#[non_exhaustive]
pub struct FileError {
    /// The file or folder.
    pub path: PathBuf,
    /// What is wrong with it.
    pub problem: Problem,
}

/// What is wrong with a file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Problem {
    /// The system would not read or write it.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// It does not start as a file of this kind does.
    #[error("this is not a pir {0} file")]
    OtherKind(&'static str),
    /// A later release wrote it.
    #[error("it has format {0}, which is newer than this release reads; upgrade this program")]
    Newer(u32),
    /// It is intact, but has something that a later release added to its format.
    #[error(
        "a later release wrote something in it that this one cannot read; upgrade this program"
    )]
    Extended,
    /// Its checksum or its content is wrong.
    #[error("it is damaged; restore it from a copy")]
    Damaged,
}

impl Problem {
    /// Whether the file is sound, and of a later release.
    pub fn is_newer(&self) -> bool {
        matches!(self, Self::Newer(_) | Self::Extended)
    }
}

impl FileError {
    /// Attaches `path` to a problem, for `map_err`.
    pub fn at<P: Into<Problem>>(path: &Path) -> impl FnOnce(P) -> Self {
        move |problem| Self { path: path.to_owned(), problem: problem.into() }
    }

    /// Whether the file does not exist.
    pub fn is_missing(&self) -> bool {
        matches!(&self.problem, Problem::Io(error) if error.kind() == io::ErrorKind::NotFound)
    }
}

/// The bytes of `value`'s file.
pub fn to_bytes<T: Stored>(value: &T) -> Zeroizing<Vec<u8>> {
    let line = format!("pir {} {}\n", T::KIND, T::FORMAT);
    let value = Zeroizing::new(codec::encode(value));
    let hash = blake3::Hasher::new().update(line.as_bytes()).update(&value).finalize();
    Zeroizing::new([line.as_bytes(), &value, hash.as_bytes()].concat())
}

/// The inverse of [`to_bytes`].
///
/// # Errors
/// If the bytes are of another kind or format, or damaged.
pub fn from_bytes<T: Stored>(bytes: &[u8]) -> Result<T, Problem> {
    let (checked, hash) = bytes.split_at(bytes.len().saturating_sub(blake3::OUT_LEN));
    after_first_line(bytes, T::KIND, T::FORMAT)?;
    if blake3::hash(checked) != *hash {
        return Err(Problem::Damaged);
    }
    codec::decode(after_first_line(checked, T::KIND, T::FORMAT)?).ok_or(Problem::Extended)
}

/// What follows the line `pir KIND FORMAT`.
///
/// # Errors
/// If the line is missing, or has another kind or format.
pub fn after_first_line<'a>(
    bytes: &'a [u8],
    kind: &'static str,
    format: u32,
) -> Result<&'a [u8], Problem> {
    let rest = bytes.strip_prefix(format!("pir {kind} ").as_bytes());
    let rest = rest.ok_or(Problem::OtherKind(kind))?;
    let end = rest.iter().position(u8::is_ascii_whitespace).ok_or(Problem::Damaged)?;
    match str::from_utf8(&rest[..end]).ok().and_then(|found| found.parse::<u32>().ok()) {
        Some(found) if found == format => Ok(&rest[end + 1..]),
        Some(found) if found > format => Err(Problem::Newer(found)),
        _ => Err(Problem::Damaged),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, Serialize, serde::Deserialize)]
    struct Note(u64);

    impl Stored for Note {
        const KIND: &str = "note";
        const FORMAT: u32 = 1;
    }

    #[test]
    fn any_flipped_bit_or_cut_is_noticed() {
        let bytes = to_bytes(&Note(300));
        assert!(bytes.starts_with(b"pir note 1\n\xfb\x2c\x01"));
        assert_eq!(from_bytes::<Note>(&bytes).unwrap(), Note(300));
        for bit in 0..8 * bytes.len() {
            let mut flipped = bytes.to_vec();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(from_bytes::<Note>(&flipped).is_err(), "bit {bit}");
            assert!(from_bytes::<Note>(&bytes[..bit / 8]).is_err(), "length {}", bit / 8);
        }
    }

    #[test]
    fn a_newer_format_is_told_from_damage() {
        let extended = b"pir note 1\n\x05\x07";
        let extended = [&extended[..], blake3::hash(extended).as_bytes()].concat();
        assert!(matches!(from_bytes::<Note>(&extended), Err(Problem::Extended)));
        assert!(matches!(from_bytes::<Note>(b"pir note 12\n"), Err(Problem::Newer(12))));
        assert!(matches!(from_bytes::<Note>(b"pir other 1\n"), Err(Problem::OtherKind("note"))));
    }
}
