//! `pir export`.

use std::io::IsTerminal;

use pir_client::{Error, Usage};
use pir_datasets::printable;

use crate::context::{Context, detached};
use crate::failure::Failure;
use crate::terminal::{note, results};

pub(crate) async fn run(name: &str, context: &Context) -> Result<(), Failure> {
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
