//! The `pir` command: parses, runs one command, and turns its outcome into an exit status.

mod admin;
mod arguments;
mod bench;
mod context;
mod demo;
mod failure;
mod load;
mod query;
mod status;
mod terminal;

use std::process::ExitCode;
use std::time::Duration;

use arguments::{Arguments, Command, MatrixCommand, PolyCommand, input};
use context::Context;
use failure::Failure;
use pir_client::{Dataset, MatrixOptions, Vector};
use tokio::sync::oneshot;

/// How long a command has to clean up after a signal.
const CLEAN_UP: Duration = Duration::from_secs(2);

fn main() -> ExitCode {
    let Arguments { command, global } = Arguments::from_command_line();
    let context = Context::new(global);
    let outcome = tokio::runtime::Runtime::new()
        .map_err(Failure::system("start threads"))
        .and_then(|runtime| {
            let outcome = runtime.block_on(async {
                let interrupted = watch_signals(context.last_resort())?;
                let outcome = tokio::select! {
                    outcome = run(command, &context) => outcome,
                    _ = interrupted => Err(Failure::Interrupted),
                };
                context.close().await;
                outcome
            });
            // A thread may be blocked on an input that nobody needs any more.
            runtime.shutdown_timeout(if context.has_scratch() {
                CLEAN_UP / 2
            } else {
                Duration::ZERO
            });
            outcome
        });
    drop(context);
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

async fn run(command: Command, context: &Context) -> Result<(), Failure> {
    match command {
        Command::Demo(demo) => demo::run(demo, context).await,
        Command::Init => admin::init(context),
        Command::Server(command) => admin::server(command, context).await,
        Command::Load(load) => {
            let read = move || Dataset::table(input(load.file), &load.table.options());
            load::run(load.target, read, context).await
        }
        Command::Get(get) => query::get(get, context).await,
        Command::Export { name } => query::export(&name, context).await,
        Command::Status { json } => status::run(json, context).await,
        Command::Drop { name } => admin::drop_table(&name, context).await,
        Command::Reshare { name } => load::reshare(&name, context).await,
        Command::Grant { reader, out, tables } => {
            admin::grant(&reader, &out, &tables, context).await
        }
        Command::Revoke { reader } => admin::revoke(&reader, context).await,
        Command::Matrix(MatrixCommand::Load { file, target, modular, reading }) => {
            let mut options = MatrixOptions::default();
            (options.read, options.modular) = (reading.options(), modular);
            load::run(target, move || Dataset::matrix(input(file), &options), context).await
        }
        Command::Matrix(MatrixCommand::Apply { name, file, json, reading }) => {
            query::apply(&name, Vector::from_file(input(file), reading.options()), json, context)
                .await
        }
        Command::Poly(PolyCommand::Load { file, target, encoding }) => {
            load::run(
                target,
                move || Dataset::polynomial(input(file), encoding.as_deref()),
                context,
            )
            .await
        }
        Command::Poly(PolyCommand::Eval { name, point }) => {
            query::evaluate(&name, &point, context).await
        }
        Command::Bench(arguments) => bench::run(arguments, context).await,
        Command::BenchChild(child) => bench::run_child(child).await,
        Command::Completions { shell } => admin::completions(shell),
        Command::Man { dir } => admin::man(dir.as_deref()),
    }
}

/// Completes on Ctrl-C or SIGTERM. A command that is too busy to notice is then ended,
/// after `clean_up`.
fn watch_signals(
    clean_up: impl FnOnce() + Send + 'static,
) -> Result<oneshot::Receiver<()>, Failure> {
    let (notify, interrupted) = oneshot::channel();
    #[cfg(unix)]
    let signalled = {
        use tokio::signal::unix::{SignalKind, signal};
        let watch = |kind| signal(kind).map_err(Failure::system("watch for signals"));
        let (mut interrupt, mut terminate) =
            (watch(SignalKind::interrupt())?, watch(SignalKind::terminate())?);
        async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        }
    };
    #[cfg(not(unix))]
    let signalled = tokio::signal::ctrl_c();
    tokio::spawn(async move {
        let _ = signalled.await;
        let _ = notify.send(());
        tokio::time::sleep(CLEAN_UP).await;
        clean_up();
        std::process::exit(Failure::INTERRUPTED.into());
    });
    Ok(interrupted)
}
