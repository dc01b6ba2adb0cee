//! The file `invitations`, by which a name can be revoked. It only grows, and holds no secret.
//!
//! After its first line, each has a name, the ID invited under it, its expiry or `-`, and a checksum.
//! A comma and the name of a file in `terms` may follow the expiry. That file has its tables and quota.
//! It has a lock of its own, so that an invitation need not wait for a load.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};

use pir_protocol::internal::stored::Stored;
use pir_protocol::internal::{codec, disk, stored};
use pir_protocol::{FileError, Id, Problem, TableName};
use serde::{Deserialize, Serialize};

const KIND: &str = "invitations";
const FORMAT: u32 = 2;
/// More than any line takes.
const LINE_BYTES: u64 = 256;

pub(super) struct Ledger {
    folder: PathBuf,
}

/// What any number of invitations allow.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Terms {
    pub(super) tables: BTreeSet<TableName>,
    pub(super) quota: Option<NonZeroU64>,
}

impl Stored for Terms {
    const KIND: &str = "terms";
    const FORMAT: u32 = 3;
}

/// One line.
pub(super) struct Invited<'a> {
    pub(super) name: &'a str,
    pub(super) id: Id,
    pub(super) expires: Option<u64>,
    /// Release 0.2 kept none.
    pub(super) terms: Option<u64>,
}

impl Ledger {
    pub(super) fn of(home: &Path) -> Self {
        Self { folder: home.to_owned() }
    }

    /// Returns once they are on disk.
    pub(super) fn add<'a>(
        &self,
        invited: impl Iterator<Item = (&'a TableName, Id)>,
        expires: Option<u64>,
        terms: &Terms,
    ) -> Result<(), FileError> {
        let (path, number) =
            (self.folder.join(KIND), xxhash_rust::xxh3::xxh3_64(&codec::encode(terms)));
        if self.terms(number).is_none() {
            disk::create_folder(&self.folder.join(Terms::KIND))?;
            disk::save(&self.terms_path(number), terms)?;
        }
        let expires = expires.map_or("-".to_owned(), |end| end.to_string());
        let mut lines = String::from_iter(
            invited.map(|(name, id)| line(&format!("{name} {id} {expires},{number:016x}"))),
        );
        let mut append = || -> Result<bool, Problem> {
            let mut file = disk::private_file().read(true).create(true).open(&path)?;
            file.lock()?;
            let end = whole_lines(&mut file)?;
            match end {
                0 => lines.insert_str(0, &format!("pir {KIND} {FORMAT}\n")),
                _ => drop(entries(&file)?),
            }
            file.set_len(end)?;
            file.seek(SeekFrom::Start(end))?;
            file.write_all(lines.as_bytes())?;
            file.sync_data()?;
            Ok(end == 0)
        };
        let is_new = append().map_err(FileError::at(&path))?;
        if is_new { disk::sync_folder(&self.folder) } else { Ok(()) }
    }

    /// Unless their file is lost.
    pub(super) fn terms(&self, number: u64) -> Option<Terms> {
        disk::load(&self.terms_path(number)).ok().flatten()
    }

    fn terms_path(&self, number: u64) -> PathBuf {
        self.folder.join(Terms::KIND).join(format!("{number:016x}"))
    }

    /// Shows `each` every invitation, oldest first. Damage is an error only once it has seen all the
    /// sound lines.
    pub(super) fn each(&self, mut each: impl FnMut(Invited<'_>)) -> Result<(), FileError> {
        let path = self.folder.join(KIND);
        let mut search = || {
            let mut file = File::open(&path)?;
            file.lock_shared()?;
            let end = whole_lines(&mut file)?;
            if end == 0 {
                return Ok(());
            }
            let (mut lines, mut text, mut outcome) = (entries(&file)?, Vec::new(), Ok(()));
            let left = end.saturating_sub(lines.stream_position()?);
            let mut lines = lines.take(left);
            while lines.by_ref().take(LINE_BYTES).read_until(b'\n', &mut text)? > 0 {
                match parse(&text) {
                    Some([name, id, rest]) if let Ok(id) = id.parse() => {
                        let (expires, terms) = rest.split_once(',').unwrap_or((rest, ""));
                        let terms = u64::from_str_radix(terms, 16).ok();
                        each(Invited { name, id, expires: expires.parse().ok(), terms });
                    }
                    _ => outcome = Err(Problem::Damaged),
                }
                text.clear();
            }
            outcome
        };
        search()
            .map_err(FileError::at(&path))
            .or_else(|error| if error.is_missing() { Ok(()) } else { Err(error) })
    }
}

pub(crate) fn line(entry: &str) -> String {
    format!("{entry} {:08x}\n", xxhash_rust::xxh3::xxh3_64(entry.as_bytes()) as u32)
}

pub(crate) fn parse(text: &[u8]) -> Option<[&str; 3]> {
    let (entry, _) = str::from_utf8(text).ok()?.rsplit_once(' ')?;
    let words = Vec::from_iter(entry.split(' '));
    words.try_into().ok().filter(|_| line(entry).as_bytes() == text)
}

/// What follows the first line.
fn entries(mut file: &File) -> Result<BufReader<&File>, Problem> {
    file.rewind()?;
    let (mut lines, mut first) = (BufReader::new(file), Vec::new());
    lines.by_ref().take(LINE_BYTES).read_until(b'\n', &mut first)?;
    stored::after_first_line(&first, KIND, FORMAT)?;
    Ok(lines)
}

/// The length up to the last line end. Anything after it is of a write that a crash cut short,
/// whose invitations were never handed out.
fn whole_lines(file: &mut File) -> std::io::Result<u64> {
    let (mut end, mut tail) = (file.metadata()?.len(), Vec::new());
    while end > 0 {
        let start = file.seek(SeekFrom::Start(end.saturating_sub(LINE_BYTES)))?;
        tail.clear();
        Read::by_ref(file).take(end - start).read_to_end(&mut tail)?;
        if let Some(last) = tail.iter().rposition(|&byte| byte == b'\n') {
            return Ok(start + last as u64 + 1);
        }
        end = start;
    }
    Ok(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_write_is_passed_over_and_a_changed_name_is_noticed() {
        let home = tempfile::tempdir().unwrap();
        let (ledger, path) = (Ledger::of(home.path()), home.path().join(KIND));
        let (name, ids) = ("alice".parse().unwrap(), [Id::AUDIENCE, Id::SHARED_KEY]);
        let terms = Terms { tables: [].into(), quota: None };
        let add = |id| ledger.add([(&name, id)].into_iter(), Some(7), &terms).unwrap();
        let find = || {
            let mut found = Vec::new();
            let outcome =
                ledger.each(|one| found.extend((one.expires == Some(7)).then_some(one.id)));
            (found, outcome.is_ok())
        };
        add(ids[0]);
        let whole = std::fs::read(&path).unwrap();
        for len in 0..=whole.len() {
            std::fs::write(&path, [&whole[..len], &[0; 700][..len % 2 * 700]].concat()).unwrap();
            let kept = &ids[..usize::from(len == whole.len())];
            assert_eq!(find(), (kept.to_vec(), true));
            add(ids[1]);
            assert_eq!(find(), ([kept, &ids[1..]].concat(), true));
        }
        std::fs::write(&path, String::from_utf8(whole).unwrap().replace("alice", "alica")).unwrap();
        add(ids[1]);
        assert_eq!(find(), (vec![ids[1]], false));
    }
}
