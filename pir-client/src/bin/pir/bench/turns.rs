//! Lookups that take turns, each timed and checked.

use std::time::{Duration, Instant};

use pir_client::{FieldKind, Reader, Record};
use pir_protocol::internal::limits;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::bare;
use super::process::Process;
use super::row::Row;
use super::table::Table;
use super::timing::{check, median, percentile, processor_time, since};
use crate::failure::Failure;

/// How long each contender's lookups may take for one figure.
const FIGURE_TIME: Duration = Duration::from_secs(10);
/// Slow lookups still get this many samples.
const LEAST_ROUNDS: usize = 3;

#[derive(Clone, Copy)]
pub(super) enum Client<'a> {
    Direct(&'a bare::Client),
    Plain(&'a bare::Client),
    Ours(&'a Reader),
}

pub(super) struct Contender<'a> {
    /// Its method and its load, so far.
    pub(super) row: Row,
    pub(super) client: Client<'a>,
    pub(super) servers: &'a mut [Process],
}

/// The wall and processor times of one contender's requests.
#[derive(Clone, Default)]
struct Samples {
    wall: Vec<f64>,
    processor: Vec<f64>,
}

/// Fills in each contender's row from up to `lookups` lookups.
pub(super) async fn compare(
    table: &Table,
    field: FieldKind,
    lookups: usize,
    mut contenders: Vec<Contender<'_>>,
) -> Result<Vec<Row>, Failure> {
    let clients: Vec<_> = contenders.iter().map(|contender| contender.client).collect();
    let turns = async |keys, rounds, time| take_turns(table, &clients, keys, rounds, time).await;
    let rounds = (LEAST_ROUNDS.min(lookups), lookups);
    // Connects, fetches the manifest, and maps the pages of every share.
    turns(1, (1, 8), FIGURE_TIME / 5).await?;
    let together = turns(1, rounds, FIGURE_TIME).await?;

    // Prime queries share no pass, so a long batch of them would show nothing more.
    let batch_keys = match field {
        FieldKind::Binary => limits::QUERIES,
        _ => ((1e3 / median(&together[0].wall)) as usize).clamp(1, limits::QUERIES),
    };
    let batches = turns(batch_keys, (1, lookups.min(5)), FIGURE_TIME / 2).await?;

    for server in contenders.iter_mut().flat_map(|contender| contender.servers.iter_mut()) {
        server.readings(true).await?;
    }
    let alone = turns(1, rounds, FIGURE_TIME).await?[0].wall.len() as u64;

    let mut rows = Vec::new();
    for ((contender, together), batches) in contenders.into_iter().zip(together).zip(batches) {
        let mut row = Row {
            samples: together.wall.len(),
            p50_ms: median(&together.wall),
            p99_ms: percentile(&together.wall, 0.99),
            client_ms: median(&together.processor),
            lookups_per_second: 1e3 * batch_keys as f64 / median(&batches.wall),
            batch_keys,
            ..contender.row
        };
        for server in contender.servers {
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

/// For each of `lengths`, a row for each contender on lists of that many keys. All take turns.
pub(super) async fn compare_lists(
    table: &Table,
    lengths: &[usize],
    rounds: usize,
    contenders: &mut [Contender<'_>],
) -> Result<Vec<Vec<Row>>, Failure> {
    let mut rng = StdRng::seed_from_u64(1);
    // The times end to end, the servers' times alone, and the payload.
    let mut all = vec![vec![(Samples::default(), Vec::new(), 0); contenders.len()]; lengths.len()];
    // The first two connect, and map the pages of every share.
    for round in 0..2 * (rounds + 1) {
        let is_alone = round % 2 == 1;
        for (&keys, all) in lengths.iter().zip(&mut all) {
            let wanted: Vec<u64> = (0..keys).map(|_| rng.random_range(0..table.records)).collect();
            for (contender, (together, alone, payload)) in contenders.iter_mut().zip(all) {
                for server in contender.servers.iter_mut() {
                    server.readings(is_alone).await?;
                }
                let samples =
                    if is_alone || round < 2 { &mut Samples::default() } else { together };
                look_up(table, contender.client, &wanted, samples).await?;
                *payload = 0;
                for server in contender.servers.iter_mut() {
                    let readings = server.readings(false).await?;
                    alone.extend(
                        (is_alone && round > 1).then(|| readings.times.iter().sum::<f64>()),
                    );
                    *payload += readings.received + readings.sent;
                }
            }
        }
    }
    let row = |(together, alone, payload): (Samples, Vec<f64>, u64)| Row {
        p50_ms: median(&together.wall),
        servers_alone_ms: vec![median(&alone)],
        bytes_down: payload,
        ..Row::default()
    };
    Ok(all.into_iter().map(|rows| rows.into_iter().map(row).collect()).collect())
}

/// The time of one checked lookup.
pub(super) async fn time_one(
    table: &Table,
    client: Client<'_>,
    index: u64,
) -> Result<f64, Failure> {
    let mut samples = Samples::default();
    look_up(table, client, &[index % table.records], &mut samples).await.map(|()| samples.wall[0])
}

/// The median time of a few lookups.
pub(super) async fn latency(table: &Table, reader: &Reader) -> Result<f64, Failure> {
    let samples = take_turns(table, &[Client::Ours(reader)], 1, (5, 5), FIGURE_TIME).await?;
    Ok(median(&samples[0].wall))
}

/// Rounds in which each client asks for the same `keys` keys. Between the least and the most
/// rounds, they end when the clients have had `time` each.
async fn take_turns(
    table: &Table,
    clients: &[Client<'_>],
    keys: usize,
    (least, most): (usize, usize),
    time: Duration,
) -> Result<Vec<Samples>, Failure> {
    let (mut rng, start) = (StdRng::seed_from_u64(1), Instant::now());
    let mut samples = vec![Samples::default(); clients.len()];
    for round in 0..most {
        if round >= least && start.elapsed() > time * clients.len() as u32 {
            break;
        }
        let wanted: Vec<u64> = (0..keys).map(|_| rng.random_range(0..table.records)).collect();
        for (&client, samples) in clients.iter().zip(&mut samples) {
            look_up(table, client, &wanted, samples).await?;
        }
    }
    Ok(samples)
}

async fn look_up(
    table: &Table,
    client: Client<'_>,
    wanted: &[u64],
    samples: &mut Samples,
) -> Result<(), Failure> {
    let keys: Vec<_> = wanted.iter().map(|&index| table.key(index)).collect();
    let cells = |found: &Vec<Record>| {
        String::from_iter(found.iter().flat_map(Record::fields).map(|field| field.1)).into_bytes()
    };
    let (start, processor) = (Instant::now(), processor_time());
    let records = match client {
        Client::Direct(client) => client.fetch(wanted).await?,
        Client::Plain(client) => client.retrieve(wanted).await?,
        Client::Ours(reader) => {
            reader.get_many(Table::NAME, &keys).await?.iter().map(cells).collect()
        }
    };
    samples.wall.push(since(start));
    samples.processor.push(processor_time() - processor);
    check(records.into_iter().eq(wanted.iter().map(|&index| table.record(index))))
}
