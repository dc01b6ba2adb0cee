//! Loading any kind of file, and saying how it was read and what it costs.

use std::time::Instant;

use msvc_core::polynomial::Decomposition;
use pir_client::{
    Audience, Dataset, Error, Geometry, Loaded, MatrixSummary, PolynomialSummary, Scheme, Summary,
    TableName, TableSummary, Usage, Version,
};
use pir_datasets::internal::KeyKind;
use pir_protocol::internal::ByteSize;
use serde_json::{Value, json};

use crate::arguments::{Placing, Target};
use crate::context::Context;
use crate::failure::Failure;
use crate::maker::Maker;
use crate::remedy::Need;
use crate::status::{matched_as, nature};
use crate::terminal::to_json;
use crate::terminal::{GOOD, Grid, counted, grouped, note, results, warn};

pub(crate) async fn run(
    Target { name, audience, placing }: Target,
    json: bool,
    maker: Maker,
    context: &Context,
) -> Result<(), Failure> {
    let start = Instant::now();
    if let Some(name) = name.as_ref().filter(|name| name.parse::<TableName>().is_err()) {
        return Err(Error::from(Usage::BadName(name.clone())).into());
    }
    if placing.scheme() == Scheme::Two && audience != Some(Audience::Public) && !maker.encrypts {
        return Err(Error::from(Usage::TwoNeedsPublic).into());
    }
    let read = maker.run(context);
    let Some(name) = name.filter(|_| !placing.dry_run) else {
        let dataset = read.await?;
        describe(&dataset, &placing, !json, context)?;
        return print(json.then(|| as_json(&dataset, placing.scheme())).transpose()?);
    };
    let owner = context.owner()?;
    let before = owner.table(&name).await?;
    if let (None, Some(before), Ok(name)) = (audience, &before, name.parse())
        && before.audience != Audience::Granted
    {
        return Err(Error::from(Usage::AudienceUnnamed(name, before.audience)).into());
    }
    // Neither a bad file nor a missing server has to wait for the other to be found out.
    let (dataset, ()) = tokio::try_join!(read, owner.check_servers(placing.scheme()))?;
    describe(&dataset, &placing, false, context)?;
    let mut summary = json.then(|| as_json(&dataset, placing.scheme())).transpose()?;

    context.progress.spin("Sending shares");
    let Loaded { version, .. } = owner.load(&name, dataset, placing.scheme()).await?;
    context.progress.clear();
    if let (Some(before), Some(now)) = (before, owner.table(&name).await?)
        && (before.kind != now.kind || before.key.is_some() && before.key != now.key)
    {
        warn(format_args!("`{name}` was a {}, and is now a {}", nature(&before), nature(&now)));
    }
    conclude(&name, version, audience, start, context);
    if let Some(summary) = &mut summary {
        summary["name"] = json!(name);
        summary["version"] = json!(version);
    }
    print(summary)
}

pub(crate) fn conclude(
    name: &str,
    version: Version,
    audience: Option<Audience>,
    start: Instant,
    context: &Context,
) {
    context.progress.clear();
    let took = start.elapsed().as_secs_f64();
    note(format_args!("{GOOD}Loaded{GOOD:#} `{name}` as version {version} in {took:.1} s."));
    match audience {
        Some(Audience::Public) => note(format_args!(
            "Anyone, the servers included, can now read all of `{name}`. What they look up stays hidden."
        )),
        Some(Audience::Members) => note("`pir invite` lets members read it. The servers cannot."),
        _ => {}
    }
}

fn print(summary: Option<Value>) -> Result<(), Failure> {
    Ok(results(|out| summary.iter().try_for_each(|summary| writeln!(out, "{}", to_json(summary))))?)
}

/// A dry run has no name and no version.
fn as_json(dataset: &Dataset, scheme: Scheme) -> Result<Value, Failure> {
    let Summary::Table(table) = dataset.summary() else { return Ok(Value::Null) };
    let (read, geometry) = (&table.description, dataset.geometry(scheme)?);
    Ok(json!({
        "name": null,
        "version": null,
        "read_as": read.reading.to_string(),
        "columns": read.columns,
        "key": read.key,
        "also_key": read.also_key,
        "range_end": read.range_end,
        "match": table.matching.map(|kind| kind.to_string()),
        "suggested_match": table.suggested_match.map(|kind| kind.to_string()),
        "records": read.records,
        "keys": table.keys,
        "repeated_keys": table.repeated_keys,
        "respelled_keys": table.respelled.as_ref().map_or(0, |respelled| respelled.keys),
        "encrypted": table.candidates.is_some(),
        "candidates": table.candidates,
        "quota": table.quota,
        "share_bytes": geometry.share_bytes(),
        "server_bytes": geometry.seat_bytes(0),
        "lookup_bytes": dataset.lookup_bytes(geometry),
        "warnings": table.warnings(),
    }))
}

pub(crate) async fn reshare(name: &str, context: &Context) -> Result<(), Failure> {
    let owner = context.owner()?;
    context.progress.spin("Resharing");
    let Loaded { version, .. } = owner.reshare(name).await?;
    context.progress.clear();
    note(format_args!("{GOOD}Reshared{GOOD:#} `{name}` as version {version}."));
    Ok(())
}

/// One that fails holds up no other. The last failure is the command's.
pub(crate) async fn reshare_all(context: &Context) -> Result<(), Failure> {
    let owner = context.owner()?;
    context.progress.spin("Asking the servers");
    let (names, mut outcome) = (owner.tables_anywhere().await?, Ok(()));
    for name in &names {
        if let Err(failure) = reshare(name.as_str(), context).await {
            context.progress.clear();
            warn(format_args!("`{name}` was not reshared"));
            if let Err(earlier) = std::mem::replace(&mut outcome, Err(failure)) {
                earlier.report(Need::OneCopy);
            }
        }
    }
    if names.is_empty() {
        context.progress.clear();
        note("There is nothing to reshare.");
    }
    outcome
}

/// Says how the file was read and what it costs; in a dry run, perhaps with its first records.
pub(crate) fn describe(
    dataset: &Dataset,
    placing: &Placing,
    previews: bool,
    context: &Context,
) -> Result<(), Failure> {
    context.progress.clear();
    let mut facts = Grid::default();
    match dataset.summary() {
        Summary::Table(table) => table_facts(table, &mut facts),
        Summary::Matrix(matrix) => matrix_facts(matrix, &mut facts),
        Summary::Polynomial(polynomial) => polynomial_facts(polynomial, &mut facts),
        _ => {}
    }
    cost_facts(dataset, dataset.geometry(placing.scheme())?, &mut facts);
    if let Summary::Table(table) = dataset.summary() {
        facts.row(["a reader", &what_a_reader_learns(table)]);
    }
    note(facts.render("  ").trim_end());

    if let Summary::Matrix(matrix) = dataset.summary() {
        matrix.description.warnings.iter().for_each(warn);
    }
    if let Summary::Polynomial(polynomial) = dataset.summary() {
        polynomial.warnings.iter().for_each(warn);
    }
    if let Summary::Table(table) = dataset.summary() {
        table.warnings().iter().for_each(warn);
        if let Some(matching) = table.suggested_match {
            let (keys, example) = KeyKind::of(Some(matching)).hint;
            note(format_args!(
                "hint: the keys look like {keys}; with --match {matching}, {example}"
            ));
        }
        if placing.dry_run && previews {
            results(|out| {
                table.preview.iter().try_for_each(|record| writeln!(out, "{}", record.to_json()))
            })?;
        }
    }
    if placing.dry_run {
        note("Dry run: nothing was loaded.");
    }
    Ok(())
}

fn table_facts(table: &TableSummary, facts: &mut Grid) {
    let description = &table.description;
    let mut key =
        if description.key.is_empty() { "row number".to_owned() } else { listed(&description.key) };
    key.extend(description.range_end.as_ref().map(|last| format!(" to {last:.60}")));
    if !description.also_key.is_empty() {
        key += &format!(", and also {}", listed(&description.also_key));
    }
    let matching = table.matching.map(matched_as).unwrap_or_default();
    let keys = format!(
        "{key}{matching} ({}, {} repeated)",
        counted(table.keys, "key"),
        grouped(table.repeated_keys)
    );
    facts.row(["read as", &description.reading.to_string()]);
    facts.row(["columns", &listed(&description.columns)]);
    facts.row(["key", &keys]);
    let first_keys: Vec<_> = table.first_keys.iter().map(|key| as_typed(key)).collect();
    facts.row(["first keys", &first_keys.join("  ")]);
    facts.row([
        "records",
        &format!("{} ({} encoded)", grouped(description.records), ByteSize(table.encoded_bytes)),
    ]);
}

fn what_a_reader_learns(table: &TableSummary) -> String {
    let Some(candidates) = table.candidates else {
        return "learns whole columns, and so can copy the table".to_owned();
    };
    let limit = match table.quota.map(|quota| quota.get()) {
        Some(quota) if candidates == 1 => format!("up to {} a day", counted(quota, "key")),
        Some(quota) => format!("up to {} a day", counted(quota, "candidate")),
        None => "with no quota".to_owned(),
    };
    let each = match table.quota.filter(|quota| quota.get() < candidates as u64) {
        Some(_) => format!(", too few for one key, which counts as {candidates}"),
        None if candidates > 1 => format!(" (a key counts as {candidates} candidates)"),
        None => String::new(),
    };
    format!("learns only what it asks for, {limit}{each}")
}

fn matrix_facts(matrix: &MatrixSummary, facts: &mut Grid) {
    let description = &matrix.description;
    let labels =
        |labels: &Option<Vec<String>>| labels.as_deref().map_or("no labels".to_owned(), listed);
    facts.row(["read as", &description.reading.to_string()]);
    facts.row([
        "rows",
        &format!("{} ({})", grouped(description.rows), labels(&description.row_labels)),
    ]);
    facts.row([
        "columns",
        &format!("{} ({})", grouped(description.columns), labels(&description.column_labels)),
    ]);
    let numbers = match matrix.decimals {
        Some(decimals) => {
            let how = if matrix.largest_error.is_some() { "rounded" } else { "exact" };
            format!("{how}, in fixed point with {}", counted(decimals.into(), "decimal place"))
        }
        None => "residues modulo q".to_owned(),
    };
    facts.row(["numbers", &numbers]);
    if let Some(error) = &matrix.largest_error {
        facts.row([
            "a result",
            &format!("is off by at most {error} times its vector's largest magnitude"),
        ]);
    }
}

fn polynomial_facts(polynomial: &PolynomialSummary, facts: &mut Grid) {
    let form = match &polynomial.decomposition {
        Decomposition::Univariate { degree } => {
            format!("univariate, of degree {}", grouped(degree))
        }
        Decomposition::Bivariate { x_degree, y_degree } => {
            format!("bivariate, of degrees {x_degree} and {y_degree}")
        }
        Decomposition::Quadratic { .. } => "quadratic".to_owned(),
        _ => "bounded degree in each variable".to_owned(),
    };
    facts.row(["terms", &grouped(polynomial.terms)]);
    facts.row([
        "variables",
        &format!("{} ({})", grouped(polynomial.variables.len()), listed(&polynomial.variables)),
    ]);
    facts.row(["form", &form]);
}

fn cost_facts(dataset: &Dataset, geometry: Geometry, facts: &mut Grid) {
    let (shape, scheme) = (geometry.shape(), geometry.scheme());
    let (rows, columns) = (grouped(shape.rows), grouped(shape.columns));
    facts.row([
        "shape",
        &format!("{rows} × {columns} in the {} field, scheme {scheme}", geometry.field()),
    ]);
    facts.row(["each server", &format!("stores {}", ByteSize(geometry.seat_bytes(0)))]);
    let traffic = ByteSize(dataset.lookup_bytes(geometry) as u64);
    facts.row([
        "each lookup",
        &format!("moves {traffic}, both ways over all {} servers", scheme.seats()),
    ]);
}

/// A key as one word of a shell's command line, cut to a length that a line can take.
fn as_typed(key: &str) -> String {
    let shown = format!("{key:.200}");
    let cut = if shown.len() < key.len() { "…" } else { "" };
    if shown.chars().all(|c| c.is_alphanumeric() || "%+,-./:=@_".contains(c)) {
        return shown + cut;
    }
    format!("'{}'{cut}", shown.replace('\'', r"'\''"))
}

/// The first few names, each cut to a length that a line can take.
fn listed(names: &[String]) -> String {
    const SHOWN: usize = 8;
    let mut shown: Vec<_> = names.iter().take(SHOWN).map(|name| format!("{name:.60}")).collect();
    if names.len() > SHOWN {
        shown.push(format!("and {} more", grouped(names.len() - SHOWN)));
    }
    shown.join(", ")
}
