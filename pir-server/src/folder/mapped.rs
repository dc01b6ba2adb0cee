//! A file of known length, mapped into memory, that is read only while it is whole.
//!
//! Reading a map past a cut in its file kills the process. No descriptor is kept to ask for the
//! file's length, as a server may have more shares than it may have open files. So a map is read
//! only while its path leads to the very file that was mapped, and is made afresh otherwise.

use std::fs::{self, File, Metadata};
use std::io;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use memmap2::Mmap;
use parking_lot::Mutex;
use pir_protocol::internal::stored::{FileError, Problem};

#[derive(Debug)]
pub(super) struct MappedFile {
    path: PathBuf,
    len: u64,
    latest: Mutex<Arc<View>>,
}

/// The bytes of a [`MappedFile`], for one pass.
#[derive(Debug)]
pub(super) struct View {
    map: Mmap,
    stamp: Stamp,
}

/// Differs once a file has been cut, written or replaced.
#[derive(Debug, PartialEq, Eq)]
struct Stamp {
    len: u64,
    modified: Option<SystemTime>,
    /// The map keeps its inode alive, so no other file can be given these numbers. Windows needs
    /// none, since it lets nobody cut a mapped file.
    #[cfg(unix)]
    device_and_inode: (u64, u64),
}

impl MappedFile {
    pub(super) fn open(path: PathBuf, len: u64) -> Result<Self, FileError> {
        let view = View::new(&path, len).map_err(FileError::at(&path))?;
        Ok(Self { path, len, latest: Mutex::new(Arc::new(view)) })
    }

    /// The file that is now at the path, if it has the right length.
    pub(super) fn view(&self) -> Result<Arc<View>, FileError> {
        let mut latest = self.latest.lock();
        if self.check(&latest).is_err() {
            *latest = Arc::new(View::new(&self.path, self.len).map_err(FileError::at(&self.path))?);
        }
        Ok(latest.clone())
    }

    /// Fails if the file has changed since `view` was made, so that what was read may be wrong.
    pub(super) fn check(&self, view: &View) -> Result<(), FileError> {
        let metadata = fs::metadata(&self.path).map_err(FileError::at(&self.path))?;
        if Stamp::of(&metadata) != view.stamp {
            return Err(FileError::at(&self.path)(Problem::Damaged));
        }
        Ok(())
    }
}

impl View {
    fn new(path: &Path, len: u64) -> Result<Self, Problem> {
        let file = File::open(path)?;
        let (stamp, map) = (Stamp::of(&file.metadata()?), map(&file)?);
        if stamp.len != len || map.len() as u64 != len {
            return Err(Problem::Damaged);
        }
        Ok(Self { map, stamp })
    }
}

impl Deref for View {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.map
    }
}

impl Stamp {
    fn of(metadata: &Metadata) -> Self {
        #[cfg(unix)]
        use std::os::unix::fs::MetadataExt;
        Self {
            len: metadata.len(),
            modified: metadata.modified().ok(),
            #[cfg(unix)]
            device_and_inode: (metadata.dev(), metadata.ino()),
        }
    }
}

#[allow(unsafe_code, reason = "the memory map")]
fn map(file: &File) -> io::Result<Mmap> {
    // SAFETY: a share is never written once it has its final name, and the folder's lock keeps
    // other servers out. If something else changes it all the same, any bytes are valid input
    // to the kernels. A cut during a pass can still end the process, with SIGBUS.
    let map = unsafe { Mmap::map(file) }?;
    #[cfg(target_os = "linux")]
    {
        // Only a hint, so that what has to come from the disk comes in huge pages too.
        let _ = map.advise(memmap2::Advice::HugePage);
    }
    Ok(map)
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_change_during_a_pass_is_noticed_after_it() {
        let folder = tempfile::tempdir().unwrap();
        let (path, copy) = (folder.path().join("share"), folder.path().join("copy"));
        let open = |path| File::options().write(true).open(path).unwrap();
        let write = |path, modified| {
            fs::write(path, b"whole").unwrap();
            open(path).set_modified(modified).unwrap();
        };
        let (first, later) = (SystemTime::UNIX_EPOCH, SystemTime::now());
        // Each leaves all of the stamp but one part as it was.
        let changes: [&dyn Fn(); 3] = [
            &|| open(&path).set_len(4).and_then(|()| open(&path).set_modified(first)).unwrap(),
            &|| write(&path, later),
            &|| {
                write(&copy, first);
                fs::rename(&copy, &path).unwrap();
            },
        ];
        for (index, change) in changes.into_iter().enumerate() {
            write(&path, first);
            let file = MappedFile::open(path.clone(), 5).unwrap();
            let view = file.view().unwrap();
            file.check(&view).unwrap();
            change();
            assert!(file.check(&view).is_err(), "change {index}");
        }
    }
}
