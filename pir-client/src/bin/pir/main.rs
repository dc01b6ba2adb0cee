//! The `pir` command: parses, runs one command, and turns its outcome into an exit status.

mod admin;
mod arguments;
mod bench;
mod check;
mod context;
mod csv;
mod demo;
mod export;
mod failure;
mod get;
mod incomplete;
mod invite;
mod load;
mod maker;
mod miss;
mod products;
mod readers;
mod remedy;
mod serve;
mod signals;
mod source;
mod status;
mod sync;
mod terminal;
mod update;

use std::process::ExitCode;
use std::time::Duration;

use arguments::{Arguments, Command, MatrixCommand, PolyCommand};
use context::Context;
use failure::Failure;
use futures_util::FutureExt;
use maker::Maker;
use pir_client::{Dataset, Error, MatrixOptions, PolynomialOptions};
use remedy::Need;
use source::{Source, input};
use tokio::runtime::{Builder, Runtime};

fn main() -> ExitCode {
    let Arguments { command, global } = Arguments::from_command_line();
    let (context, need) = (Context::new(global), need(&command));
    let outcome = runtime(&command).map_err(Failure::system("start threads")).and_then(|runtime| {
        let drain = if let Command::Serve(_) = command { serve::DRAIN } else { Duration::ZERO };
        let stop = signals::watch(drain + signals::CLEAN_UP, context.last_resort())?.map(drop);
        let outcome = runtime.block_on(async {
            let outcome = run_until(stop, command, &context).await;
            context.close().await;
            outcome
        });
        // A thread may be blocked on an input that nobody needs any more.
        let patience = if context.has_scratch() { signals::CLEAN_UP / 2 } else { Duration::ZERO };
        runtime.shutdown_timeout(patience);
        outcome
    });
    drop(context);
    outcome.map_or_else(|failure| failure.report(need), |()| ExitCode::SUCCESS)
}

/// A reader's few packets cost less to handle than to hand from one thread to another, so it has
/// one thread, and so does the benchmark's. Commands that move shares have one for each core.
fn runtime(command: &Command) -> std::io::Result<Runtime> {
    let mut builder = match command {
        Command::Get(_)
        | Command::Serve(_)
        | Command::Matrix(MatrixCommand::Apply(_))
        | Command::Poly(PolyCommand::Eval(_))
        | Command::Bench(_) => Builder::new_current_thread(),
        _ => Builder::new_multi_thread(),
    };
    builder.enable_all().build()
}

fn need(command: &Command) -> Need {
    match command {
        Command::Reshare { .. } | Command::Export { .. } | Command::Grant { .. } => Need::OneCopy,
        _ => Need::Every,
    }
}

/// A signal is how a service is meant to end. Any other command has then failed.
async fn run_until(
    stop: impl Future<Output = ()> + Send + 'static,
    command: Command,
    context: &Context,
) -> Result<(), Failure> {
    let stopped = match command {
        Command::Serve(arguments) => return serve::run(arguments, stop, context).await,
        Command::Sync(ref sync) if sync.every.is_some() => Ok(()),
        _ => Err(Failure::Interrupted),
    };
    tokio::select! {
        outcome = run(command, context) => outcome,
        () = stop => stopped,
    }
}

async fn run(command: Command, context: &Context) -> Result<(), Failure> {
    match command {
        Command::Demo(demo) => demo::run(demo, context).await,
        Command::Init => admin::init(context),
        Command::Server(command) => admin::server(command, context).await,
        Command::Load(load) => {
            let options = load.serving.options(load.table, load.target.audience, context);
            options.check().map_err(Error::from)?;
            let (file, _) = Source::new(load.file, load.limits)?.read(context).await?;
            load::run(load.target, load.json, Maker::table(file, options), context).await
        }
        Command::Update(update) => update::run(update, context).await,
        Command::Sync(sync) => sync::run(sync, context).await,
        Command::Get(get) => get::run(get, context).await,
        Command::Serve(_) => unreachable!("it hears the signal itself"),
        Command::Export { name } => export::run(&name, context).await,
        Command::Status { json } => status::run(json, context).await,
        Command::Check { names, json } => check::run(&names, json, context).await,
        Command::Drop { name } => admin::drop_table(&name, context).await,
        Command::Reshare { name: Some(name), .. } => load::reshare(&name, context).await,
        Command::Reshare { name: None, .. } => load::reshare_all(context).await,
        Command::Readers { json } => readers::run(json, context).await,
        Command::Grant { reader, out, tables, quota } => {
            admin::grant(&reader, &out, &tables, quota, context).await
        }
        Command::Invite(invite) => invite::run(invite, context).await,
        Command::Revoke { reader } => admin::revoke(&reader, context).await,
        Command::Matrix(MatrixCommand::Load {
            file,
            target,
            modular,
            transpose,
            round,
            reading,
        }) => {
            let mut options = MatrixOptions::default();
            (options.read, options.audience) = (reading.options(), target.audience);
            (options.modular, options.transpose, options.round) = (modular, transpose, round);
            load::run(
                target,
                false,
                Maker::new(move || Dataset::matrix(input(file), &options)),
                context,
            )
            .await
        }
        Command::Matrix(MatrixCommand::Apply(apply)) => products::apply(apply, context).await,
        Command::Poly(PolyCommand::Load { file, target, encoding }) => {
            let mut options = PolynomialOptions::default();
            (options.encoding, options.audience) = (encoding, target.audience);
            let maker = Maker::new(move || Dataset::polynomial(input(file), &options));
            load::run(target, false, maker, context).await
        }
        Command::Poly(PolyCommand::Eval(eval)) => products::evaluate(eval, context).await,
        Command::Bench(arguments) => bench::run(arguments, context).await,
        Command::BenchChild(child) => bench::run_child(child).await,
        Command::Completions { shell } => admin::completions(shell),
        Command::Man { dir } => admin::man(dir.as_deref()),
    }
}
