//! Sorts records by their place, in bounded memory. Equal places keep their order.
//!
//! What does not fit is sorted a run at a time into a scratch file, and the runs are merged as
//! they are read. Each run has its places and lengths apart, so that they can be read alone.

mod arena;
mod spill;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;

use arena::{Arena, Span};
use msvc_core::SecretBytes;
use pir_protocol::FileError;
use pir_protocol::internal::disk;
use pir_reader::Usage;
use pir_reader::internal::place::Place;
use rayon::prelude::*;
use spill::{Spill, Stream};
use zeroize::Zeroizing;

use crate::Error;

/// An update holds up to three sorts at once, and one of them may also be writing a run.
const RUN_BYTES: usize = 96 << 20;
/// A hash and a length in a run on disk. Any code follows them, as it stands in the arena.
const ENTRY_BYTES: usize = 12;

/// What a merge gives of the records that remain.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Order {
    /// As columns are to have them: sealed if the table is encrypted, and else as for `Place`.
    Stored,
    /// Plain, by the places of their keys.
    Place,
    /// Plain, and each record once, however many entries it has.
    Row,
}

pub(crate) struct Sorter {
    runs: Runs,
    run_bytes: usize,
    /// The run before the last, which a thread writes while the last one fills.
    writing: Option<JoinHandle<Result<Runs, FileError>>>,
    /// The memory that the last run takes.
    held: usize,
    /// How many bytes have come, and how many are thought to come in all.
    bytes: u64,
    expected: u64,
}

/// All that was put into a [`Sorter`]. It can be read any number of times.
#[derive(Clone)]
pub(crate) struct Sorted(Arc<Runs>);

struct Runs {
    folder: PathBuf,
    spilled: Vec<Run>,
    /// Whether places have codes. In the arena, each then precedes its record, after its length.
    has_codes: bool,
    /// The last run stays in memory.
    arena: Arena,
    entries: Vec<(u64, Span)>,
}

struct Run {
    spill: Arc<Spill>,
    count: usize,
    entries: Range<u64>,
    records: Range<u64>,
}

impl Sorter {
    /// `folder` is for the scratch file, if one is needed.
    pub(crate) fn new(folder: &Path, has_codes: bool) -> Self {
        let runs = Runs::new(folder, has_codes);
        Self { runs, run_bytes: RUN_BYTES, writing: None, held: 0, bytes: 0, expected: 0 }
    }

    /// Says how many bytes will come in all, so that a disk that is too small is noticed early.
    pub(crate) fn expect(&mut self, bytes: u64) {
        self.expected = bytes;
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Adds a record, whose parts are laid end to end.
    pub(crate) fn push(&mut self, place: &Place, parts: &[&[u8]]) -> Result<(), Error> {
        if self.held >= self.run_bytes {
            self.spill()?;
        }
        let code = [&(place.code.len() as u16).to_le_bytes()[..], &place.code];
        let code = if self.runs.has_codes { &code[..] } else { &[] };
        let span = self.runs.arena.push(code.iter().chain(parts).copied());
        self.runs.entries.push((place.hash, span));
        // Twice, since the list doubles as it grows.
        self.held += span.len() + 2 * size_of::<(u64, Span)>();
        self.bytes += self.runs.record(span).len() as u64;
        Ok(())
    }

    /// Shows `each` the hash and the length of every record so far, in no order.
    pub(crate) fn each_size(&mut self, mut each: impl FnMut(u64, usize)) -> Result<(), Error> {
        self.wait()?;
        for run in &self.runs.spilled {
            let mut entries = Stream::new(run.spill.clone(), run.entries.clone());
            for _ in 0..run.count {
                let (place, len) = self.runs.read_entry(&mut entries)?;
                each(place.hash, len);
            }
        }
        self.runs.entries.iter().for_each(|&(hash, span)| each(hash, self.runs.record(span).len()));
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<Sorted, Error> {
        self.runs.sort();
        self.wait()?;
        Ok(Sorted(Arc::new(self.runs)))
    }

    fn spill(&mut self) -> Result<(), Error> {
        self.runs.sort();
        let mut full = self.wait()?;
        let runs = &mut self.runs;
        let spill = match runs.spilled.first() {
            Some(run) => run.spill.clone(),
            None => {
                let with_entries =
                    runs.entries.iter().map(|(_, span)| span.len() + ENTRY_BYTES).sum::<usize>()
                        as f64
                        / self.bytes as f64;
                let needed = (self.expected.max(self.bytes) as f64 * with_entries) as u64;
                if let Some(free) = disk::free_bytes(&runs.folder).filter(|&free| free < needed) {
                    return Err(
                        Usage::DiskTooSmall { folder: runs.folder.clone(), needed, free }.into()
                    );
                }
                Spill::create(&runs.folder).map_err(runs.failed())?
            }
        };
        std::mem::swap(&mut runs.arena, &mut full.arena);
        std::mem::swap(&mut runs.entries, &mut full.entries);
        let thread = std::thread::Builder::new().spawn(move || full.write(spill));
        self.writing = Some(thread.map_err(runs.failed())?);
        self.held = 0;
        Ok(())
    }

    /// Takes over any run that is being written, and gives empty memory for another.
    fn wait(&mut self) -> Result<Runs, FileError> {
        let Some(thread) = self.writing.take() else {
            return Ok(Runs::new(&self.runs.folder, self.runs.has_codes));
        };
        let mut written = thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        self.runs.spilled.append(&mut written.spilled);
        Ok(written)
    }
}

impl Runs {
    fn new(folder: &Path, has_codes: bool) -> Self {
        let (spilled, arena, entries) = Default::default();
        Self { folder: folder.to_owned(), spilled, has_codes, arena, entries }
    }

    /// Moves the run in memory, which must be sorted, to the disk.
    fn write(mut self, spill: Arc<Spill>) -> Result<Self, FileError> {
        let entries = self.entries.iter().map(|&(hash, span)| {
            let (mut entry, (code, record)) = ([0; ENTRY_BYTES], self.split(span));
            entry[..8].copy_from_slice(&hash.to_le_bytes());
            entry[8..].copy_from_slice(&(record.len() as u32).to_le_bytes());
            (entry, code)
        });
        let entries = spill.append(entries).map_err(self.failed())?;
        let records = spill.append(self.entries.iter().map(|&(_, span)| ([], self.record(span))));
        let records = records.map_err(self.failed())?;
        self.spilled.push(Run { spill, count: self.entries.len(), entries, records });
        self.entries.clear();
        self.arena.clear();
        Ok(self)
    }

    fn sort(&mut self) {
        let mut entries = std::mem::take(&mut self.entries);
        match self.has_codes {
            true => entries.par_sort_unstable_by_key(|&entry| (self.code(entry.1), entry)),
            false => entries.par_sort_unstable(),
        }
        self.entries = entries;
    }

    /// Any code, with its length, and the record.
    #[inline]
    fn split(&self, span: Span) -> (&[u8], &[u8]) {
        let bytes = self.arena.get(span);
        let code = || 2 + usize::from(u16::from_le_bytes([bytes[0], bytes[1]]));
        bytes.split_at(if self.has_codes { code() } else { 0 })
    }

    #[inline]
    fn code(&self, span: Span) -> &[u8] {
        self.split(span).0.get(2..).unwrap_or_default()
    }

    #[inline]
    fn record(&self, span: Span) -> &[u8] {
        self.split(span).1
    }

    #[inline]
    fn read_entry(&self, entries: &mut Stream) -> Result<(Place, usize), FileError> {
        let mut read = |bytes: &mut [u8]| entries.read(bytes).map_err(self.failed());
        let (mut hash, mut len, mut code) = ([0; 8], [0; 4], Vec::new());
        read(&mut hash)?;
        read(&mut len)?;
        if self.has_codes {
            let mut len = [0; 2];
            read(&mut len)?;
            code = vec![0; u16::from_le_bytes(len).into()];
            read(&mut code)?;
        }
        let place = Place { code: code.into(), hash: u64::from_le_bytes(hash) };
        Ok((place, u32::from_le_bytes(len) as usize))
    }

    fn failed(&self) -> impl FnOnce(std::io::Error) -> FileError {
        FileError::at(&self.folder)
    }
}

impl Sorted {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.entries.is_empty()
    }

    pub(crate) fn cursor(&self) -> Result<Cursor, Error> {
        let open = |run: &Run| {
            let [entries, records] =
                [&run.entries, &run.records].map(|at| Stream::new(run.spill.clone(), at.clone()));
            (run.count, entries, records)
        };
        let spilled = self.0.spilled.iter().map(open).collect();
        let (heads, record) = Default::default();
        let mut cursor = Cursor { runs: self.0.clone(), spilled, in_memory: 0, heads, record };
        for run in 0..=self.0.spilled.len() {
            let head = cursor.advance(run)?;
            cursor.heads.extend(head);
        }
        Ok(cursor)
    }
}

/// A record's place, its run and its length.
type Head = Reverse<(Place, usize, usize)>;

/// Goes through the records in order. One cursor either reads them or only measures them.
pub(crate) struct Cursor {
    runs: Arc<Runs>,
    /// For each run on disk: how many entries are left, those, and the records.
    spilled: Vec<(usize, Stream, Stream)>,
    /// How many entries of the last run have been a head.
    in_memory: usize,
    heads: BinaryHeap<Head>,
    record: SecretBytes,
}

impl Cursor {
    /// The place of the next record.
    #[inline]
    pub(crate) fn peek(&self) -> Option<&Place> {
        self.heads.peek().map(|Reverse((place, ..))| place)
    }

    /// The place and the length of the next record.
    #[inline]
    pub(crate) fn measure(&mut self) -> Result<Option<(Place, usize)>, Error> {
        let Some(&Reverse((_, run, _))) = self.heads.peek() else { return Ok(None) };
        let head = match self.advance(run)? {
            Some(next) => self.heads.peek_mut().map(|mut head| std::mem::replace(&mut *head, next)),
            None => self.heads.pop(),
        };
        Ok(head.map(|Reverse((place, _, len))| (place, len)))
    }

    /// The next record, with its place.
    #[inline]
    pub(crate) fn read(&mut self) -> Result<Option<(Place, &[u8])>, Error> {
        let Some(&Reverse((_, run, _))) = self.heads.peek() else { return Ok(None) };
        let in_memory = self.in_memory;
        let Some((place, len)) = self.measure()? else { return Ok(None) };
        let Some((_, _, records)) = self.spilled.get_mut(run) else {
            return Ok(Some((place, self.runs.record(self.runs.entries[in_memory - 1].1))));
        };
        if self.record.len() < len {
            self.record = SecretBytes::zeroed(len.next_power_of_two());
        }
        records.read(&mut self.record[..len]).map_err(self.runs.failed())?;
        Ok(Some((place, &self.record[..len])))
    }

    /// Replaces `group` with the next records, as far as they have this place.
    pub(crate) fn read_group(
        &mut self,
        place: &Place,
        group: &mut Zeroizing<Vec<u8>>,
    ) -> Result<(), Error> {
        group.clear();
        while self.peek() == Some(place)
            && let Some((_, record)) = self.read()?
        {
            group.extend_from_slice(record);
        }
        Ok(())
    }

    #[inline]
    fn advance(&mut self, run: usize) -> Result<Option<Head>, Error> {
        let entry = match self.spilled.get_mut(run) {
            Some((0, ..)) => None,
            Some((left, entries, _)) => {
                *left -= 1;
                Some(self.runs.read_entry(entries)?)
            }
            None => {
                self.in_memory += 1;
                self.runs.entries.get(self.in_memory - 1).map(|&(hash, span)| {
                    (
                        Place { code: self.runs.code(span).into(), hash },
                        self.runs.record(span).len(),
                    )
                })
            }
        };
        Ok(entry.map(|(place, len)| Reverse((place, run, len))))
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Seek, Write};

    use rand::{RngExt, SeedableRng};

    use super::*;

    const MARK: &[u8] = b"a record that must not be readable";

    /// Records of every size around a chunk's, in runs of about 1 MB, and the same in order.
    fn sorted(folder: &Path, has_codes: bool) -> (Sorted, Vec<(Place, Vec<u8>)>) {
        let mut rng = rand::rngs::StdRng::seed_from_u64(1);
        let mut sorter = Sorter { run_bytes: 1 << 20, ..Sorter::new(folder, has_codes) };
        let mut plain = Vec::new();
        for index in 0..5000u32 {
            let repeats = if index % 500 == 0 { 9000 } else { rng.random_range(0..30) };
            let code = rng.random_range(0..90u8).to_string().repeat(has_codes.into());
            let place = Place { code: code.as_bytes().into(), hash: rng.random_range(0..70) };
            let record = [&index.to_le_bytes()[..], &MARK.repeat(repeats)].concat();
            sorter.push(&place, &[&record[..2], &record[2..]]).unwrap();
            plain.push((place, record));
        }
        let mut bytes = 0;
        sorter.each_size(|_, len| bytes += len as u64).unwrap();
        assert!(sorter.runs.spilled.len() > 3 && bytes == sorter.bytes());
        plain.sort_by_key(|(place, _)| place.clone());
        (sorter.finish().unwrap(), plain)
    }

    #[test]
    fn runs_on_disk_merge_as_a_stable_sort_would() {
        for has_codes in [false, true] {
            let (sorted, plain) = sorted(tempfile::tempdir().unwrap().path(), has_codes);
            let (mut reading, mut measuring) = (sorted.cursor().unwrap(), sorted.cursor().unwrap());
            for (place, record) in &plain {
                assert!(reading.read().unwrap() == Some((place.clone(), &record[..])));
                assert!(measuring.measure().unwrap() == Some((place.clone(), record.len())));
            }
            assert!(reading.peek().is_none() && measuring.measure().unwrap().is_none());
        }
    }

    #[test]
    fn the_scratch_file_has_no_name_and_no_readable_record_and_a_change_is_noticed() {
        let folder = tempfile::tempdir().unwrap();
        let (sorted, _) = sorted(folder.path(), false);
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
        let (mut file, mut bytes) = (sorted.0.spilled[0].spill.file.lock().unwrap(), Vec::new());
        file.rewind().and_then(|()| file.read_to_end(&mut bytes)).unwrap();
        assert!(bytes.len() > 3 << 20 && !bytes.windows(8).any(|some| some == &MARK[..8]));
        file.rewind().and_then(|()| file.write_all(&[!bytes[0]])).unwrap();
        drop(file);
        assert!(sorted.cursor().err().unwrap().to_string().contains("has changed"));
    }

    #[test]
    fn a_run_that_cannot_be_written_fails_the_sort() {
        let mut sorter = Sorter { run_bytes: 1, ..Sorter::new(&std::env::temp_dir(), false) };
        (0..2).for_each(|hash| sorter.push(&Place::at(hash), &[MARK]).unwrap());
        sorter.wait().unwrap();
        let read_only = std::fs::File::open(std::env::current_exe().unwrap()).unwrap();
        *sorter.runs.spilled[0].spill.file.lock().unwrap() = read_only;
        sorter.push(&Place::at(2), &[MARK]).unwrap();
        assert!(sorter.finish().is_err());
    }

    #[test]
    fn the_run_that_is_being_written_is_not_lost_at_the_end() {
        let mut sorter = Sorter { run_bytes: 1, ..Sorter::new(&std::env::temp_dir(), false) };
        [2, 0, 1].iter().for_each(|&hash| sorter.push(&Place::at(hash), &[MARK]).unwrap());
        let mut cursor = sorter.finish().unwrap().cursor().unwrap();
        let hashes = std::iter::from_fn(|| cursor.measure().unwrap()).map(|(place, _)| place.hash);
        assert_eq!(Vec::from_iter(hashes), [0, 1, 2]);
    }

    #[test]
    #[cfg(unix)]
    fn a_disk_that_is_too_small_is_noticed_before_anything_is_written() {
        let mut sorter = Sorter { run_bytes: 1, ..Sorter::new(&std::env::temp_dir(), false) };
        sorter.expect(1 << 58);
        sorter.push(&Place::at(0), &[MARK]).unwrap();
        assert!(matches!(
            sorter.push(&Place::at(0), &[MARK]),
            Err(Error::Usage(Usage::DiskTooSmall { .. }))
        ));
    }
}
