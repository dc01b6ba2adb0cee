//! The files of a folder that may be tables.

use std::path::{Path, PathBuf};

use crate::limits::{MAX_FOLDER_DEPTH, MAX_FOLDER_FILES};
use crate::{Error, ErrorKind};

/// Files that publishers put beside a table, by how their names start or end.
const NOTES: [&str; 7] = ["readme", "read_me", "licen", "copyright", "notice", "changelog", "."];
const TABLES: [&str; 5] = [".csv", ".tsv", ".json", ".xlsx", ".xml"];
const DOCUMENTS: [&str; 7] = [".pdf", ".md", ".html", ".docx", ".md5", ".sha256", ".asc"];

/// Each list is in the order of the paths, and has those of the folders inside too.
#[derive(Default)]
pub(crate) struct Listing {
    pub(crate) files: Vec<PathBuf>,
    /// What is left out, apart from hidden files.
    pub(crate) notes: Vec<PathBuf>,
}

impl Listing {
    pub(super) fn of(folder: &Path) -> Result<Self, Error> {
        let mut listing = Self::default();
        listing.add(folder, 0)?;
        listing.files.sort_unstable();
        listing.notes.sort_unstable();
        Ok(listing)
    }

    fn add(&mut self, folder: &Path, depth: usize) -> Result<(), Error> {
        let fail = |kind: ErrorKind| kind.in_file(&folder.display().to_string());
        if depth > MAX_FOLDER_DEPTH {
            return Err(fail(ErrorKind::OverLimit {
                what: "folders in folders",
                limit: MAX_FOLDER_DEPTH,
            }));
        }
        for entry in folder.read_dir().map_err(ErrorKind::Io).map_err(fail)? {
            let entry = entry.map_err(ErrorKind::Io).map_err(fail)?;
            let (name, path) = (entry.file_name(), entry.path());
            let is_file = entry.file_type().is_ok_and(|kind| kind.is_file());
            match &name.to_string_lossy()[..] {
                name if name.starts_with('.') => {}
                _ if !is_file && path.is_dir() => self.add(&path, depth + 1)?,
                name if is_a_note(name) => self.notes.push(path),
                _ => self.files.push(path),
            }
            if self.files.len() + self.notes.len() > MAX_FOLDER_FILES {
                return Err(fail(ErrorKind::OverLimit { what: "files", limit: MAX_FOLDER_FILES }));
            }
        }
        Ok(())
    }
}

pub(super) fn is_a_note(name: &str) -> bool {
    let name = name.to_lowercase();
    let is_table = !name.starts_with('.') && TABLES.iter().any(|end| name.ends_with(end));
    let is_named_so = NOTES.iter().any(|start| name.starts_with(start));
    !is_table && (is_named_so || DOCUMENTS.iter().any(|end| name.ends_with(end)))
}
