//! What lists and short queries save, and what a lookup takes on an ordinary link.

use std::path::Path;
use std::time::{Duration, Instant};

use pir_client::Reader;
use pir_protocol::internal::{ByteSize, Identity, Secret};

use super::deployment::Deployment;
use super::process::Process;
use super::row::{Figure, Row};
use super::table::Table;
use super::timing::{median, since};
use super::turns::{self, Client, Contender, time_one};
use super::{Arguments, bare, relay};
use crate::context::{Context, detached};
use crate::failure::Failure;

const LIST: usize = 1024;
const MOST_ROUNDS: usize = 9;
const ROUND_TRIP: Duration = Duration::from_millis(50);
const BITS_PER_SECOND: f64 = 100e6;
/// What is really downloaded. The time for the whole table is calculated from that.
const DOWNLOAD_BYTES: usize = 32 << 20;
/// Lets a closed connection's last packets pass.
const SETTLE: Duration = Duration::from_millis(300);

pub(super) async fn measure(
    table: Table,
    folder: &Path,
    arguments: &Arguments,
    context: &Context,
) -> Result<Vec<Figure>, Failure> {
    context.progress.spin("Traffic: loading");
    let deploy = async |table: &Table, options: &[&str]| {
        let deployment =
            Deployment::start(Default::default(), arguments.threads, folder, context.options())
                .await?;
        deployment.load(table, options).await.map(|_| deployment)
    };
    let (mut ours, mut short) =
        (deploy(&table, &[]).await?, deploy(&table, &["--short-queries"]).await?);
    let (identity, copy) = (Identity::new(Secret::generate()), table.clone());
    let shape = detached(move || copy.lay_out()).await?.0.shape();
    let mut servers =
        Process::start_all("bare", 2, folder, identity.id(), arguments.threads).await?;
    let addresses = Vec::from_iter(servers.iter().map(|server| server.address.clone()));
    let mut plain = bare::Client::new(addresses.clone(), identity, shape, &table).await?;
    plain.store(2).await?;

    context.progress.spin("Traffic: lists and short queries");
    let rounds = arguments.lookups.get().min(MOST_ROUNDS);
    let readers = [ours.owner.reader().await?, short.owner.reader().await?];
    let contender = |client, servers| Contender { row: Row::default(), client, servers };
    let mut contenders = [
        contender(Client::Ours(&readers[0]), &mut ours.servers),
        contender(Client::Ours(&readers[1]), &mut short.servers),
        contender(Client::Plain(&plain), &mut servers),
    ];
    let rows = turns::compare_lists(&table, &[1, LIST], rounds, &mut contenders).await?;
    let (one, list) = (&rows[0], &rows[1]);
    let mut figures = vec![
        ("a server's time, 1,024 keys ÷ one key", list[0].server_ms() / one[0].server_ms()),
        (
            "end to end, a lone key ÷ a key among 1,024",
            LIST as f64 * one[0].p50_ms / list[0].p50_ms,
        ),
        (
            "a server's time for one key, verified ÷ plain PIR",
            one[0].server_ms() / one[2].server_ms(),
        ),
        (
            "a server's time for 1,024, verified ÷ plain PIR",
            list[0].server_ms() / list[2].server_ms(),
        ),
        ("the payload of 1,024 keys, in MB", list[0].payload() / 1e6),
        ("the same with short queries", list[1].payload() / 1e6),
        ("a lookup's payload with short queries, in KB", one[1].payload() / 1e3),
        ("a server's time, short ÷ plain queries", one[1].server_ms() / one[0].server_ms()),
    ];

    context.progress.spin("Traffic: 50 ms and 100 Mbit/s");
    let link = relay::Link::new(ROUND_TRIP, BITS_PER_SECOND);
    let (mut relays, _more) = (ours.delay(&link).await?, short.delay(&link).await?);
    let mut delayed = Vec::new();
    for server in &addresses {
        let relay = relay::start(server, link.clone(), &mut relays).await;
        delayed.push(relay.map_err(Failure::system("start a relay"))?);
    }
    for reader in readers {
        reader.close().await;
    }
    let mut times = <[Vec<f64>; 8]>::default();
    for round in 0..rounds.min(3) as u64 {
        let mut taken = Vec::new();
        for deployment in [&ours, &short] {
            taken.extend(cold_and_warm(deployment, &table, round, context).await?);
        }
        let start = Instant::now();
        plain.reconnect(&delayed).await?;
        time_one(&table, Client::Plain(&plain), round).await?;
        taken.extend([since(start), time_one(&table, Client::Plain(&plain), round + 1).await?]);
        times.iter_mut().zip(taken).for_each(|(times, took)| times.push(took));
    }
    let cases = [
        "at 50 ms and 100 Mbit/s, a first lookup with no cache, in ms",
        "  a new connection with a cache",
        "  an open connection",
        "  with short queries: a first lookup with no cache",
        "  with short queries: a new connection with a cache",
        "  with short queries: an open connection",
        "  plain PIR: a new connection",
        "  plain PIR: an open connection",
    ];
    figures.extend(cases.into_iter().zip(times.iter().map(|times| median(times))));
    // Neither the slow start nor the round trip is to be multiplied.
    plain.download(DOWNLOAD_BYTES / 8).await?;
    let start = Instant::now() + ROUND_TRIP;
    let share = plain.download(DOWNLOAD_BYTES).await? as f64
        / (table.records as f64 * table.record_bytes as f64);
    figures.push((
        "  downloading the table, calculated from up to 32 MiB of it",
        since(start) / share + ROUND_TRIP.as_secs_f64() * 1e3,
    ));

    let (_folder, small) =
        Table::make(ByteSize(1 << 20), arguments.record_bytes, "", context).await?;
    let deployment = deploy(&small, &[]).await?;
    let (credential, mut packets) = (deployment.owner.grant("reader", None).await?, Vec::new());
    for round in 0..=rounds as u64 {
        let reader = Reader::new(credential.clone(), context.options().cache(folder.join("cache")));
        time_one(&small, Client::Ours(&reader), round).await?;
        packets.push(leave(reader).await);
    }
    figures.push((
        "a one-shot lookup on 1 MiB, with a cache: all its packets, in KB",
        median(&packets[1..]) / 1e3,
    ));
    Ok(figures.into_iter().map(|(what, measured)| Figure { what, measured }).collect())
}

/// A lookup with no cache, one with a cache on new connections, and one on open connections.
async fn cold_and_warm(
    deployment: &Deployment,
    table: &Table,
    round: u64,
    context: &Context,
) -> Result<[f64; 3], Failure> {
    let cache = format!("cache-{round}");
    let newcomer = async || {
        tokio::time::sleep(SETTLE).await;
        deployment.newcomer(&cache, context.options()).await
    };
    let reader = newcomer().await?;
    let cold = time_one(table, Client::Ours(&reader), round).await?;
    reader.close().await;
    let reader = newcomer().await?;
    let cached = time_one(table, Client::Ours(&reader), round + 1).await?;
    let open = time_one(table, Client::Ours(&reader), round + 2).await?;
    reader.close().await;
    Ok([cold, cached, open])
}

/// The bytes of all its packets, the late ones too.
async fn leave(reader: Reader) -> f64 {
    tokio::time::sleep(SETTLE / 3).await;
    let bytes = reader.traffic() as f64;
    reader.close().await;
    bytes
}
