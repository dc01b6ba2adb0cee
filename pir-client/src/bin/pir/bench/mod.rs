//! `pir bench`: what verification and privacy cost, as ratios within one run.
//!
//! Things that are compared take turns, so that a machine's drift hits them alike, and every
//! answer that is timed is also checked.

mod bare;
mod child;
mod deployment;
mod kernels;
mod lookups;
mod paper;
mod plot;
mod probe;
mod relay;
mod report;
mod row;
mod table;
mod targets;
mod timing;
mod turns;

use std::num::NonZeroUsize;
use std::path::PathBuf;

pub(crate) use child::{Child, run as run_child};
use clap::ValueEnum;
use pir_client::{FieldKind, Scheme};
use pir_protocol::ByteSize;
use report::Report;

use crate::context::{Context, detached};
use crate::failure::Failure;
use crate::terminal::results;

#[derive(Clone, clap::Args)]
pub(crate) struct Arguments {
    /// Sizes of the tables; the targets are judged on the largest
    #[arg(long = "size", value_name = "SIZE", value_delimiter = ',', value_parser = size)]
    #[arg(default_value = "1MiB,8MiB,64MiB,1GiB")]
    sizes: Vec<ByteSize>,
    /// Bytes in a record, its key included
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = clap::value_parser!(u32).range(32..=65536))]
    record_bytes: u32,
    /// Schemes to run
    #[arg(
        long = "scheme",
        value_name = "S",
        value_delimiter = ',',
        default_value = "four,three,nine"
    )]
    schemes: Vec<Scheme>,
    /// Fields to run
    #[arg(long = "field", value_name = "F", value_delimiter = ',', default_value = "binary,prime")]
    fields: Vec<FieldKind>,
    /// The largest m = d of the paper's experiment
    #[arg(long, value_name = "N", default_value_t = 3000, value_parser = clap::value_parser!(u32).range(1..=5000))]
    dimension: u32,
    /// Parts to run
    #[arg(
        long,
        value_name = "PART",
        value_delimiter = ',',
        default_value = "lookups,kernels,paper"
    )]
    only: Vec<Part>,
    /// Timed lookups for each row; slow rows stop after ten seconds
    #[arg(long, value_name = "N", default_value = "200")]
    lookups: NonZeroUsize,
    /// Scanning threads of each server
    #[arg(long, value_name = "N", default_value = "1")]
    threads: NonZeroUsize,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Also write SVG plots and results.json to this folder
    #[arg(long, value_name = "DIR")]
    plots: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    /// Whole lookups and loads, on server processes
    Lookups,
    /// The scan by itself, on each instruction set
    Kernels,
    /// The paper's matrix products
    Paper,
}

pub(crate) async fn run(mut arguments: Arguments, context: &Context) -> Result<(), Failure> {
    arguments.sizes.sort();
    arguments.sizes.dedup();
    if let Some(folder) = &arguments.plots {
        std::fs::create_dir_all(folder).map_err(Failure::system("make the folder for plots"))?;
    }
    let mut output = Output { arguments: &arguments, context, printed: 0 };
    let mut report = Report::new(&arguments);
    let outcome = measure(&mut report, &mut output).await;
    if outcome.is_ok() {
        (report.targets, report.complete) = (targets::judge(&report), true);
    }
    output.update(&report)?;
    if arguments.json {
        results(|out| out.write_all(report.to_json().as_bytes()))?;
    }
    outcome
}

async fn measure(report: &mut Report, output: &mut Output<'_>) -> Result<(), Failure> {
    let (arguments, context) = (output.arguments, output.context);
    if arguments.only.contains(&Part::Lookups) {
        for &size in &arguments.sizes {
            output.update(report)?;
            lookups::measure(size, arguments, context, &mut report.lookups).await?;
        }
    }
    if let Some(&size) = arguments.sizes.last().filter(|_| arguments.only.contains(&Part::Kernels))
    {
        output.update(report)?;
        context.progress.spin("Kernels");
        report.kernels = Some(detached(move || kernels::measure(size)).await?);
    }
    if arguments.only.contains(&Part::Paper) {
        output.update(report)?;
        context.progress.spin("The paper's experiment");
        let dimension = arguments.dimension as usize;
        report.paper = detached(move || paper::measure(dimension)).await?;
    }
    Ok(())
}

/// Gives results out as they come, so that a run that fails or is stopped leaves what it had.
struct Output<'a> {
    arguments: &'a Arguments,
    context: &'a Context,
    /// How many of the report's sections are on stdout.
    printed: usize,
}

impl Output<'_> {
    fn update(&mut self, report: &Report) -> Result<(), Failure> {
        self.context.progress.clear();
        if let Some(folder) = &self.arguments.plots {
            for (name, text) in
                report.plots().into_iter().chain([("results.json", report.to_json())])
            {
                std::fs::write(folder.join(name), text).map_err(Failure::system("write a plot"))?;
            }
        }
        if !self.arguments.json {
            let sections = report.sections();
            results(|out| out.write_all(sections[self.printed..].concat().as_bytes()))?;
            self.printed = sections.len();
        }
        Ok(())
    }
}

fn size(text: &str) -> Result<ByteSize, String> {
    let size: ByteSize = text.parse().map_err(|error| format!("{error}"))?;
    if !(64 << 10..=16 << 30).contains(&size.0) {
        return Err("expected a size from 64KiB to 16GiB".to_owned());
    }
    Ok(size)
}

/// Stops the run at a wrong answer, whose time would mean nothing.
fn check(is_right: bool) -> Result<(), Failure> {
    if is_right { Ok(()) } else { Err(Failure::Broken("the benchmark got a wrong answer")) }
}
