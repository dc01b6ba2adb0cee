//! `pir sync`: one run, or one after another.

use std::time::{Duration, Instant};

use pir_client::{Error, SyncOptions, Updated, Usage};
use serde_json::json;

use crate::arguments::{self, Placing};
use crate::context::Context;
use crate::failure::Failure;
use crate::maker::Maker;
use crate::remedy::Need;
use crate::source::{Source, without_secrets};
use crate::terminal::{counted, last_results, note, warn};
use crate::{load, update};

/// After a failure it tries again this soon, and then twice as late each time, up to `--every`.
const FIRST_RETRY: Duration = Duration::from_secs(30);
/// The most that a publisher's `Retry-After` puts a run off.
const LONGEST_WAIT: Duration = Duration::from_secs(86_400);

struct Job {
    name: String,
    source: Source,
    options: SyncOptions,
    placing: Placing,
    json: bool,
}

pub(crate) async fn run(arguments: arguments::Sync, context: &Context) -> Result<(), Failure> {
    let arguments::Sync { name, source, every, json, audience, placing, table, serving, limits } =
        arguments;
    let field = table.field;
    let table = serving.options(table, audience, context);
    let options = SyncOptions { table, field, scheme: placing.scheme, is_dry_run: placing.dry_run };
    let (name, source) = (without_secrets(&name), Source::new(source, limits)?);
    let job = Job { name, source, options, placing, json };
    match every {
        None => job.run(context).await,
        Some(_) if job.source.is_standard_input() => Err(Failure::InputTwice),
        Some(every) => job.repeat(every, context).await,
    }
}

impl Job {
    async fn repeat(&self, every: Duration, context: &Context) -> Result<(), Failure> {
        let (owner, mut retry) = (context.owner()?, FIRST_RETRY);
        loop {
            let start = Instant::now();
            let outcome = self.run(context).await;
            context.progress.clear();
            owner.clone().close().await;
            let wait = match outcome {
                Ok(()) => {
                    retry = FIRST_RETRY;
                    every.saturating_sub(start.elapsed())
                }
                Err(failure) if is_in_the_command_line(&failure) => return Err(failure),
                Err(failure) => {
                    let asked = match &failure {
                        Failure::Download(_, miss) => miss.retry_after().unwrap_or_default(),
                        _ => Duration::ZERO,
                    };
                    let wait = retry.min(every).max(asked.min(LONGEST_WAIT));
                    retry = retry.saturating_mul(2);
                    failure.report(Need::Every);
                    note(format_args!("Trying again in {}.", humantime::format_duration(wait)));
                    wait
                }
            };
            tokio::time::sleep(wait).await;
        }
    }

    async fn run(&self, context: &Context) -> Result<(), Failure> {
        let Self { name, options, placing, .. } = self;
        let sync = context.owner()?.begin_sync(name, options.clone()).await?;
        if sync.has_table() {
            let source = self.source.open(sync.mark(), context).await?;
            context.progress.spin("Comparing");
            let updated = sync.update(source).await?;
            context.progress.clear();
            return self.report_update(&updated);
        }

        let (start, table) = (Instant::now(), options.table.clone());
        let (input, mark) = self.source.read(context).await?;
        let dataset = Maker::table(input, table).run(context).await?;
        load::describe(&dataset, placing, !self.json, context)?;
        if placing.dry_run {
            return self.print(json!({ "outcome": "loaded", "version": null }));
        }
        context.progress.spin("Sending shares");
        let loaded = sync.load(dataset, mark).await?;
        load::conclude(name, loaded.version, options.table.audience, start, context);
        self.print(outcome("loaded", &loaded))
    }

    fn report_update(&self, updated: &Updated) -> Result<(), Failure> {
        let (name, has_changed) = (&self.name, updated.records + updated.deleted > 0);
        updated.warnings.iter().for_each(warn);
        if self.json {
            return self.print(outcome(if has_changed { "updated" } else { "unchanged" }, updated));
        }
        match has_changed {
            true if self.placing.dry_run => note(format_args!(
                "Dry run: this would put {} and delete {}.",
                counted(updated.keys, "key"),
                counted(updated.deleted, "key")
            )),
            true => update::describe(name, updated),
            false => note(format_args!("`{name}` is up to date, at version {}.", updated.version)),
        }
        Ok(())
    }

    fn print(&self, mut summary: serde_json::Value) -> Result<(), Failure> {
        summary["name"] = json!(self.name);
        summary["dry_run"] = json!(self.placing.dry_run);
        Ok(last_results(|out| if self.json { writeln!(out, "{summary}") } else { Ok(()) })?)
    }
}

fn outcome(outcome: &str, updated: &Updated) -> serde_json::Value {
    let mut summary = update::as_json(updated);
    summary["outcome"] = json!(outcome);
    summary
}

/// No later run could go better.
fn is_in_the_command_line(failure: &Failure) -> bool {
    matches!(
        failure,
        Failure::Client(Error::Usage(
            Usage::BadName(_)
                | Usage::NotUpdatable(..)
                | Usage::OtherOption { .. }
                | Usage::ShortQueries
                | Usage::TwoNeedsPublic
                | Usage::EncryptedPublic
                | Usage::QuotaUnbound
        ))
    )
}
