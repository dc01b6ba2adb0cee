//! The commands that read: lookups, export, products and values.

use std::io::{self, Write};

use futures_util::future::OptionFuture;
use pir_client::{Error, Reader, Record, Vector};
use pir_datasets::printable;
use serde_json::json;
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::{JoinHandle, spawn_blocking};

use crate::arguments::{Get, input};
use crate::context::{Context, detached};
use crate::failure::Failure;
use crate::terminal::{Grid, last_results, note, results, warn};

/// A longer list is looked up and printed in parts of about this many keys.
const PART_KEYS: usize = 8192;
/// How many parts may wait for the output before the requests do.
const WAITING_PARTS: usize = 16;

/// Some keys, and the records of each.
type Part = JoinHandle<Result<(Vec<String>, Vec<Vec<Record>>), pir_reader::Error>>;

pub(crate) async fn get(
    Get { name, mut keys, keys_from, encoding, json }: Get,
    context: &Context,
) -> Result<(), Failure> {
    let read = |file| {
        detached(move || pir_datasets::internal::read_keys(input(file), encoding.as_deref()))
    };
    let list = OptionFuture::from(keys_from.map(read)).await.transpose()?;
    list.iter().flat_map(|list| &list.warnings).for_each(warn);
    let reader = context.reader().await?;
    if let Some(list) = list {
        list.header_warning(&reader.key_columns(&name).await?).iter().for_each(warn);
        keys.extend(list.keys);
    }
    if keys.len() > PART_KEYS {
        return get_in_parts(reader, &name, &keys, json, context).await;
    }
    let mut snapshot = reader.snapshot(&name).await?;
    let fetched = snapshot.fetch(&keys).await?;
    snapshot.finish();
    // Before the search and the printing, whose length would tell the servers of the result.
    context.close().await;
    print_records(&keys, &fetched.records(&keys).await.map_err(Error::from)?, json)
}

/// Parts are decoded and printed on other threads, so a request waits only for an output that is
/// far behind.
async fn get_in_parts(
    reader: &Reader,
    name: &str,
    keys: &[String],
    json: bool,
    context: &Context,
) -> Result<(), Failure> {
    context.progress.spin("Looking up");
    let (sender, receiver) = mpsc::channel(WAITING_PARTS);
    let fetch = async move {
        let mut snapshot = reader.snapshot(name).await?;
        let size = keys.len().div_ceil(keys.len().div_ceil(PART_KEYS));
        for (number, part) in keys.chunks(size).enumerate() {
            context.progress.count(number * size, keys.len());
            let fetched = match snapshot.fetch(part).await {
                Ok(fetched) => fetched,
                // An error that is the servers' fault names them itself.
                Err(error) if !error.faults().is_empty() => return Err(error),
                Err(error) => return Err(error).inspect_err(|_| snapshot.finish()),
            };
            let (part, runtime) = (part.to_vec(), Handle::current());
            let decode =
                move || runtime.block_on(fetched.records(&part)).map(|found| (part, found));
            if sender.send(spawn_blocking(decode)).await.is_err() {
                break;
            }
        }
        snapshot.finish();
        context.close().await;
        Ok(())
    };
    let (fetched, printed) = tokio::join!(fetch, print_parts(receiver, json, context));
    fetched?;
    printed
}

async fn print_parts(
    mut parts: mpsc::Receiver<Part>,
    json: bool,
    context: &Context,
) -> Result<(), Failure> {
    let mut outcome = Ok(());
    while let Some(part) = parts.recv().await {
        let (keys, found) = match part.await.expect("a decoding does not panic") {
            Ok(decoded) => decoded,
            Err(mismatch) => {
                // The rest is still fetched, so that the servers cannot tell.
                while parts.recv().await.is_some() {}
                return Err(Error::from(mismatch).into());
            }
        };
        let progress = context.progress.clone();
        match detached(move || progress.suspend(|| print_records(&keys, &found, json))).await {
            Err(Failure::Absent) => outcome = Err(Failure::Absent),
            printed => printed?,
        }
    }
    outcome
}

/// Prints the records of each key. It fails with [`Failure::Absent`] if one has none.
pub(crate) fn print_records(
    keys: &[String],
    found: &[Vec<Record>],
    json: bool,
) -> Result<(), Failure> {
    last_results(|out| {
        for (key, records) in keys.iter().zip(found) {
            match (json, &records[..]) {
                (true, _) => write_json(out, key, records)?,
                (false, []) => {
                    out.flush()?;
                    note(format_args!("{}: no such key (verified)", printable(key)));
                }
                (false, _) if keys.len() == 1 => out.write_all(render(records, "").as_bytes())?,
                (false, _) => write!(out, "{}:\n{}", printable(key), render(records, "  "))?,
            }
        }
        Ok(())
    })?;
    if found.iter().any(Vec::is_empty) { Err(Failure::Absent) } else { Ok(()) }
}

fn write_json(out: &mut dyn Write, key: &str, records: &[Record]) -> io::Result<()> {
    let (key, found) = (to_json(&json!(key)), !records.is_empty());
    let records: Vec<_> = records.iter().map(Record::to_json).collect();
    writeln!(out, r#"{{"key":{key},"found":{found},"records":[{}]}}"#, records.join(","))
}

pub(crate) fn to_json(value: &serde_json::Value) -> String {
    pir_datasets::internal::printable_json(&value.to_string()).into_owned()
}

/// A row for each record if they share their fields and fit a line, or else a line for each field.
pub(crate) fn render(records: &[Record], indent: &str) -> String {
    let records: Vec<_> = records.iter().map(Record::fields).collect();
    let names = |index: usize| records[index].iter().map(|field| &field.0);
    let mut table = Grid::default();
    table.row(names(0));
    records.iter().for_each(|fields| table.row(fields.iter().map(|field| &field.1)));
    if table.fits_a_line() && (1..records.len()).all(|index| names(index).eq(names(0))) {
        return table.render(indent);
    }
    let blocks = records.iter().map(|fields| {
        let mut block = Grid::default();
        fields.iter().for_each(|(name, value)| block.row([name, value]));
        block.render(indent)
    });
    blocks.collect::<Vec<_>>().join("\n")
}

pub(crate) async fn export(name: &str, context: &Context) -> Result<(), Failure> {
    let owner = context.owner()?;
    context.progress.spin("Checking shares");
    let mut records = owner.export_stream(name).await?;
    context.progress.clear();
    let write = move || {
        let mut failure = None;
        let mut whole =
            records.by_ref().map_while(|record| record.map_err(|e| failure = Some(e)).ok());
        results(|out| whole.try_for_each(|record| writeln!(out, "{}", record.to_json())))?;
        failure.map_or(Ok(()), |error| Err(error.into()))
    };
    detached(write).await
}

pub(crate) async fn apply(
    name: &str,
    vector: Vector,
    json: bool,
    context: &Context,
) -> Result<(), Failure> {
    let product = context.reader().await?.apply(name, vector).await?;
    context.close().await;
    if json {
        let line = to_json(&json!({ "labels": product.labels, "values": product.values }));
        return Ok(results(|out| writeln!(out, "{line}"))?);
    }
    let mut grid = Grid::default();
    for (row, value) in product.values.iter().enumerate() {
        grid.row(product.labels.as_ref().map(|labels| &labels[row]).into_iter().chain([value]));
    }
    Ok(results(|out| out.write_all(grid.render("").as_bytes()))?)
}

pub(crate) async fn evaluate(
    name: &str,
    point: &[(String, String)],
    context: &Context,
) -> Result<(), Failure> {
    let point: Vec<_> = point.iter().map(|(variable, value)| (&variable[..], &value[..])).collect();
    let value = context.reader().await?.evaluate(name, &point).await?;
    context.close().await;
    Ok(results(|out| writeln!(out, "{value}"))?)
}
