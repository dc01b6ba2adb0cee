//! What hints save a server and a reader, and what their set-up costs.

use std::num::NonZeroUsize;
use std::path::Path;
use std::time::Instant;

use futures_util::FutureExt;
use pir_client::{FieldKind, Reader, Scheme};
use pir_protocol::internal::{Identity, Secret};

use super::deployment::Deployment;
use super::process::Process;
use super::row::{Figure, Row};
use super::table::Table;
use super::timing::{median, since};
use super::turns::{self, Client, Contender};
use super::updates::fill_tiers;
use super::{Arguments, bare};
use crate::context::{Context, detached};
use crate::failure::Failure;

/// The memory for hints, for each GiB of records.
const MEMORY_PER_GIB: f64 = 100e6;
const SETUPS: usize = 3;
const QUIET_LOOKUPS: u64 = 20;

struct Run<'a> {
    table: Table,
    deployment: Deployment,
    lookups: usize,
    memory: u64,
    context: &'a Context,
}

pub(super) async fn measure(
    table: Table,
    folder: &Path,
    arguments: &Arguments,
    context: &Context,
) -> Result<Vec<Figure>, Failure> {
    context.progress.spin("Hints: loading");
    let scheme = if arguments.schemes == [Scheme::Two] { Scheme::Two } else { Scheme::Four };
    let method = (scheme, FieldKind::Binary);
    let deployment =
        Deployment::start(method, arguments.threads, folder, context.options()).await?;
    let bytes = table.records as f64 * table.record_bytes as f64;
    let memory = (MEMORY_PER_GIB * bytes / f64::from(1 << 30)).max(1e6) as u64;
    let mut run = Run { table, deployment, lookups: arguments.lookups.get(), memory, context };
    let (hinted, other) = (run.reader("hinted").await?, run.reader("other").await?);
    run.deployment.load(&run.table, &[]).await?;
    let (bare, mut bare_servers) = plain_pir(&run.table, folder, arguments.threads).await?;

    context.progress.spin("Hints: set-ups");
    let disturbance = run.disturbance(&other).await?;
    run.deployment.server_time(true).await?;
    let (before, start) = (hinted.traffic(), Instant::now());
    let hints = hinted.use_hints(Table::NAME, memory).await?;
    hints.ready().await?;
    let (setup_ms, setup_bytes) = (since(start), (hinted.traffic() - before) as f64);
    let mut supplier_ms = Vec::new();
    for server in &mut run.deployment.servers {
        supplier_ms.push(server.readings(false).await?.times.iter().sum::<f64>());
    }

    context.progress.spin("Hints: lookups");
    let [plain, ours] = run.compare((Client::Plain(&bare), &mut bare_servers), &hinted).await?;
    let [without, with] = run.compare((Client::Ours(&other), &mut []), &hinted).await?;
    let [_, unhinted] = run.compare((Client::Plain(&bare), &mut bare_servers), &other).await?;

    context.progress.spin("Hints: lookups with every tier full");
    fill_tiers(&run.deployment, &run.table).await?;
    turns::time_one(&run.table, Client::Ours(&hinted), 0).await?;
    hints.ready().await?;
    let [plain_then, full] =
        run.compare((Client::Plain(&bare), &mut bare_servers), &hinted).await?;

    let most = |times: &[f64]| times.iter().copied().fold(0.0, f64::max);
    let all = |row: &Row| row.servers_alone_ms.iter().sum::<f64>();
    let figures = [
        ("the hints' memory with every tier full, in MB", hints.bytes() as f64 / 1e6),
        ("the busiest server's time for a lookup, in milliseconds", most(&ours.servers_alone_ms)),
        ("plain PIR's ÷ that", plain.server_ms() / most(&ours.servers_alone_ms)),
        ("the same with every tier full", plain_then.server_ms() / most(&full.servers_alone_ms)),
        ("a lookup end to end, in milliseconds", with.p50_ms),
        ("one without hints ÷ that", without.p50_ms / with.p50_ms),
        ("the reader's processor time for a lookup, in milliseconds", with.client_ms),
        ("a lookup's payload, in KB", ours.payload() / 1e3),
        ("the same without hints", unhinted.payload() / 1e3),
        ("the set-up with one server at work at a time, in seconds", setup_ms / 1e3),
        ("its traffic, in MB", setup_bytes / 1e6),
        (
            "a supplier's time for it ÷ plain PIR's for a query",
            most(&supplier_ms) / plain.server_ms(),
        ),
        ("another reader's latency during a set-up ÷ without one", disturbance),
        (
            "lookups after which the servers have saved the set-up's time",
            supplier_ms.iter().sum::<f64>() / (all(&unhinted) - all(&ours)),
        ),
    ];
    Ok(figures.map(|(what, measured)| Figure { what, measured }).into())
}

async fn plain_pir(
    table: &Table,
    folder: &Path,
    threads: NonZeroUsize,
) -> Result<(bare::Client, Vec<Process>), Failure> {
    let laid_out = table.clone();
    let (geometry, _) = detached(move || laid_out.lay_out()).await?;
    let identity = Identity::new(Secret::generate());
    let servers = Process::start_all("bare", 2, folder, identity.id(), threads).await?;
    let addresses = servers.iter().map(|server| server.address.clone()).collect();
    let client = bare::Client::new(addresses, identity, geometry.shape(), table).await?;
    client.store(2).await?;
    Ok((client.without_its_copy(), servers))
}

impl Run<'_> {
    async fn reader(&self, name: &str) -> Result<Reader, Failure> {
        Ok(Reader::new(self.deployment.owner.grant(name, None).await?, self.context.options()))
    }

    /// The median time of `other`'s lookups during set-ups, divided by that between them.
    async fn disturbance(&self, other: &Reader) -> Result<f64, Failure> {
        let time = |index| turns::time_one(&self.table, Client::Ours(other), index);
        let (mut quiet, mut disturbed) = (Vec::new(), Vec::new());
        for _ in 0..SETUPS {
            for index in 0..QUIET_LOOKUPS {
                quiet.push(time(7919 * index).await?);
            }
            let reader = self.deployment.newcomer("set-up", self.context.options()).await?;
            let hints = reader.use_hints(Table::NAME, self.memory).await?;
            while hints.ready().now_or_never().transpose()?.is_none() {
                disturbed.push(time(7919 * disturbed.len() as u64).await?);
            }
            reader.close().await;
        }
        Ok(median(&disturbed) / median(&quiet))
    }

    /// A baseline's row and a reader's, as they take turns.
    async fn compare(
        &mut self,
        (client, servers): (Client<'_>, &mut [Process]),
        reader: &Reader,
    ) -> Result<[Row; 2], Failure> {
        let contenders = [(client, servers), (Client::Ours(reader), &mut self.deployment.servers)]
            .map(|(client, servers)| Contender { row: Row::default(), client, servers });
        let mut rows =
            turns::compare(&self.table, FieldKind::Binary, self.lookups, contenders.into()).await?;
        Ok([rows.remove(0), rows.remove(0)])
    }
}
