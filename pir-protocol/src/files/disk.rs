//! Files that survive a crash, and are private to their user.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use crate::files::stored::{FileError, Stored, from_bytes, to_bytes};

/// Unfinished writes have names that start with this.
const TEMPORARY_PREFIX: &str = ".unfinished-";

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

/// The room that is left on the disk of `folder`, where the system tells it.
pub fn free_bytes(folder: &Path) -> Option<u64> {
    #[cfg(unix)]
    let free = rustix::fs::statvfs(folder).ok().filter(|disk| disk.f_blocks > 0);
    #[cfg(unix)]
    return free.map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize));
    #[cfg(not(unix))]
    folder.exists().then_some(u64::MAX)
}

/// Asks the system to drop a file's synced bytes from `start` on from its cache.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables, reason = "only Linux has the hint"))]
pub fn uncache(file: &File, start: u64) {
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fadvise(file, start, None, rustix::fs::Advice::DontNeed);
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
