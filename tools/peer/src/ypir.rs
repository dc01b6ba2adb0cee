//! YPIR's server and client, in the form that it has for long records, with no network between them.
//!
//! It fetches a row by its number. The client is told that number, so it pays nothing for keys.

use std::io::Cursor;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use valar_ypir::client::YPIRClient;
use valar_ypir::params::{DbRowsCols, PtModulusBits, params_for_scenario_simplepir};
use valar_ypir::serialize::{FilePtIter, OfflinePrecomputedValues, ToBytes};
use valar_ypir::server::YServer;

use crate::figures::{Exchange, SetUp};
use crate::{RECORD_BYTES, Record, System};

/// What one ciphertext of an answer carries: 2,048 numbers of 14 bits.
const CIPHERTEXT_BYTES: usize = 3584;
const FEWEST_ROWS: usize = 2048;
const TRIES: usize = 3;

pub struct Ypir {
    server: YServer<'static, u16>,
    prepared: OfflinePrecomputedValues<'static>,
    client: YPIRClient,
    records_in_a_row: usize,
}

impl Ypir {
    /// Tries every shape, and keeps the one whose server answers soonest. Only its set-up counts.
    pub fn set_up(records: &[Record]) -> Result<(Self, SetUp)> {
        let mut tried = Vec::new();
        for (rows, row_bytes) in shapes(records.len()) {
            let (mut ypir, set_up) = Self::with_shape(records, rows, row_bytes);
            let mut best = Duration::MAX;
            for _ in 0..TRIES {
                best = best.min(ypir.look_up(0, &records[0])?[0].time);
            }
            eprintln!("  {rows} rows of {row_bytes} bytes: {best:.2?}");
            tried.push((best, ypir, set_up));
        }
        let (_, ypir, set_up) = tried.into_iter().min_by_key(|one| one.0).context("no shape")?;
        Ok((ypir, set_up))
    }

    fn with_shape(records: &[Record], rows: usize, row_bytes: usize) -> (Self, SetUp) {
        let params = params_for_scenario_simplepir(rows as u64, 8 * row_bytes as u64);
        let params = &*Box::leak(Box::new(params));
        let mut table = Vec::from_iter(records.iter().flat_map(slot));
        table.resize(rows * row_bytes, 0);

        let start = Instant::now();
        let (columns, bits) = (params.db_cols_simplepir(), params.pt_modulus_bits());
        let numbers = FilePtIter::new(Cursor::new(table), row_bytes, columns, bits);
        let server = YServer::new(params, numbers, true, false, true);
        let prepared = server.perform_offline_precomputation_simplepir(None, None, None);
        let time = start.elapsed();

        let client = YPIRClient::new(params);
        let ypir = Self { server, prepared, client, records_in_a_row: row_bytes / RECORD_BYTES };
        (ypir, SetUp { time, download: 0 })
    }
}

impl System for Ypir {
    fn look_up(&mut self, index: usize, record: &Record) -> Result<Vec<Exchange>> {
        let (query, seed) = self.client.generate_query_simplepir(index / self.records_in_a_row);
        let query = query.to_bytes();

        let start = Instant::now();
        let answer = self.server.perform_full_online_computation_simplepir(&self.prepared, &query);
        let time = start.elapsed();

        let row = self.client.decode_response_simplepir(seed, &answer);
        let found = row.chunks(RECORD_BYTES).nth(index % self.records_in_a_row);
        ensure!(found == Some(&slot(record)), "YPIR gave a wrong value for {}", record.0);
        Ok(vec![Exchange { time, query: query.len(), answer: answer.len() }])
    }
}

/// Each is a number of rows, which is a power of two, and the bytes in a row.
fn shapes(records: usize) -> impl Iterator<Item = (usize, usize)> {
    let ciphertexts = (records * RECORD_BYTES).div_ceil(CIPHERTEXT_BYTES);
    let most = ciphertexts.next_power_of_two().max(FEWEST_ROWS);
    let rows = (FEWEST_ROWS.ilog2()..=most.ilog2()).map(|bits| 1 << bits);
    rows.map(move |rows| (rows, ciphertexts.div_ceil(rows) * CIPHERTEXT_BYTES))
}

fn slot((key, value): &Record) -> Vec<u8> {
    let mut bytes = [key.as_bytes(), value.as_bytes()].concat();
    bytes.resize(RECORD_BYTES, 0);
    bytes
}
