//! The other commands that read: export, products and values.

use pir_client::Vector;
use serde_json::json;

use crate::context::{Context, detached};
use crate::failure::Failure;
use crate::terminal::{Grid, results};

pub(crate) fn to_json(value: &serde_json::Value) -> String {
    pir_datasets::internal::printable_json(&value.to_string()).into_owned()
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
