//! `pir matrix apply` and `pir poly eval`.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use msvc_core::{Q256, Residue};
use pir_client::{Error, Products, Usage, Vector, Vectors};
use pir_datasets::internal::write_npy;
use pir_reader::internal::exact::Fraction;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::arguments::{Apply, Eval};
use crate::context::Context;
use crate::csv::cell;
use crate::failure::Failure;
use crate::source::input;
use crate::terminal::{Grid, counted, note, results, to_json};

/// The name of a batch's column of labels, and the label of each row.
type Labels = Option<(String, Vec<String>)>;

pub(crate) async fn apply(arguments: Apply, context: &Context) -> Result<(), Failure> {
    if arguments.batch {
        return apply_batch(arguments, context).await;
    }
    let Apply { name, file, json, missing_as_zero, round, digits, reading, .. } = arguments;
    let vector = Vector::from_file(input(file), reading.options());
    let vector = vector.missing_as_zero(missing_as_zero).round(round);
    let mut product = context.reader().await?.apply(&name, vector).await?;
    context.close().await;
    refuse_to_shorten(product.is_modular, digits)?;
    tell_error(product.largest_error.as_deref());
    shorten(&mut product.values, digits);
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

async fn apply_batch(arguments: Apply, context: &Context) -> Result<(), Failure> {
    let Apply { name, file, out, json, missing_as_zero, round, digits, reading, .. } = arguments;
    let out = out.map(|path| Draft::new(path, &file)).transpose()?;
    let vectors = Vectors::from_file(input(file), reading.options());
    let vectors = vectors.missing_as_zero(missing_as_zero).round(round);
    context.progress.spin("Multiplying");
    let mut products = context.reader().await?.apply_batch(&name, vectors).await?;
    context.close().await;
    refuse_to_shorten(products.is_modular, digits)?;
    tell_error(products.largest_error.as_deref());
    products.values.iter_mut().for_each(|values| shorten(values, digits));
    if let Some(draft) = out {
        return draft.finish(&products);
    }
    let Products { labels, vector_labels, values, .. } = &products;
    let objects = values.iter().map(|values| json!({ "labels": labels, "values": values }));
    Ok(results(|out| {
        if json { write_json(out, vector_labels, objects) } else { write_products(out, &products) }
    })?)
}

pub(crate) async fn evaluate(arguments: Eval, context: &Context) -> Result<(), Failure> {
    let Eval { name, point, points, exact, digits, json, reading } = arguments;
    let point = Vec::from_iter(point.iter().map(|(variable, value)| (&variable[..], &value[..])));
    let (reader, is_batch) = (context.reader().await?, points.is_some());
    let outcome = match points {
        Some(file) => {
            context.progress.spin("Evaluating");
            reader.evaluate_file(&name, (input(file), reading.options()), exact).await
        }
        None if exact => {
            reader.evaluate_exact(&name, &point).await.map(|value| (vec![value], None))
        }
        None => reader.evaluate(&name, &point).await.map(|value| (vec![value], None)),
    };
    context.close().await;
    let (mut values, labels) = outcome.inspect_err(|error| {
        if matches!(error, Error::Usage(usage) if wants_an_integer(usage)) {
            note("hint: with --exact, a point may have decimals and fractions");
        }
    })?;
    let signed = |value: &String| Some(value.parse::<Residue<Q256>>().ok()?.to_signed_string());
    if let Some(negative) =
        values.iter().filter(|_| !exact).flat_map(signed).find(|one| one.starts_with('-'))
    {
        let which = if is_batch {
            "some values are residues above q/2, such as"
        } else {
            "this residue is above q/2, and is"
        };
        note(format_args!("hint: {which} {negative} modulo q; --exact gives the true value"));
    }
    shorten(&mut values, digits);
    Ok(results(|out| match (json, is_batch) {
        (true, _) => write_json(out, &labels, values.iter().map(|value| json!({ "value": value }))),
        (false, true) => write_csv(out, &labels, &["value".to_owned()], values.chunks(1)),
        (false, false) => writeln!(out, "{}", values[0]),
    })?)
}

fn wants_an_integer(usage: &Usage) -> bool {
    match usage {
        Usage::InPoint { problem, .. } => wants_an_integer(problem),
        usage => matches!(usage, Usage::NotAnInteger(_)),
    }
}

fn tell_error(largest: Option<&str>) {
    largest
        .inspect(|error| note(format_args!("Rounding has moved each result by at most {error}.")));
}

fn refuse_to_shorten(is_modular: bool, digits: Option<u16>) -> Result<(), Failure> {
    if is_modular && digits.is_some() { Err(Failure::ShortResidue) } else { Ok(()) }
}

fn shorten(values: &mut [String], digits: Option<u16>) {
    let Some(digits) = digits else { return };
    for value in values {
        *value =
            Fraction::parse(value).expect("a result is a decimal or a fraction").to_digits(digits);
    }
}

fn write_json(
    out: &mut dyn Write,
    labels: &Labels,
    objects: impl Iterator<Item = Value>,
) -> io::Result<()> {
    objects.enumerate().try_for_each(|(row, mut object)| {
        if let Some((_, labels)) = labels {
            object["label"] = json!(labels[row]);
        }
        writeln!(out, "{}", to_json(&object))
    })
}

fn write_products(out: &mut dyn Write, products: &Products) -> io::Result<()> {
    let names = match (&products.labels, products.values[0].len()) {
        (Some(labels), _) => labels.clone(),
        (None, 1) => vec!["value".to_owned()],
        (None, rows) => (1..=rows).map(|row| format!("value_{row}")).collect(),
    };
    write_csv(out, &products.vector_labels, &names, products.values.iter().map(Vec::as_slice))
}

fn write_csv<'a>(
    out: &mut dyn Write,
    labels: &Labels,
    names: &[String],
    rows: impl Iterator<Item = &'a [String]>,
) -> io::Result<()> {
    let header = labels.iter().map(|(name, _)| name).chain(names);
    writeln!(out, "{}", Vec::from_iter(header.map(|name| cell(name))).join(","))?;
    rows.enumerate().try_for_each(|(row, values)| {
        let label = labels.as_ref().map(|(_, all)| cell(&all[row]) + ",");
        writeln!(out, "{}{}", label.unwrap_or_default(), values.join(","))
    })
}

/// A file of results that takes its name only once it is whole. It is made before anything is sent.
struct Draft {
    path: PathBuf,
    file: NamedTempFile,
}

impl Draft {
    fn new(path: PathBuf, input: &Path) -> Result<Self, Failure> {
        let (refuse, real) =
            (|why: &str| Failure::Out(path.clone(), why.to_owned()), path.canonicalize().ok());
        if real.as_ref().is_some_and(|real| !real.is_file()) {
            return Err(refuse("it is no plain file; leave out --out to print the results"));
        }
        if real.is_some() && real == input.canonicalize().ok() {
            return Err(refuse("it is the batch itself"));
        }
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        let file = NamedTempFile::new_in(folder.unwrap_or(Path::new(".")));
        Ok(Self { file: file.map_err(|error| refuse(&error.kind().to_string()))?, path })
    }

    fn finish(self, products: &Products) -> Result<(), Failure> {
        let Self { path, file } = self;
        let (shape, mut out) =
            ([products.values.len(), products.values[0].len()], BufWriter::new(file.as_file()));
        let written =
            match path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("npy")) {
                true if products.is_modular => {
                    return Err(Failure::Out(
                        path,
                        "a float cannot hold a residue; write CSV".to_owned(),
                    ));
                }
                true => write_npy(
                    &mut out,
                    shape,
                    products.values.iter().flatten().flat_map(|value| value.parse()),
                ),
                false => write_products(&mut out, products),
            };
        let written = written.and_then(|()| out.into_inner().map(drop).map_err(Into::into));
        written
            .and_then(|()| Ok(file.persist(&path).map(drop)?))
            .map_err(|error| Failure::Out(path.clone(), error.to_string()))?;
        note(format_args!(
            "Wrote {path:?}, with {} of {}.",
            counted(shape[0] as u64, "row"),
            counted(shape[1] as u64, "result")
        ));
        Ok(())
    }
}
