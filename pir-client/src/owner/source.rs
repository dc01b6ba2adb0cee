//! The folder `sources/TABLE`: how a table's source is read, and a sealed copy of its records.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use data_encoding::HEXLOWER;
use pir_datasets::ReadOptions;
use pir_protocol::internal::stored::{FileError, Stored};
use pir_protocol::internal::{Secret, disk};
use pir_protocol::{TableName, Version};
use pir_reader::internal::encoding::Encoded;
use pir_reader::internal::table::Layout;
use pir_reader::internal::{Envelope, KEY_BYTES};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::Owner;
use crate::Error;
use crate::sort::{Sorted, Sorter};
use crate::update::change::Table;
use crate::update::compare::TableState;

const COPY_HEAD: &[u8] = b"pir copy 3\n";
/// A chunk ends with the first record that takes it past this.
const CHUNK_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(super) struct Source {
    folder: PathBuf,
    table: TableName,
    secret: Secret,
}

/// The file `source-LOAD`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Notes {
    /// The load that they are of. Another copy of the home may have loaded the name since.
    pub(super) load: [u8; 32],
    pub(super) reading: Reading,
    pub(super) max_shrink: Option<u8>,
    pub(super) applied: Option<Applied>,
}

impl Stored for Notes {
    const KIND: &str = "source";
    const FORMAT: u32 = 3;
}

/// A version that a sync has found or made equal to its source.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Applied {
    pub(super) version: Version,
    pub(super) digest: [u8; 16],
    pub(super) mark: Vec<u8>,
}

/// [`ReadOptions`] as they are stored.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Reading {
    /// Its name, and whether tabs are preferred.
    format: Option<(String, bool)>,
    encoding: Option<String>,
    delimiter: Option<u8>,
    columns: Option<usize>,
    comments: Option<Vec<String>>,
    sheets: Option<Vec<String>>,
    column_names: Option<Vec<String>>,
    has_header: Option<bool>,
    skip_bad_rows: bool,
}

impl Owner {
    pub(super) fn source(&self, table: &TableName) -> Source {
        let folder = self.home.folder().join("sources").join(table.to_file_name());
        let secret = self.identity.secret().derive_for("pir 3 copy", table.as_str().as_bytes());
        Source { folder, table: table.clone(), secret }
    }
}

impl Source {
    pub(super) fn create(&self) -> Result<&Path, FileError> {
        disk::create_folder(&self.folder).map(|()| &*self.folder)
    }

    /// Those of this load of the table, or else blank ones.
    pub(super) fn notes(&self, layout: &Layout) -> Result<Notes, FileError> {
        let blank = Notes::new(layout, &ReadOptions::default());
        Ok(disk::load(&self.folder.join(blank.file_name()))?.unwrap_or(blank))
    }

    pub(super) fn save(&self, notes: &Notes) -> Result<(), FileError> {
        disk::save(&self.create()?.join(notes.file_name()), notes)
    }

    /// Saves the notes of a load to come, unless they are blank or a sync has made its own.
    pub(super) fn prepare(&self, notes: &Notes) -> Result<(), FileError> {
        let is_saved = self.folder.join(notes.file_name()).exists();
        if is_saved || notes.reading == Reading::default() { Ok(()) } else { self.save(notes) }
    }

    /// For when the name has been loaded, with the notes of that load if it is a table's, or dropped.
    pub(super) fn clear_but(&self, notes: Option<&Notes>) -> Result<(), FileError> {
        // The lock stays, since a sync may hold it.
        let kept = notes.map(Notes::file_name);
        let is_stale = |name: &str| name != "lock" && Some(name) != kept.as_deref();
        for ((), path) in disk::list(&self.folder, |name| is_stale(name).then_some(()))? {
            std::fs::remove_file(&path).map_err(FileError::at(&path))?;
        }
        Ok(())
    }

    pub(super) fn has_copy(&self) -> bool {
        self.folder.join("copy").exists()
    }

    /// The table's records, if the copy is whole and has just those.
    pub(super) fn copy(&self, table: &Table) -> Option<TableState> {
        let (digest, placer) = (table.digest?, table.layout.placer());
        let mut file = File::open(self.folder.join("copy")).ok()?;
        let (mut sorter, mut len) = (Sorter::new(&table.scratch, placer.has_codes()), [0; 4]);
        for index in 0.. {
            if file.read_exact(&mut len).is_err() {
                break;
            }
            let (len, mut sealed) = (u64::from(u32::from_le_bytes(len)), Vec::new());
            Read::by_ref(&mut file).take(len.min(2 * KEY_BYTES)).read_to_end(&mut sealed).ok()?;
            let chunk = self.envelope(index).decrypt(COPY_HEAD, &sealed, &self.secret).ok()?;
            for (record, bytes) in Encoded::all(&chunk) {
                sorter.push(&placer.place(record.key, record.row), &[bytes]).ok()?;
            }
        }
        TableState::of(sorter.finish().ok()?).ok().filter(|state| state.tally.digest() == digest)
    }

    /// It waits for no disk, since a copy that a crash has spoiled is only not used.
    pub(super) fn save_copy(&self, records: &Sorted) -> Result<(), Error> {
        let path = self.create()?.join("copy");
        let failed = |error: io::Error| FileError::at(&path)(error);
        let file = disk::private_file().create(true).truncate(true).open(&path).map_err(failed)?;
        let (mut file, mut cursor) = (BufWriter::new(file), records.cursor()?);
        let mut chunk = Zeroizing::new(Vec::with_capacity(2 * CHUNK_BYTES));
        for index in 0.. {
            chunk.clear();
            while chunk.len() < CHUNK_BYTES
                && let Some((_, record)) = cursor.read()?
            {
                chunk.extend_from_slice(record);
            }
            if chunk.is_empty() {
                break;
            }
            let sealed = self.envelope(index).encrypt(COPY_HEAD, &chunk, &self.secret);
            let len = (sealed.len() as u32).to_le_bytes();
            [&len[..], &sealed].iter().try_for_each(|part| file.write_all(part)).map_err(failed)?;
        }
        Ok(file.flush().map_err(failed)?)
    }

    fn envelope(&self, chunk: u64) -> Envelope<'_> {
        Envelope { table: &self.table, version: Version(chunk) }
    }
}

impl Notes {
    pub(super) fn new(layout: &Layout, options: &ReadOptions) -> Self {
        let (load, reading) = (*layout.hash_secret.derive("pir 3 load"), Reading::default());
        Self { load, reading: reading.under(options), max_shrink: None, applied: None }
    }

    fn file_name(&self) -> String {
        format!("{}-{}", Self::KIND, HEXLOWER.encode(&self.load[..16]))
    }
}

impl Reading {
    /// With whatever `given` says in place of its own. Nothing is kept for another format.
    pub(super) fn under(&self, given: &ReadOptions) -> Self {
        let format = given.format.map(|format| (format.to_string(), given.prefer_tabs));
        let is_other = format.is_some() && self.format.is_some() && format != self.format;
        let own = if is_other { Self::default() } else { self.clone() };
        let unless_empty = |list: Vec<String>| Some(list).filter(|list| !list.is_empty());
        let sheets = given.sheet.iter().chain(&given.more_sheets).cloned().collect();
        Self {
            format: format.or(own.format),
            encoding: given.encoding.clone().or(own.encoding),
            delimiter: given.delimiter.or(own.delimiter),
            columns: given.columns.or(own.columns),
            comments: given.comments.clone().or(own.comments),
            sheets: unless_empty(sheets).or(own.sheets),
            column_names: unless_empty(given.column_names.clone()).or(own.column_names),
            has_header: (given.header || given.no_header)
                .then_some(given.header)
                .or(own.has_header),
            skip_bad_rows: given.skip_bad_rows || own.skip_bad_rows,
        }
    }

    pub(super) fn options(&self) -> ReadOptions {
        let (own, mut options) = (self.clone(), ReadOptions::default());
        if let Some((format, prefer_tabs)) = own.format {
            options.format = format.parse().ok();
            options.prefer_tabs = prefer_tabs;
        }
        options.encoding = own.encoding;
        options.delimiter = own.delimiter;
        options.columns = own.columns;
        options.comments = own.comments;
        options.set_sheets(own.sheets.unwrap_or_default());
        options.column_names = own.column_names.unwrap_or_default();
        options.header = own.has_header == Some(true);
        options.no_header = own.has_header == Some(false);
        options.skip_bad_rows = own.skip_bad_rows;
        options
    }
}
