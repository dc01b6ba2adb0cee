//! What an update costs its owner beside a reload, and what segments cost a lookup.

use std::path::Path;
use std::time::Instant;

use pir_client::{FieldKind, Reader, Update};

use super::Arguments;
use super::deployment::Deployment;
use super::row::{Figure, Row};
use super::table::Table;
use super::timing::{check, median, since};
use super::turns::{self, Client, Contender};
use crate::context::Context;
use crate::failure::Failure;

const TIMED_UPDATES: u64 = 20;

pub(super) async fn measure(
    table: Table,
    folder: &Path,
    arguments: &Arguments,
    context: &Context,
) -> Result<Vec<Figure>, Failure> {
    context.progress.spin("Updates: loading");
    let deploy = async || {
        let deployment =
            Deployment::start(Default::default(), arguments.threads, folder, context.options())
                .await?;
        let reader = Reader::new(deployment.owner.grant("reader", None).await?, context.options());
        let load = deployment.load(&table, &[]).await?;
        Ok::<_, Failure>((deployment, reader, load))
    };
    let ((mut plain, plain_reader, first), (mut full, full_reader, second)) =
        (deploy().await?, deploy().await?);
    let (reload_ms, peak) = (first.0.min(second.0), first.1.max(second.1));
    // No reload can move less than the servers then hold.
    let stored = plain
        .owner
        .status()
        .await?
        .servers
        .iter()
        .map(|server| server.stored_bytes as f64)
        .sum::<f64>();

    context.progress.spin("Updates: lookups with every tier full");
    let segments = fill_tiers(&full, &table).await?;
    let contender =
        |reader, servers| Contender { row: Row::default(), client: Client::Ours(reader), servers };
    let contenders = vec![
        contender(&plain_reader, &mut plain.servers),
        contender(&full_reader, &mut full.servers),
    ];
    let rows =
        turns::compare(&table, FieldKind::Binary, arguments.lookups.get(), contenders).await?;
    drop(full);

    context.progress.spin("Updates: one record at a time");
    let (mut times, mut bytes, mut firsts, mut usuals) =
        <(Vec<_>, Vec<_>, Vec<_>, Vec<_>)>::default();
    for number in 0..TIMED_UPDATES {
        let (key, value) = changed(&table, number);
        let (took, moved) = plain.update(&format!("key,value\n{key},{value}\n")).await?;
        times.push(took);
        bytes.push(moved);
        firsts.push(look_up(&plain_reader, &key, &value).await?);
        usuals.push(look_up(&plain_reader, &key, &value).await?);
    }
    let (count, start, mut total) = (arguments.updates.get() as u64, Instant::now(), 0);
    for number in TIMED_UPDATES..TIMED_UPDATES + count {
        let (key, value) = changed(&table, number);
        let updated = plain
            .owner
            .update(Table::NAME, Update::new().put([("key", &key), ("value", &value)]))
            .await?;
        total += updated.sent_bytes + updated.received_bytes;
        if (number + 1 - TIMED_UPDATES) % 500 == count % 500 {
            look_up(&plain_reader, &key, &value).await?;
        }
    }
    let figures = [
        ("a reload, in milliseconds", reload_ms),
        (
            "the owner's peak memory in it, in MiB",
            peak.map_or(f64::NAN, |peak| peak as f64 / f64::from(1 << 20)),
        ),
        ("one changed record: traffic, in KB", median(&bytes) / 1e3),
        ("one changed record: a reload's time ÷ its own", reload_ms / median(&times)),
        ("such updates in a row, on open connections", count as f64),
        ("the traffic of as many reloads ÷ theirs", stored * count as f64 / total as f64),
        ("updates a second", 1e3 * count as f64 / since(start)),
        ("segments with every tier full", segments as f64),
        (
            "a lookup then ÷ with one segment: a server's time",
            rows[1].server_ms() / rows[0].server_ms(),
        ),
        ("a lookup then ÷ with one segment: payload", rows[1].payload() / rows[0].payload()),
        (
            "a reader's first lookup after an update ÷ its next: traffic",
            median(&firsts) / median(&usuals),
        ),
    ];
    Ok(figures.map(|(what, measured)| Figure { what, measured }).into())
}

/// Writes records again as they are, until each tier is nearly full. Gives the number of segments.
pub(super) async fn fill_tiers(deployment: &Deployment, table: &Table) -> Result<usize, Failure> {
    // A key weighs twice a record, and the largest tier takes a 32nd of the table.
    let (mut keys, mut segments) = (table.records / 64, 1);
    while keys > 0 {
        let put = |update: Update, index| {
            let (key, record) =
                (table.key(index), String::from_utf8_lossy(&table.record(index)).into_owned());
            update.put([("key", &key[..]), ("value", &record[key.len()..])])
        };
        let update = (0..keys - keys / 10).map(|n| n * 61 % table.records).fold(Update::new(), put);
        segments = deployment.owner.update(Table::NAME, update).await?.segments;
        keys = if keys >= 256 { keys / 32 } else { 0 };
    }
    Ok(segments)
}

/// One of the table's keys, and a value that it has not had.
fn changed(table: &Table, number: u64) -> (String, String) {
    let key = table.key(number * 7919 % table.records);
    let value = format!("v{number:0width$}", width = table.record_bytes - key.len() - 1);
    (key, value)
}

/// The bytes of its packets.
async fn look_up(reader: &Reader, key: &str, value: &str) -> Result<f64, Failure> {
    let before = reader.traffic();
    let records = reader.get(Table::NAME, key).await?;
    check(records.len() == 1 && records[0].get("value").is_some_and(|found| found == value))?;
    Ok(reader.traffic().saturating_sub(before) as f64)
}
