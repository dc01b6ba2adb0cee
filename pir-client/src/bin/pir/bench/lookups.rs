//! Loads and lookups on server processes, for one size of table.

use std::io::{self, Write};
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use bytes::Bytes;
use pir_client::{Dataset, FieldKind, Input, Owner, Reader, Scheme, Summary, TableOptions};
use pir_datasets::generated_record;
use pir_protocol::{ByteSize, Identity, Secret, limits};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde::Serialize;
use tokio::task::JoinSet;

use super::child::{Process, this_program};
use super::timing::{median, memory, percentile, processor_time, since};
use super::{Arguments, bare, check, relay};
use crate::context::{Context, detached};
use crate::failure::Failure;

const SEED: u64 = 1;
const TABLE: &str = "bench";
const ROW_TIME: Duration = Duration::from_secs(10);
/// A batch has fewer keys if looking them up one by one would take longer than this.
const BATCH_MS: f64 = 30e3;
const LOAD_ROUNDS: usize = 3;

/// One method at one size. Times are in milliseconds, and bytes are payload over all servers.
#[derive(Clone, Default, Serialize)]
pub(super) struct Row {
    pub(super) method: String,
    pub(super) table_bytes: u64,
    pub(super) samples: usize,
    /// End to end, with all the servers and the client sharing this machine.
    pub(super) p50_ms: f64,
    pub(super) p99_ms: f64,
    /// Each server's median time for a lookup, while no other runs.
    pub(super) servers_alone_ms: Vec<f64>,
    /// Processor time, QUIC included.
    pub(super) client_ms: f64,
    pub(super) bytes_up: u64,
    pub(super) bytes_down: u64,
    /// In batches, all on this machine.
    pub(super) lookups_per_second: f64,
    pub(super) load_ms: Option<f64>,
    pub(super) owner_peak_bytes: Option<u64>,
    pub(super) server_peak_bytes: Option<u64>,
    /// For the default scheme and field, what the targets need.
    pub(super) against: Option<Against>,
}

#[derive(Clone, Serialize)]
pub(super) struct Against {
    pub(super) encoded_bytes: u64,
    pub(super) share_bytes: u64,
    /// Sending four shares over bare QUIC and syncing them, in turns with the load.
    pub(super) bare_load_ms: f64,
    /// What a delayed link adds to a lookup, in its own round trips.
    pub(super) round_trips: f64,
}

impl Row {
    pub(super) const PLAIN: &str = "plain PIR";

    /// The mean over the servers.
    pub(super) fn server_ms(&self) -> f64 {
        self.servers_alone_ms.iter().sum::<f64>() / self.servers_alone_ms.len() as f64
    }
}

pub(super) async fn measure(
    size: ByteSize,
    arguments: &Arguments,
    scratch: &Path,
    context: &Context,
) -> Result<Vec<Row>, Failure> {
    context.progress.spin(format!("{size}: making the table"));
    let folder = tempfile::tempdir_in(scratch).map_err(Failure::system("make a folder"))?;
    let record_bytes = arguments.record_bytes as usize;
    let table = Table { records: size.0 / record_bytes as u64, record_bytes };
    let file = folder.path().join("table.csv");
    let (geometry, encoded_bytes) = detached({
        let file = file.clone();
        move || {
            table.write(&file).map_err(Failure::system("write the table"))?;
            let dataset = Dataset::table(Input::path(file), &TableOptions::default())?;
            let Summary::Table(summary) = dataset.summary() else { unreachable!("it is a table") };
            Ok::<_, Failure>((dataset.geometry(Scheme::Four)?, summary.encoded_bytes))
        }
    })
    .await?;

    let identity = Identity::new(Secret::generate());
    let mut bare_servers =
        Process::start_all("bare", 4, folder.path(), identity.id(), arguments.threads).await?;
    let client =
        bare::Client::connect(&bare_servers, &identity, geometry.shape(), record_bytes).await?;
    let matrix = client.lay_out((0..table.records).map(|index| table.record(index)));
    let run = Run { table, arguments, file: &file, client: &client, matrix: &matrix };

    let mut rows = Vec::new();
    let mut baselines = Vec::new();
    for (method, servers, kind) in
        [("direct fetch", 1, Kind::Direct(&client)), (Row::PLAIN, 2, Kind::Plain(&client))]
    {
        let load_ms = Some(run.send_bare(servers).await?);
        baselines.push((Row { method: method.into(), load_ms, ..Row::default() }, kind, servers));
    }
    let [direct, plain] = [0, 1].map(|index| baselines[index].clone());
    rows.extend(run.compare(vec![(direct.0, direct.1, &mut bare_servers[..direct.2])]).await?);

    for &field in &arguments.fields {
        for &scheme in &arguments.schemes {
            context.progress.spin(format!("{size}: {scheme}, {field}"));
            let folder =
                tempfile::tempdir_in(folder.path()).map_err(Failure::system("make a folder"))?;
            let home = folder.path().join("owner");
            let owner = Owner::init(&home, context.options().timeout(Duration::from_secs(60)))?;
            let mut servers = Process::start_all(
                "real",
                scheme.seats(),
                folder.path(),
                owner.id(),
                arguments.threads,
            )
            .await?;
            let addresses: Vec<_> = servers.iter().map(|server| server.address.clone()).collect();
            owner.add_servers(&addresses, None).await?;

            let is_default = (scheme, field) == Default::default();
            let (mut loads, mut bare_loads, mut owner_peak_bytes) = (Vec::new(), Vec::new(), None);
            for round in 0..if is_default { LOAD_ROUNDS } else { 1 } {
                if round > 0 {
                    owner.drop_table(TABLE).await?;
                }
                if is_default {
                    bare_loads.push(run.send_bare(4).await?);
                }
                let (took, peak) = run.load(&home, scheme, field).await?;
                loads.push(took);
                owner_peak_bytes = owner_peak_bytes.max(peak);
            }

            let reader = owner.reader().await?;
            let row = Row {
                method: format!("{scheme}, {field}"),
                load_ms: Some(median(&loads)),
                owner_peak_bytes,
                ..Row::default()
            };
            let mut contenders = vec![(row, Kind::Ours(&reader), &mut servers[..])];
            if is_default {
                contenders.insert(0, (plain.0.clone(), plain.1, &mut bare_servers[..plain.2]));
            }
            rows.extend(run.compare(contenders).await?);
            if let Some(row) = rows.last_mut().filter(|_| is_default) {
                let round_trips = run.round_trips(&owner, row.p50_ms).await?;
                let (share_bytes, bare_load_ms) = (geometry.share_bytes(), median(&bare_loads));
                row.against =
                    Some(Against { encoded_bytes, share_bytes, bare_load_ms, round_trips });
            }
        }
    }
    if rows.iter().all(|row| row.method != Row::PLAIN) {
        rows.splice(
            1..1,
            run.compare(vec![(plain.0, plain.1, &mut bare_servers[..plain.2])]).await?,
        );
    }
    rows.iter_mut().for_each(|row| row.table_bytes = size.0);
    Ok(rows)
}

/// Generated records, each of which can be made again to check an answer.
#[derive(Clone, Copy)]
struct Table {
    records: u64,
    record_bytes: usize,
}

impl Table {
    fn write(self, path: &Path) -> io::Result<()> {
        let mut file = io::BufWriter::with_capacity(1 << 20, std::fs::File::create(path)?);
        writeln!(file, "key,value")?;
        for index in 0..self.records {
            let (key, value) = generated_record(index, self.record_bytes, SEED);
            writeln!(file, "{key},{value}")?;
        }
        file.into_inner()?.sync_all()
    }

    fn record(self, index: u64) -> Vec<u8> {
        let (key, value) = generated_record(index, self.record_bytes, SEED);
        (key + &value).into_bytes()
    }
}

#[derive(Clone, Copy)]
enum Kind<'a> {
    Direct(&'a bare::Client),
    Plain(&'a bare::Client),
    Ours(&'a Reader),
}

struct Run<'a> {
    table: Table,
    arguments: &'a Arguments,
    file: &'a Path,
    client: &'a bare::Client,
    matrix: &'a Bytes,
}

impl Run<'_> {
    /// Fills in each contender's row. They take turns, a lookup at a time.
    async fn compare(
        &self,
        mut contenders: Vec<(Row, Kind<'_>, &mut [Process])>,
    ) -> Result<Vec<Row>, Failure> {
        let kinds: Vec<Kind<'_>> = contenders.iter().map(|contender| contender.1).collect();
        let lookups = self.arguments.lookups.get();
        // Connects, fetches the manifest, and maps the pages of every share.
        self.take_turns(&kinds, 1, 8).await?;
        let together = self.take_turns(&kinds, 1, lookups).await?;
        let typical = median(&Vec::from_iter(together.iter().flatten().map(|sample| sample.0)));
        let keys = ((BATCH_MS / typical) as usize).clamp(1, limits::QUERIES);
        let batches = self.take_turns(&kinds, keys, lookups.min(5)).await?;
        for server in contenders.iter_mut().flat_map(|contender| contender.2.iter_mut()) {
            server.readings(true).await?;
        }
        let alone = self.take_turns(&kinds, 1, lookups).await?[0].len() as u64;

        let mut rows = Vec::new();
        for (((mut row, _, servers), together), batches) in
            contenders.into_iter().zip(together).zip(batches)
        {
            let (wall, processor): (Vec<_>, Vec<_>) = together.into_iter().unzip();
            (row.samples, row.p50_ms, row.p99_ms) =
                (wall.len(), median(&wall), percentile(&wall, 0.99));
            row.client_ms = median(&processor);
            let batches: Vec<_> = batches.iter().map(|sample| sample.0).collect();
            row.lookups_per_second = 1e3 * keys as f64 / median(&batches);
            for server in servers {
                let readings = server.readings(false).await?;
                row.servers_alone_ms.push(median(&readings.times));
                row.bytes_up += readings.received / alone;
                row.bytes_down += readings.sent / alone;
                row.server_peak_bytes = row.server_peak_bytes.max(readings.peak_memory);
            }
            rows.push(row);
        }
        Ok(rows)
    }

    /// For each of `kinds`, the wall and processor times of up to `rounds` requests of `keys` keys.
    async fn take_turns(
        &self,
        kinds: &[Kind<'_>],
        keys: usize,
        rounds: usize,
    ) -> Result<Vec<Vec<(f64, f64)>>, Failure> {
        let (mut rng, start) = (StdRng::seed_from_u64(SEED), Instant::now());
        let mut samples = vec![Vec::new(); kinds.len()];
        while samples[0].len() < rounds
            && (samples[0].is_empty() || start.elapsed() < ROW_TIME * kinds.len() as u32)
        {
            let wanted: Vec<u64> =
                (0..keys).map(|_| rng.random_range(0..self.table.records)).collect();
            for (&kind, samples) in kinds.iter().zip(&mut samples) {
                samples.push(self.look_up(kind, &wanted).await?);
            }
        }
        Ok(samples)
    }

    async fn look_up(&self, kind: Kind<'_>, wanted: &[u64]) -> Result<(f64, f64), Failure> {
        let keys: Vec<_> = wanted
            .iter()
            .map(|&index| generated_record(index, self.table.record_bytes, SEED).0)
            .collect();
        let (start, processor) = (Instant::now(), processor_time());
        let records = match kind {
            Kind::Direct(client) => client.fetch(wanted).await?,
            Kind::Plain(client) => client.retrieve(wanted).await?,
            Kind::Ours(reader) => {
                let cells = |found: &Vec<pir_client::Record>| -> String {
                    found.iter().flat_map(|record| record.fields()).map(|field| field.1).collect()
                };
                reader
                    .get_many(TABLE, &keys)
                    .await?
                    .iter()
                    .map(|found| cells(found).into_bytes())
                    .collect()
            }
        };
        let times = (since(start), processor_time() - processor);
        check(records.into_iter().eq(wanted.iter().map(|&index| self.table.record(index))))?;
        Ok(times)
    }

    async fn send_bare(&self, servers: usize) -> Result<f64, Failure> {
        // Freeing the last round's files is no part of sending.
        self.client.store(servers, &self.matrix.slice(..1)).await?;
        let start = Instant::now();
        self.client.store(servers, self.matrix).await?;
        Ok(since(start))
    }

    /// The time and the peak memory of the real `pir load`, from its start to its exit.
    async fn load(
        &self,
        home: &Path,
        scheme: Scheme,
        field: FieldKind,
    ) -> Result<(f64, Option<u64>), Failure> {
        let failed = Failure::system("run `pir load`");
        let mut command = this_program()?;
        command.arg("load").arg(self.file).arg("--home").arg(home).stderr(Stdio::piped());
        command.args([
            "--name",
            TABLE,
            "--timeout",
            "60",
            "--scheme",
            &scheme.to_string(),
            "--field",
            &field.to_string(),
        ]);
        let start = Instant::now();
        let child = command.spawn().map_err(&failed)?;
        let (process, mut peak) = (child.id().unwrap_or_default().to_string(), None);
        let mut exit = std::pin::pin!(child.wait_with_output());
        let output = loop {
            tokio::select! {
                output = &mut exit => break output.map_err(&failed)?,
                () = tokio::time::sleep(Duration::from_millis(10)) => peak = peak.max(memory(&process, "VmHWM")),
            }
        };
        if !output.status.success() {
            return Err(failed(io::Error::other(String::from_utf8_lossy(&output.stderr))));
        }
        Ok((since(start), peak))
    }

    /// Puts a slow link before each server, and counts how many of its round trips that adds.
    async fn round_trips(&self, owner: &Owner, direct_ms: f64) -> Result<f64, Failure> {
        let mut relays = JoinSet::new();
        let mut addresses = Vec::new();
        for server in owner.servers()?.concat() {
            owner.remove_server(&server.id.to_string()).await?;
            addresses.push(
                relay::start(&server, &mut relays)
                    .await
                    .map_err(Failure::system("start a relay"))?,
            );
        }
        owner.add_servers(&addresses, None).await?;
        let samples = self.take_turns(&[Kind::Ours(&owner.reader().await?)], 1, 5).await?;
        let delayed = median(&Vec::from_iter(samples[0].iter().map(|sample| sample.0)));
        Ok((delayed - direct_ms) / (relay::ROUND_TRIP.as_secs_f64() * 1e3))
    }
}
