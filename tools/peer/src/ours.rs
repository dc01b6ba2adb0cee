//! This system: an owner, four servers and a reader, over QUIC on loopback.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use pir_client::{Dataset, Input, Options, Owner, Reader, Scheme, TableOptions};
use pir_server::{Config, Server};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::Mutex;

use crate::figures::{Exchange, SetUp};
use crate::timed::{Log, Timed};
use crate::{Record, System};

const TABLE: &str = "records";
const SCHEME: Scheme = Scheme::Four;

pub struct Ours {
    reader: Reader,
    log: Arc<Mutex<Log>>,
    runtime: Runtime,
    _folder: TempDir,
}

impl Ours {
    pub fn set_up(records: &[Record]) -> Result<(Self, SetUp)> {
        // Its thread keeps the connections alive while a peer has the main one.
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let (folder, log) = (tempfile::tempdir()?, Arc::default());
        let owner = runtime.block_on(start_servers(&folder, &log))?;
        let rows = records.iter().map(|(key, value)| format!("{key},{value}\n"));
        let file: String = ["key,value\n".to_owned()].into_iter().chain(rows).collect();
        let file = Input::bytes("records.csv", file.into_bytes());

        let start = Instant::now();
        let dataset = Dataset::table(file, &TableOptions::default())?;
        runtime.block_on(owner.load(TABLE, dataset, SCHEME))?;
        let time = start.elapsed();

        let reader = runtime.block_on(owner.reader())?;
        let download = log.blocking_lock().manifest_bytes;
        Ok((Self { reader, log, runtime, _folder: folder }, SetUp { time, download }))
    }
}

impl System for Ours {
    fn look_up(&mut self, _: usize, (key, value): &Record) -> Result<Vec<Exchange>> {
        let found = self.runtime.block_on(self.reader.get(TABLE, key))?;
        let is_right = matches!(&found[..], [only] if only.get("value").as_deref() == Some(value));
        ensure!(is_right, "this system gave a wrong value for {key}");

        let exchanges = std::mem::take(&mut self.log.blocking_lock().exchanges);
        ensure!(exchanges.len() == SCHEME.seats(), "a query was repeated; try a quieter machine");
        Ok(exchanges)
    }
}

/// They serve until the runtime ends.
async fn start_servers(folder: &TempDir, log: &Arc<Mutex<Log>>) -> Result<Owner> {
    // A server waits for the other three's turns, which is no reason to give up on it.
    let options = Options::new().timeout(Duration::from_secs(60));
    let owner = Owner::init(folder.path().join("owner"), options)?;
    let mut addresses = Vec::new();
    for seat in 0..SCHEME.seats() {
        let dir = folder.path().join(format!("server-{seat}"));
        let mut config = Config::new(dir, "127.0.0.1:0".parse()?, owner.id());
        config.threads = Some(NonZeroUsize::MIN);
        let (server, log) = (Server::bind(config).await?, log.clone());
        addresses.push(server.address().clone());
        tokio::spawn(server.run_wrapped(|honest| Timed { honest, log }, std::future::pending()));
    }
    owner.add_servers(&addresses, None).await?;
    Ok(owner)
}
