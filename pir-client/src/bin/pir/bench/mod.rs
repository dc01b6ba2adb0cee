//! `pir bench`: what verification and privacy cost, as ratios within one run.
//!
//! Things that are compared take turns, so that a machine's drift hits them alike, and every
//! answer that is timed is also checked.

mod arguments;
mod audiences;
mod bare;
mod child;
mod deployment;
mod encryption;
mod hints;
mod kernels;
mod lookups;
mod paper;
mod plot;
mod probe;
mod process;
mod ratios;
mod relay;
mod report;
mod row;
mod scrub;
mod serve;
mod table;
mod timing;
mod traffic;
mod turns;
mod updates;

pub(crate) use arguments::Arguments;
use arguments::Part;
pub(crate) use child::{Child, run as run_child};
use report::Report;
use table::Table;

use crate::context::{Context, detached};
use crate::failure::Failure;
use crate::terminal::{note, results};

pub(crate) async fn run(mut arguments: Arguments, context: &Context) -> Result<(), Failure> {
    arguments.apply_defaults();
    note(arguments.forecast());
    if let Some(folder) = &arguments.plots {
        std::fs::create_dir_all(folder).map_err(Failure::system("make the folder for plots"))?;
    }
    let mut output = Output { arguments: &arguments, context, printed: 0 };
    let mut report = Report::new(&arguments);
    let outcome = measure(&mut report, &mut output).await;
    if outcome.is_ok() {
        report.ratios = ratios::of(&report.lookups, report.kernels.as_ref(), &report.paper);
        report.complete = true;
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
    for part in [
        Part::Updates,
        Part::Audiences,
        Part::Traffic,
        Part::Serve,
        Part::Encryption,
        Part::Hints,
        Part::Scrub,
    ] {
        let Some(&size) = arguments.sizes.last().filter(|_| arguments.only.contains(&part)) else {
            continue;
        };
        output.update(report)?;
        let ending = if part == Part::Audiences { ".example" } else { "" };
        let (folder, table) = Table::make(size, arguments.record_bytes, ending, context).await?;
        let folder = folder.path();
        match part {
            Part::Updates => {
                report.updates = updates::measure(table, folder, arguments, context).await?
            }
            Part::Audiences => {
                report.audiences = audiences::measure(table, folder, arguments, context).await?
            }
            Part::Serve => report.serve = serve::measure(table, folder, arguments, context).await?,
            Part::Encryption => {
                report.encryption = encryption::measure(table, folder, arguments, context).await?
            }
            Part::Hints => report.hints = hints::measure(table, folder, arguments, context).await?,
            Part::Scrub => report.scrub = scrub::measure(table, folder, arguments, context).await?,
            _ => report.traffic = traffic::measure(table, folder, arguments, context).await?,
        }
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
