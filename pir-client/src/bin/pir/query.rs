//! The other commands that read: export, products and values.

use std::io::IsTerminal;

use pir_client::{Error, Usage, Vector};
use pir_datasets::printable;
use serde_json::json;

use crate::context::{Context, detached};
use crate::failure::Failure;
use crate::terminal::{Grid, note, results};

pub(crate) fn to_json(value: &serde_json::Value) -> String {
    pir_datasets::internal::printable_json(&value.to_string()).into_owned()
}

pub(crate) async fn export(name: &str, context: &Context) -> Result<(), Failure> {
    let owner = context.owner()?;
    context.progress.spin("Checking shares");
    let mut records = match owner.export_stream(name).await {
        Err(Error::Usage(Usage::WrongKind { .. })) => return export_numbers(name, context).await,
        records => records?,
    };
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

async fn export_numbers(name: &str, context: &Context) -> Result<(), Failure> {
    let numbers = context.owner()?.export_numbers(name).await?;
    context.progress.clear();
    let command = numbers.command();
    let is_shown = std::io::stdout().is_terminal();
    let show =
        move |label: &str| if is_shown { printable(label).into_owned() } else { label.to_owned() };
    detached(move || results(|out| numbers.write(out, show))).await?;
    note(format_args!("`pir {command} FILE --name {name}` loads this again."));
    Ok(())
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
