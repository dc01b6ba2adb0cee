//! What lookups lose while every server reads its share back.

use std::path::Path;
use std::time::Instant;

use pir_client::{FieldKind, Scheme};

use super::Arguments;
use super::deployment::Deployment;
use super::row::Figure;
use super::table::Table;
use super::timing::since;
use super::turns::{self, Client};
use crate::context::Context;
use crate::failure::Failure;

/// Long enough for several pages. A median would miss the few lookups that meet one, so times are added up.
const TURN_MS: f64 = 1000.0;

#[derive(Default)]
struct Tally {
    ms: f64,
    lookups: u64,
    scrubbed: u64,
}

pub(super) async fn measure(
    table: Table,
    folder: &Path,
    arguments: &Arguments,
    context: &Context,
) -> Result<Vec<Figure>, Failure> {
    context.progress.spin("Reading back: loading");
    let method = (Scheme::Four, FieldKind::Binary);
    let mut deployment =
        Deployment::start(method, arguments.threads, folder, context.options()).await?;
    deployment.load(&table, &[]).await?;
    let reader = deployment.newcomer("cache", context.options()).await?;
    turns::latency(&table, &reader).await?;

    context.progress.spin("Reading back: lookups");
    let mut tallies = <[Tally; 2]>::default();
    for turn in 0..2 * arguments.lookups.get().div_ceil(5) {
        let (is_paused, start) = (turn % 2 == 1, Instant::now());
        let tally = &mut tallies[turn % 2];
        let before = switch(&mut deployment, is_paused).await?;
        while since(start) < TURN_MS {
            tally.ms +=
                turns::time_one(&table, Client::Ours(&reader), 7919 * tally.lookups).await?;
            tally.lookups += 1;
        }
        tally.scrubbed += switch(&mut deployment, is_paused).await? - before;
    }
    let [with, without] = tallies;
    let mean = |tally: &Tally| tally.ms / tally.lookups as f64;
    let rate =
        |tally: &Tally| tally.scrubbed as f64 / deployment.servers.len() as f64 / 1e3 / tally.ms;
    let figures = [
        (
            "a lookup's mean time while shares are read back ÷ while they are not",
            mean(&with) / mean(&without),
        ),
        ("what each server read back in the first, in MB a second", rate(&with)),
        ("the same in the second", rate(&without)),
    ];
    Ok(figures.map(|(what, measured)| Figure { what, measured }).into())
}

/// Gives what all servers have read back so far.
async fn switch(deployment: &mut Deployment, is_paused: bool) -> Result<u64, Failure> {
    let mut scrubbed = 0;
    for server in &mut deployment.servers {
        scrubbed +=
            if is_paused { server.pause_scrub().await? } else { server.readings(false).await? }
                .scrubbed;
    }
    Ok(scrubbed)
}
