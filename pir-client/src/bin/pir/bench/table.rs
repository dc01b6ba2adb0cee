//! A generated table, each of whose records can be made again to check an answer.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use pir_client::{Dataset, Geometry, Input, Scheme, Summary, TableOptions};
use pir_datasets::generated_record;
use pir_protocol::internal::ByteSize;
use tempfile::TempDir;

use crate::context::{Context, detached};
use crate::failure::Failure;

const SEED: u64 = 1;

#[derive(Clone)]
pub(super) struct Table {
    /// Its records as a CSV file.
    pub(super) file: PathBuf,
    pub(super) records: u64,
    pub(super) record_bytes: usize,
    /// What each key ends with.
    ending: &'static str,
}

impl Table {
    /// What it is loaded as.
    pub(super) const NAME: &str = "bench";

    /// One of `size`, in a new folder that lasts as long as the first result.
    pub(super) async fn make(
        size: ByteSize,
        record_bytes: u32,
        ending: &'static str,
        context: &Context,
    ) -> Result<(TempDir, Self), Failure> {
        context.progress.spin(format!("{size}: making the table"));
        let folder = tempfile::tempdir_in(context.scratch()?);
        let folder = folder.map_err(Failure::system("make a folder"))?;
        let path = folder.path().to_owned();
        let table = detached(move || Self::write(&path, size, record_bytes as usize, ending)).await;
        Ok((folder, table.map_err(Failure::system("write the table"))?))
    }

    fn write(
        folder: &Path,
        size: ByteSize,
        record_bytes: usize,
        ending: &'static str,
    ) -> io::Result<Self> {
        let (file, records) = (folder.join("table.csv"), size.0 / record_bytes as u64);
        let table = Self { file, records, record_bytes, ending };
        let mut out = io::BufWriter::with_capacity(1 << 20, std::fs::File::create(&table.file)?);
        writeln!(out, "key,value")?;
        for index in 0..records {
            let (key, value) = table.cells(index);
            writeln!(out, "{key},{value}")?;
        }
        out.into_inner()?.sync_all().map(|()| table)
    }

    fn cells(&self, index: u64) -> (String, String) {
        let (key, value) = generated_record(index, self.record_bytes - self.ending.len(), SEED);
        (key + self.ending, value)
    }

    /// Its geometry in the default scheme and field, and the size of its encoded records.
    pub(super) fn lay_out(&self) -> Result<(Geometry, u64), Failure> {
        let dataset = Dataset::table(Input::path(&self.file), &TableOptions::default())?;
        let Summary::Table(summary) = dataset.summary() else { unreachable!("it is a table") };
        Ok((dataset.geometry(Scheme::default())?, summary.encoded_bytes))
    }

    pub(super) fn key(&self, index: u64) -> String {
        self.cells(index).0
    }

    /// The key and then the value.
    pub(super) fn record(&self, index: u64) -> Vec<u8> {
        let (key, value) = self.cells(index);
        (key + &value).into_bytes()
    }
}
