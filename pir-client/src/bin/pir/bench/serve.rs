//! What `pir serve` adds to a lone lookup, and what pooling saves a server.

use std::io;
use std::path::Path;
use std::process::Stdio;
use std::time::Instant;

use futures_util::future::try_join_all;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};

use super::Arguments;
use super::deployment::Deployment;
use super::process::this_program;
use super::row::Figure;
use super::table::Table;
use super::timing::{check, median, since};
use super::turns::{Client, time_one};
use crate::context::Context;
use crate::failure::Failure;

const CALLERS: u64 = 500;
/// Each caller asks again as soon as it has an answer.
const LOOKUPS_EACH: u64 = 8;
const ROUNDS: usize = 5;
const LONE_LOOKUPS: u64 = 10;

/// The real `pir serve`, and a client of it that keeps its connections.
struct Sidecar {
    http: reqwest::Client,
    url: String,
    _child: tokio::process::Child,
}

pub(super) async fn measure(
    table: Table,
    folder: &Path,
    arguments: &Arguments,
    context: &Context,
) -> Result<Vec<Figure>, Failure> {
    context.progress.spin("Serving: loading");
    let start = Deployment::start(Default::default(), arguments.threads, folder, context.options());
    let mut deployment = start.await?;
    deployment.load(&table, &[]).await?;
    let (reader, sidecar) = (deployment.owner.reader().await?, Sidecar::start(&deployment).await?);

    context.progress.spin("Serving: a lone caller");
    let (mut rng, mut library, mut http) = (StdRng::seed_from_u64(1), Vec::new(), Vec::new());
    for _ in 0..=arguments.lookups.get() {
        let index = rng.random_range(0..table.records);
        library.push(time_one(&table, Client::Ours(&reader), index).await?);
        http.push(sidecar.time_one(&table, index).await?);
    }

    context.progress.spin("Serving: many callers");
    let (mut lone, mut pooled, mut rates) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        let seed = rng.random_range(0..u32::MAX);
        deployment.server_time(true).await?;
        sidecar.crowd(&table, 1, LONE_LOOKUPS, seed).await?;
        lone.push(deployment.server_time(true).await? / LONE_LOOKUPS as f64);
        sidecar.crowd(&table, CALLERS, LOOKUPS_EACH, seed).await?;
        pooled.push(deployment.server_time(false).await? / (CALLERS * LOOKUPS_EACH) as f64);
        let start = Instant::now();
        sidecar.crowd(&table, CALLERS, LOOKUPS_EACH, seed + 1).await?;
        rates.push(1e3 * (CALLERS * LOOKUPS_EACH) as f64 / since(start));
    }
    let figures = [
        ("a lone caller's latency ÷ the library's", median(&http[1..]) / median(&library[1..])),
        ("a server's time: a lone lookup ÷ each of 500 callers'", median(&lone) / median(&pooled)),
        ("lookups a second by those callers, end to end", median(&rates)),
    ];
    Ok(figures.map(|(what, measured)| Figure { what, measured }).into())
}

impl Sidecar {
    async fn start(deployment: &Deployment) -> Result<Self, Failure> {
        let mut command = this_program()?;
        command.args(["serve", "--listen", "127.0.0.1:0", "--timeout", "600", "--home"]);
        command.arg(deployment.folder.path().join("owner")).stdout(Stdio::piped());
        let start = async {
            let mut child = command.spawn()?;
            let output = child.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?;
            let base = BufReader::new(output).lines().next_line().await?.unwrap_or_default();
            let http = reqwest::Client::builder().tls_backend_preconfigured(pir_client::web_tls());
            let http = http.no_proxy().build().map_err(io::Error::other)?;
            Ok(Self {
                http,
                url: format!("{base}/v1/tables/{}/lookup", Table::NAME),
                _child: child,
            })
        };
        start.await.map_err(Failure::system("run `pir serve`"))
    }

    async fn crowd(
        &self,
        table: &Table,
        callers: u64,
        each: u64,
        seed: u32,
    ) -> Result<(), Failure> {
        let caller = async |number: u64| {
            let mut rng = StdRng::seed_from_u64(u64::from(seed) << 32 | number);
            for _ in 0..each {
                self.time_one(table, rng.random_range(0..table.records)).await?;
            }
            Ok(())
        };
        try_join_all((0..callers).map(caller)).await.map(drop)
    }

    /// The time of one checked lookup.
    async fn time_one(&self, table: &Table, index: u64) -> Result<f64, Failure> {
        let (body, start) = (json!({ "keys": [table.key(index)] }).to_string(), Instant::now());
        let ask = async { self.http.post(&self.url).body(body).send().await?.bytes().await };
        let reply =
            ask.await.map_err(io::Error::other).map_err(Failure::system("call `pir serve`"))?;
        let reply: Value = serde_json::from_slice(&reply).unwrap_or_default();
        let took = since(start);
        let cell = |name| reply["results"][0]["records"][0][name].as_str().unwrap_or_default();
        check([cell("key"), cell("value")].concat().into_bytes() == table.record(index))
            .map(|()| took)
    }
}
