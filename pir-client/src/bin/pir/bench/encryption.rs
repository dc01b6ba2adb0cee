//! What encrypted records cost an owner, a server and a reader.

use std::num::NonZeroUsize;
use std::path::Path;

use pir_client::{Dataset, Input, Reader, TableOptions};
use pir_protocol::internal::ByteSize;

use super::deployment::Deployment;
use super::row::{Figure, Row};
use super::table::Table;
use super::timing::{Contender as Timed, take_turns, timed};
use super::turns::{self, Client, Contender};
use super::{Arguments, relay};
use crate::context::{Context, detached};
use crate::failure::Failure;

/// The quota is never reached, but the servers must count against it.
const ENCRYPTED: [&str; 3] = ["--encrypt-records", "--quota", "100000"];
/// How many records are encrypted to compare one thread with all.
const SAMPLE_RECORDS: u64 = 30_000;
const LIST_KEYS: usize = 1024;
const LIST_ROUNDS: usize = 3;

pub(super) async fn measure(
    table: Table,
    folder: &Path,
    arguments: &Arguments,
    context: &Context,
) -> Result<Vec<Figure>, Failure> {
    let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let of_size = |size| Table::make(ByteSize(size), arguments.record_bytes, "", context);
    let (_folder, sample) =
        of_size(SAMPLE_RECORDS.min(table.records) * table.record_bytes as u64).await?;
    context.progress.spin("Encryption: on one thread and on all");
    let rates = detached(move || rates(&sample, [1, cores])).await?;

    context.progress.spin("Encryption: loading");
    let start =
        || Deployment::start(Default::default(), arguments.threads, folder, context.options());
    let (mut plain, mut encrypted) = (start().await?, start().await?);
    let reader = async |deployment: &Deployment| {
        Ok::<_, Failure>(Reader::new(
            deployment.owner.grant("reader", None).await?,
            context.options(),
        ))
    };
    let readers = [reader(&plain).await?, reader(&encrypted).await?];
    let (plain_ms, _) = plain.load(&table, &[]).await?;
    let (load_ms, peak) = encrypted.load(&table, &ENCRYPTED).await?;
    let growth = stored(&encrypted).await? / stored(&plain).await?;

    context.progress.spin("Encryption: lookups");
    let rounds = arguments.lookups.get().min(50);
    let same_records = compare(&table, 1, rounds, [&mut plain, &mut encrypted], &readers).await?;
    let lists =
        compare(&table, LIST_KEYS, LIST_ROUNDS, [&mut plain, &mut encrypted], &readers).await?;
    plain.owner.drop_table(Table::NAME).await?;
    // Its first records are those of the other table.
    let (_folder, larger) =
        of_size((growth * (table.records * table.record_bytes as u64) as f64) as u64).await?;
    context.progress.spin("Encryption: a plain table of the same size");
    plain.load(&larger, &[]).await?;
    let same_size = compare(&table, 1, rounds, [&mut plain, &mut encrypted], &readers).await?;

    let near_ms = turns::latency(&table, &encrypted.owner.reader().await?).await?;
    let _relays = encrypted.delay(&relay::Link::new(relay::ROUND_TRIP, f64::INFINITY)).await?;
    let far_ms = turns::latency(&table, &encrypted.owner.reader().await?).await?;

    let server = |[plain, encrypted]: &[Row; 2]| encrypted.server_ms() / plain.server_ms();
    let whole = |[plain, encrypted]: &[Row; 2]| encrypted.p50_ms / plain.p50_ms;
    let figures = [
        ("round trips in a lookup", (far_ms - near_ms) / (relay::ROUND_TRIP.as_secs_f64() * 1e3)),
        ("encrypted ÷ plain, for shares of one size: a server's time", server(&same_size)),
        ("encrypted ÷ plain, for the same records: a share's size", growth),
        ("the same: a server's time", server(&same_records)),
        ("the same: a lookup, end to end", whole(&same_records)),
        ("the same: a server's time for 1,024 keys", server(&lists)),
        ("the same: those keys, end to end", whole(&lists)),
        ("the same: the load", load_ms / plain_ms),
        ("keys read and encrypted a second, on one thread", rates[0]),
        ("the same on every core ÷ on one", rates[1] / rates[0]),
        (
            "keys a second for each core, over the whole load",
            1e3 * table.records as f64 / load_ms / cores as f64,
        ),
        (
            "the owner's peak memory in that load, in MiB",
            peak.map_or(f64::NAN, |bytes| (bytes >> 20) as f64),
        ),
    ];
    Ok(figures.map(|(what, measured)| Figure { what, measured }).into())
}

/// The keys a second with which a dataset is made, on each number of threads.
fn rates(sample: &Table, threads: [usize; 2]) -> Result<Vec<f64>, Failure> {
    let mut options = TableOptions::default();
    options.encrypt_records = true;
    let options = &options;
    let on = |threads| -> Timed<'_> {
        Box::new(move || {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
            let pool =
                pool.map_err(std::io::Error::other).map_err(Failure::system("start threads"))?;
            let (took, made) = timed(|| {
                pool.install(|| Dataset::table(Input::path(&sample.file), options).map(drop))
            });
            Ok(made.map(|()| took)?)
        })
    };
    let times = take_turns(3, threads.map(on).into())?;
    Ok(times.iter().map(|ms| 1e3 * sample.records as f64 / ms).collect())
}

async fn stored(deployment: &Deployment) -> Result<f64, Failure> {
    Ok(deployment.owner.status().await?.servers[0].stored_bytes as f64)
}

async fn compare(
    table: &Table,
    keys: usize,
    rounds: usize,
    deployments: [&mut Deployment; 2],
    readers: &[Reader; 2],
) -> Result<[Row; 2], Failure> {
    let contenders = deployments.into_iter().zip(readers).map(|(deployment, reader)| Contender {
        row: Row::default(),
        client: Client::Ours(reader),
        servers: &mut deployment.servers,
    });
    let mut rows = turns::compare_lists(table, &[keys], rounds, &mut Vec::from_iter(contenders))
        .await?
        .remove(0);
    Ok([rows.remove(0), rows.remove(0)])
}
