//! The `pir-server` command.

use std::error::Error;
use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, CommandFactory, Parser, Subcommand};
use msvc_core::Backend;
use pir_protocol::internal::ByteSize;
use pir_protocol::{HostPort, Id, WebUrl};
use pir_server::internal::{Worker, WorkerConfig};
use pir_server::{Cluster, Config, Limits, Server, StoreProblem};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

const AFTER_HELP: &str = "\
Once ready, it prints SERVER_ID@HOST:PORT on stdout. Give that line to `pir server add`.

Examples:
  pir-server --dir /var/lib/pir --listen 0.0.0.0:4433 --public-host a.example.com --owner OWNER_ID
  pir-server --dir s1 --listen 127.0.0.1:0 --owner $(pir init)";

/// Hold one random share of each table, and answer private queries on it
#[derive(Parser)]
#[command(name = "pir-server", version, after_help = AFTER_HELP)]
#[command(
    override_usage = "pir-server [OPTIONS] --dir <DIR> --listen <ADDR> --owner <OWNER_ID>\n       pir-server worker [OPTIONS]"
)]
#[command(
    subcommand_negates_reqs = true,
    args_conflicts_with_subcommands = true,
    disable_help_subcommand = true
)]
struct Arguments {
    #[command(subcommand)]
    role: Option<Role>,
    /// Folder for the server's identity and shares; made on first start
    #[arg(long, env = "PIR_SERVER_DIR", required_unless_present = "print")]
    dir: Option<PathBuf>,
    /// UDP address to listen on, as HOST:PORT; port 0 takes a free one
    #[arg(long, env = "PIR_SERVER_LISTEN", value_name = "ADDR", required_unless_present = "print")]
    listen: Option<HostPort>,
    /// The ID that `pir init` printed
    #[arg(
        long,
        env = "PIR_SERVER_OWNER",
        value_name = "OWNER_ID",
        required_unless_present = "print"
    )]
    owner: Option<Id>,
    /// Name or address by which others reach this machine, for the printed line
    #[arg(long, env = "PIR_SERVER_PUBLIC_HOST", value_name = "HOST", value_parser = host)]
    public_host: Option<HostPort>,
    /// Also listen on TCP, at the same port, for browsers and where UDP is blocked
    #[arg(long, env = "PIR_SERVER_TCP")]
    tcp: bool,
    /// The wss:// address of a TLS proxy in front of that TCP port, for the printed line
    #[arg(long, env = "PIR_SERVER_WEB_URL", value_name = "URL", requires = "tcp")]
    web_url: Option<WebUrl>,
    /// Believe the X-Forwarded-For of the proxy at this address; repeat for more
    #[arg(
        long,
        env = "PIR_SERVER_TRUSTED_PROXY",
        value_name = "IP",
        requires = "tcp",
        value_delimiter = ','
    )]
    trusted_proxy: Vec<IpAddr>,
    #[command(flatten)]
    process: Process,
    /// Keep a replaced version this long, for lookups that began on it [default: 300]
    #[arg(long, env = "PIR_SERVER_KEEP_OLD", value_name = "SECONDS")]
    keep_old: Option<u64>,
    /// Read this much of the shares back each second, to find damage [default: 8MiB; with --store, 256KiB]
    #[arg(long, env = "PIR_SERVER_SCRUB_RATE", value_name = "SIZE")]
    scrub_rate: Option<ByteSize>,

    /// Be a gateway, with its state at s3://BUCKET/PREFIX, gs://…, az://… or file:///PATH
    #[arg(long, env = "PIR_SERVER_STORE", value_name = "URL", help_heading = "Cluster")]
    #[arg(requires_all = ["workers", "cluster_key"])]
    store: Option<String>,
    /// Its workers; a name may have an address for each
    #[arg(
        long,
        env = "PIR_SERVER_WORKERS",
        value_name = "HOST:PORT,...",
        help_heading = "Cluster"
    )]
    #[arg(value_delimiter = ',', requires = "store")]
    workers: Vec<HostPort>,
    /// A file of 32 or more random bytes, which the workers have too
    #[arg(long, env = "PIR_SERVER_CLUSTER_KEY", value_name = "FILE", help_heading = "Cluster")]
    #[arg(requires = "store")]
    cluster_key: Option<PathBuf>,
    /// Another such file to derive its identity from, so that the folder need not last
    #[arg(long, env = "PIR_SERVER_IDENTITY_KEY", value_name = "FILE", help_heading = "Cluster")]
    #[arg(requires = "store")]
    identity_key: Option<PathBuf>,

    /// Granted readers' connections, and again members'; one reader may have a quarter
    #[arg(long, env = "PIR_SERVER_MAX_CONNECTIONS", value_name = "N", help_heading = "Limits")]
    #[arg(default_value = Limits::default().connections.to_string())]
    max_connections: NonZeroUsize,
    /// Queries and answers in progress; one reader may have a quarter
    #[arg(long, env = "PIR_SERVER_MAX_QUEUED", value_name = "SIZE", help_heading = "Limits")]
    #[arg(default_value_t = ByteSize(Limits::default().queued_bytes as u64))]
    max_queued: ByteSize,
    /// Queries a second for each reader
    #[arg(long, env = "PIR_SERVER_MAX_RATE", value_name = "N", help_heading = "Limits")]
    #[arg(default_value = Limits::default().rate.to_string())]
    max_rate: NonZeroU32,
    /// Connections of those who read public tables; one address may have an eighth
    #[arg(long, env = "PIR_SERVER_MAX_STRANGERS", value_name = "N", help_heading = "Limits")]
    #[arg(default_value = Limits::default().strangers.to_string())]
    max_strangers: NonZeroUsize,
    /// Queries a second for each address of theirs
    #[arg(long, env = "PIR_SERVER_MAX_STRANGER_RATE", value_name = "N", help_heading = "Limits")]
    #[arg(default_value = Limits::default().stranger_rate.to_string())]
    max_stranger_rate: NonZeroU32,
    /// Shares and manifests on disk
    #[arg(long, env = "PIR_SERVER_MAX_STORED", value_name = "SIZE", help_heading = "Limits")]
    #[arg(default_value_t = ByteSize(Limits::default().stored_bytes))]
    max_stored: ByteSize,

    /// Print a completion script for this shell
    #[arg(long, value_name = "SHELL", group = "print")]
    completions: Option<clap_complete::Shell>,
    /// Print the man page
    #[arg(long, group = "print")]
    man: bool,
}

#[derive(Args)]
struct Process {
    /// Serve Prometheus metrics on this TCP address, without authentication
    #[arg(long, env = "PIR_SERVER_METRICS", value_name = "IP:PORT")]
    metrics: Option<SocketAddr>,
    /// What to log on stderr: off, error, warn, info or debug
    #[arg(long, env = "PIR_SERVER_LOG", value_name = "LEVEL", default_value = "info")]
    log: LevelFilter,
    /// Threads that scan shares [default: one for each core]
    #[arg(long, env = "PIR_SERVER_THREADS", value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Instruction set: portable, neon, avx2, avx512 or gfni [default: the best here]
    #[arg(long, env = "PIR_BACKEND", value_name = "NAME", value_parser = backend)]
    backend: Option<Backend>,
}

#[derive(Subcommand)]
enum Role {
    /// Hold parts of a gateway's shares in memory, and multiply them
    #[command(
        after_help = "Once ready, it prints HOST:PORT on stdout, for the gateway's --workers."
    )]
    Worker(WorkerArguments),
}

#[derive(Args)]
struct WorkerArguments {
    /// Folder for the worker's name, by which it gets the same parts after a restart
    #[arg(long, env = "PIR_SERVER_DIR")]
    dir: PathBuf,
    /// UDP address to listen on, as HOST:PORT; port 0 takes a free one
    #[arg(long, env = "PIR_SERVER_LISTEN", value_name = "ADDR")]
    listen: HostPort,
    /// The gateway's store, which a worker only reads
    #[arg(long, env = "PIR_SERVER_STORE", value_name = "URL")]
    store: String,
    /// The gateway's cluster key
    #[arg(long, env = "PIR_SERVER_CLUSTER_KEY", value_name = "FILE")]
    cluster_key: PathBuf,
    /// The most that its parts may take; current versions come first [default: no limit]
    #[arg(long, env = "PIR_SERVER_MAX_MEMORY", value_name = "SIZE")]
    max_memory: Option<ByteSize>,
    #[command(flatten)]
    process: Process,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let outcome = match (&arguments.role, arguments.config()) {
        (Some(Role::Worker(worker)), _) => work(worker),
        (None, Some(config)) if !arguments.man && arguments.completions.is_none() => {
            serve(config, &arguments)
        }
        _ => print_help_file(arguments.completions),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error}");
            ExitCode::from(2)
        }
    }
}

impl Arguments {
    fn config(&self) -> Option<Config> {
        let mut config = Config::new(self.dir.as_ref()?, self.listen.clone()?, self.owner?);
        (config.tcp, config.trusted_proxies) = (self.tcp, self.trusted_proxy.clone());
        config.metrics = self.process.metrics;
        config.threads = self.process.threads;
        config.backend = self.process.backend.unwrap_or(config.backend);
        config.identity_key = self.identity_key.clone();
        let cluster = self.store.clone().zip(self.cluster_key.clone());
        config.cluster = cluster.map(|(store, key)| Cluster::new(store, key, self.workers.clone()));
        config.keep_old = self.keep_old.map_or(config.keep_old, Duration::from_secs);
        config.scrub_rate = self.scrub_rate.map(|rate| rate.0);
        config.limits.connections = self.max_connections.get();
        config.limits.queued_bytes = self.max_queued.0.try_into().unwrap_or(usize::MAX);
        config.limits.rate = self.max_rate.get();
        config.limits.stored_bytes = self.max_stored.0;
        config.limits.strangers = self.max_strangers.get();
        config.limits.stranger_rate = self.max_stranger_rate.get();
        Some(config)
    }
}

fn serve(config: Config, arguments: &Arguments) -> Result<(), Box<dyn Error>> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(listen(config, arguments));
    // A change that is still waiting for a store or for workers has not been acknowledged.
    runtime.shutdown_timeout(Duration::from_millis(500));
    outcome
}

async fn listen(config: Config, arguments: &Arguments) -> Result<(), Box<dyn Error>> {
    log(arguments.process.log);
    let stop = stop_signal()?;
    let server = Server::bind(config).await?;
    let mut address = server.address().clone();
    if let Some(public) = &arguments.public_host {
        address.at = public.with_port(address.at.port());
    } else if address.at.is_wildcard() {
        tracing::warn!(
            "for `pir server add`, put this machine's name in the line, or use --public-host"
        );
    }
    let address = address.with_web_url(arguments.web_url.clone());
    // A supervisor may have closed stdout; the line is in the log too.
    let _ = writeln!(io::stdout(), "{address}");
    let mut is_stopped = false;
    let stop = async {
        stop.await;
        is_stopped = true;
    };
    server.run(stop).await;
    if is_stopped { Ok(()) } else { Err(pir_server::Error::Store(StoreProblem::TakenOver).into()) }
}

#[tokio::main]
async fn work(arguments: &WorkerArguments) -> Result<(), Box<dyn Error>> {
    let Process { metrics, log: level, threads, backend } = arguments.process;
    log(level);
    let stop = stop_signal()?;
    let config = WorkerConfig {
        dir: arguments.dir.clone(),
        listen: arguments.listen.clone(),
        store: arguments.store.clone(),
        key: arguments.cluster_key.clone(),
        metrics,
        threads,
        backend: backend.unwrap_or_else(Backend::best),
        max_bytes: arguments.max_memory.map_or(u64::MAX, |size| size.0),
    };
    let worker = Worker::bind(config).await?;
    let _ = writeln!(io::stdout(), "{}", worker.address());
    worker.run(stop).await;
    Ok(())
}

/// Only our own lines: those of the QUIC stack can quote a peer's text.
fn log(level: LevelFilter) {
    let ours = Targets::new().with_target("pir_server", level);
    let lines = tracing_subscriber::fmt::layer().with_target(false).with_writer(io::stderr);
    tracing_subscriber::registry().with(lines.log_internal_errors(false)).with(ours).init();
}

#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

fn print_help_file(shell: Option<clap_complete::Shell>) -> Result<(), Box<dyn Error>> {
    let mut text = Vec::new();
    match shell {
        Some(shell) => {
            clap_complete::generate(shell, &mut Arguments::command(), "pir-server", &mut text)
        }
        None => clap_mangen::Man::new(Arguments::command()).render(&mut text)?,
    }
    match io::stdout().write_all(&text) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

fn host(text: &str) -> Result<HostPort, &'static str> {
    (text.trim_matches(['[', ']']), 0)
        .try_into()
        .or(Err("expected a name or an IP address, with no port"))
}

fn backend(name: &str) -> Result<Backend, String> {
    Backend::named(name).ok_or_else(|| {
        let names: Vec<_> = Backend::available().map(|backend| backend.name()).collect();
        format!("this CPU runs {}", names.join(", "))
    })
}
