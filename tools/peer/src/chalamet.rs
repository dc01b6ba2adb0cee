//! ChalametPIR's server and client, which call one another with no network between them.

use std::time::Instant;

use anyhow::{Result, ensure};
use chalametpir_client::{ChalametPIRError, Client};
use chalametpir_server::Server;
use pir_protocol::internal::Secret;

use crate::figures::{Exchange, SetUp};
use crate::{Record, System};

/// Of its two filters, the 4-wise one makes the smaller matrix, so the server does less work.
const ARITY: u32 = 4;

pub struct Chalamet {
    server: Server,
    client: Client,
}

impl Chalamet {
    pub fn set_up(records: &[Record]) -> Result<(Self, SetUp)> {
        let seed = Secret::generate().derive("pir 1 peer seed");
        let table = records.iter().map(|(key, value)| (key.as_bytes(), value.as_bytes())).collect();

        let start = Instant::now();
        let (server, hint, filter) = Server::setup::<ARITY>(&seed, table)?;
        let time = start.elapsed();

        let client = Client::setup(&seed, &hint, &filter)?;
        let download = seed.len() + hint.len() + filter.len();
        Ok((Self { server, client }, SetUp { time, download }))
    }
}

impl System for Chalamet {
    fn look_up(&mut self, _: usize, (key, value): &Record) -> Result<Vec<Exchange>> {
        let query = loop {
            match self.client.query(key.as_bytes()) {
                // It refuses a small share of its own random queries, and the next is fresh.
                Err(ChalametPIRError::ArithmeticOverflowAddingQueryIndicator) => {}
                query => break query?,
            }
        };

        let start = Instant::now();
        let answer = self.server.respond(&query)?;
        let time = start.elapsed();

        let found = self.client.process_response(key.as_bytes(), &answer)?;
        ensure!(found == value.as_bytes(), "ChalametPIR gave a wrong value for {key}");
        Ok(vec![Exchange { time, query: query.len(), answer: answer.len() }])
    }
}
