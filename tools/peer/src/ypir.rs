//! YPIR's server and client, in the form that it has for long records, with no network between them.
//!
//! It fetches a row by its number. The client is told that number, so it pays nothing for keys.

use std::io::Cursor;
use std::time::Instant;

use anyhow::{Result, ensure};
use valar_ypir::client::YPIRClient;
use valar_ypir::params::{DbRowsCols, PtModulusBits, params_for_scenario_simplepir};
use valar_ypir::serialize::{FilePtIter, OfflinePrecomputedValues, ToBytes};
use valar_ypir::server::YServer;

use crate::figures::{Exchange, SetUp};
use crate::{RECORD_BYTES, Record, System};

/// What one ciphertext of an answer carries: 2,048 numbers of 14 bits.
const CIPHERTEXT_BYTES: usize = 3584;

pub struct Ypir {
    server: YServer<'static, u16>,
    prepared: OfflinePrecomputedValues<'static>,
    client: YPIRClient,
    records_in_a_row: usize,
}

impl Ypir {
    pub fn set_up(records: &[Record]) -> (Self, SetUp) {
        let (rows, row_bytes) = shape(records.len());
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

/// The number of rows, which is a power of two, and the bytes in each.
fn shape(records: usize) -> (usize, usize) {
    let ciphertexts = (records * RECORD_BYTES).div_ceil(CIPHERTEXT_BYTES);
    let rows: usize = std::env::var("ROWS").unwrap().parse().unwrap();
    (rows, ciphertexts.div_ceil(rows) * CIPHERTEXT_BYTES)
}

fn slot((key, value): &Record) -> Vec<u8> {
    let mut bytes = [key.as_bytes(), value.as_bytes()].concat();
    bytes.resize(RECORD_BYTES, 0);
    bytes
}
