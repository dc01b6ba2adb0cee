//! Files that survive a crash, private to their user, each with its kind, format and checksum.
//!
//! A file is the line `pir KIND FORMAT`, an encoded value, and the BLAKE3 hash of both.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use crate::codec;

/// Unfinished writes have names that start with this.
const TEMPORARY_PREFIX: &str = ".unfinished-";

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

/// Reads a value, if its file exists.
///
/// # Errors
/// If the file is unreadable, of another kind or format, or damaged.
pub fn load<T: Stored>(path: &Path) -> Result<Option<T>, FileError> {
    match read(path, 64 << 20).map(Zeroizing::new) {
        Ok(bytes) => from_bytes(&bytes).map(Some).map_err(FileError::at(path)),
        Err(error) if error.is_missing() => Ok(None),
        Err(error) => Err(error),
    }
}

/// Replaces a value's file, as [`write()`] does.
///
/// # Errors
/// If the write fails.
pub fn save<T: Stored>(path: &Path, value: &T) -> Result<(), FileError> {
    write(path, &to_bytes(value))
}

/// Reads a file of at most `limit` bytes.
///
/// # Errors
/// If it is unreadable or longer.
pub fn read(path: &Path, limit: usize) -> Result<Vec<u8>, FileError> {
    let attempt = || {
        let file = File::open(path)?;
        let mut bytes = Vec::with_capacity(file.metadata()?.len().min(limit as u64) as usize + 1);
        if file.take(limit as u64 + 1).read_to_end(&mut bytes)? > limit {
            return Err(io::Error::from(io::ErrorKind::FileTooLarge));
        }
        Ok(bytes)
    };
    attempt().map_err(FileError::at(path))
}

/// Replaces a file with one of mode 0600. After a crash it is whole, old or new.
///
/// # Errors
/// If the write fails.
pub fn write(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    let attempt = || {
        // The standard library opens and renames. On Windows, `tempfile`'s own rename fails on a
        // path past 260 characters, and while another process is reading the old file.
        let create = |path: &Path| private_file().create_new(true).open(path);
        let mut file =
            tempfile::Builder::new().prefix(TEMPORARY_PREFIX).make_in(parent(path), create)?;
        file.as_file_mut().write_all(bytes)?;
        file.as_file().sync_all()?;
        fs::rename(file.path(), path).map(|()| file.disable_cleanup(true))
    };
    attempt().map_err(FileError::at(path))?;
    sync_folder(parent(path))
}

/// Makes a folder of mode 0700, and any parents, so that they survive a crash.
///
/// # Errors
/// If it cannot be made.
pub fn create_folder(path: &Path) -> Result<(), FileError> {
    if path.is_dir() {
        return Ok(());
    }
    if !parent(path).exists() {
        create_folder(parent(path))?;
    }
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path).map_err(FileError::at(path))?;
    sync_folder(parent(path))
}

/// Removes a folder and all in it, if it exists.
///
/// # Errors
/// If something in it stays.
pub fn remove_folder(path: &Path) -> Result<(), FileError> {
    match fs::remove_dir_all(path).map_err(FileError::at(path)) {
        Err(error) if !error.is_missing() => Err(error),
        _ => Ok(()),
    }
}

/// Makes the names in a folder survive a crash.
///
/// # Errors
/// If the system cannot.
pub fn sync_folder(path: &Path) -> Result<(), FileError> {
    if cfg!(unix) {
        File::open(path).and_then(|folder| folder.sync_all()).map_err(FileError::at(path))?;
    }
    Ok(())
}

/// The entries of a folder whose names `parse` accepts. A missing folder has none.
///
/// # Errors
/// If the folder is unreadable.
pub fn list<T>(
    folder: &Path,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<Vec<(T, PathBuf)>, FileError> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let entries = match entries.map_err(FileError::at(folder)) {
        Err(error) if error.is_missing() => Vec::new(),
        entries => entries?,
    };
    let parsed = |entry: &fs::DirEntry| Some((parse(entry.file_name().to_str()?)?, entry.path()));
    Ok(entries.iter().filter_map(parsed).collect())
}

/// Takes the lock on a folder, unless another process has it. Dropping the file frees it.
///
/// # Errors
/// If the lock's file cannot be opened.
pub fn try_lock(folder: &Path) -> Result<Option<File>, FileError> {
    let path = folder.join("lock");
    let file = private_file().create(true).open(&path).map_err(FileError::at(&path))?;
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => return Ok(None),
        Err(TryLockError::Error(error)) => return Err(FileError::at(&path)(error)),
    }
    for ((), unfinished) in list(folder, |name| name.starts_with(TEMPORARY_PREFIX).then_some(()))? {
        // Left by a crash, and harmless if it stays.
        let _ = fs::remove_file(unfinished);
    }
    Ok(Some(file))
}

/// Options to write a file that, if they create it, has mode 0600.
pub fn private_file() -> fs::OpenOptions {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true);
    options
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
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
