//! `pir serve`: a reader that stays running beside an application, and speaks HTTP to it.
//!
//! The reader has the main thread to itself. HTTP has other threads, so that no reply, however
//! large, holds up a request to the servers.

mod guard;
mod hints;
mod listener;
mod lookup;
mod problem;
mod range;
mod routes;
mod tables;
mod watch;

use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;

use futures_util::FutureExt;
use pir_client::{Event, HostPort, TableName};
use pir_protocol::internal::ByteSize;

use self::guard::Guard;
use self::hints::Hinted;
pub(crate) use self::listener::DRAIN;
use self::routes::Routes;
use self::tables::Tables;
use self::watch::Watch;
use crate::context::{Context, detached};
use crate::failure::Failure;
use crate::remedy::Need;
use crate::terminal::{results, warn};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Where to listen; any address but loopback needs --token-file
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8433")]
    listen: HostPort,
    /// Answer only callers who send this file's text as a bearer token
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Answer the Pwned Passwords protocol from this table of --passwords; repeat for more
    #[arg(long = "range", value_name = "TABLE")]
    ranges: Vec<TableName>,
    /// Keep hints on this table, so that a lookup reads only a small part of it; repeat for more
    #[arg(long, value_name = "TABLE")]
    hints: Vec<TableName>,
    /// The memory for all hints; twice as much halves a server's time for a lookup
    #[arg(long, value_name = "SIZE", default_value = "100MB", requires = "hints")]
    hints_memory: ByteSize,
    /// How many callers may wait for a lookup at one time
    #[arg(long, value_name = "N", default_value_t = 1024)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    max_waiting: u16,
}

/// Serves until `stop`, and then finishes what it has begun.
pub(crate) async fn run(
    arguments: Arguments,
    stop: impl Future<Output = ()> + Send + 'static,
    context: &Context,
) -> Result<(), Failure> {
    let Arguments { listen, token_file, ranges, hints, hints_memory, max_waiting } = arguments;
    let failed = |error| Failure::Listen(listen.clone(), error);
    let addresses = listen.to_string().to_socket_addrs().map_err(failed)?;
    let addresses: Vec<SocketAddr> = addresses.collect();
    let guard = Guard::new(&listen, &addresses, token_file.as_deref())?;
    let socket = TcpListener::bind(&addresses[..]).map_err(failed)?;
    let address = socket.local_addr().map_err(failed)?;

    let (watch, stop) = (Arc::<Watch>::default(), stop.shared());
    let told = watch.clone();
    let options = context.options().on_event(move |event| match event {
        Event::Bypassed(fault) => told.bypassed(&fault),
        Event::CacheFailed(error) => told.warn(format!("cannot use the cache: {error}")),
        Event::HintsFailed(table, error) => {
            told.warn(format!("no hints on `{table}` for now: {}", Need::Every.advise(&error)));
        }
        // The rest tell of keys, or of an owner's work.
        _ => {}
    });
    let start = async {
        let reader = context.reader_with(options).await?;
        let tables = Tables::new(reader.clone(), ranges);
        match tables.check().await {
            Ok(()) => {}
            Err(problem) if problem.may_pass() => warn(format_args!("not ready yet: {problem}")),
            Err(problem) => return Err(Failure::Unservable(problem.to_string())),
        }
        Ok((tables, Hinted::start(reader, hints, hints_memory.0).await?))
    };
    let (tables, hinted) = tokio::select! {
        started = start => started?,
        () = stop.clone() => return Ok(()),
    };

    let routes = Routes::new(guard, tables, hinted, watch, max_waiting.into());
    let serve = listener::start(socket, routes, stop).map_err(failed)?;
    results(|out| writeln!(out, "http://{address}"))?;
    detached(serve).await;
    Ok(())
}
