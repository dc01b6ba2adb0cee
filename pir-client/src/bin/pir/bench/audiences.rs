//! What an audience costs beside granted readers, and matching beside exact keys.

use std::path::{Path, PathBuf};
use std::time::{Instant, SystemTime};
use std::{fs, io};

use pir_client::{Credential, FieldKind, Owner, Reader};

use super::Arguments;
use super::deployment::Deployment;
use super::row::{Figure, Row};
use super::table::Table;
use super::timing::{check, median, since};
use super::turns::{self, Client, Contender};
use crate::context::Context;
use crate::failure::Failure;

const LOADS: [&[&str]; 3] = [&[], &["--audience", "members"], &["--match", "indicator"]];
const LOAD_ROUNDS: usize = 3;
const NEWCOMERS: u64 = 9;
/// Invitations are made in batches of this size, and then as many one at a time.
const BATCH: usize = 1000;

pub(super) async fn measure(
    table: Table,
    folder: &Path,
    arguments: &Arguments,
    context: &Context,
) -> Result<Vec<Figure>, Failure> {
    context.progress.spin("Audiences: loading");
    let start =
        || Deployment::start(Default::default(), arguments.threads, folder, context.options());
    let mut all = [start().await?, start().await?, start().await?];
    let mut loads = <[Vec<f64>; 3]>::default();
    for round in 0..LOAD_ROUNDS {
        for ((deployment, options), times) in all.iter().zip(LOADS).zip(&mut loads) {
            if round > 0 {
                deployment.owner.drop_table(Table::NAME).await?;
            }
            times.push(deployment.load(&table, options).await?.0);
        }
    }

    context.progress.spin("Audiences: inviting");
    let (owner, servers) = (&all[1].owner, all[1].folder.path());
    let stamps = || stamps(servers).map_err(Failure::system("list the servers' files"));
    let before = stamps()?;
    let (rates, credential) = invite(owner, arguments.invitations.get())?;
    let mut newcomers = Vec::new();
    for index in 0..NEWCOMERS {
        let reader = Reader::new(credential.clone(), context.options());
        let found = reader.get(Table::NAME, &table.key(index)).await?;
        let fields = found.iter().flat_map(|record| record.fields()).map(|field| field.1);
        check(String::from_iter(fields).into_bytes() == table.record(index))?;
        newcomers.push(reader.traffic() as f64);
        reader.close().await;
    }
    let after = stamps()?;
    let changed =
        before.iter().chain(&after).filter(|one| !before.contains(one) || !after.contains(one));
    let changed = changed.count();

    context.progress.spin("Audiences: lookups");
    let member = Reader::new(credential, context.options());
    let readers = [all[0].owner.reader().await?, member, all[2].owner.reader().await?];
    let contenders = all.iter_mut().zip(&readers).map(|(deployment, reader)| Contender {
        row: Row::default(),
        client: Client::Ours(reader),
        servers: &mut deployment.servers,
    });
    let rows =
        turns::compare(&table, FieldKind::Binary, arguments.lookups.get(), contenders.collect())
            .await?;
    let loads = loads.map(|times| median(&times));
    let figures = [
        ("a newcomer's first lookup: all its packets, in KB", median(&newcomers) / 1e3),
        ("with an audience ÷ without: a server's time", rows[1].server_ms() / rows[0].server_ms()),
        ("with an audience ÷ without: a lookup, end to end", rows[1].p50_ms / rows[0].p50_ms),
        ("with an audience ÷ without: the load", loads[1] / loads[0]),
        ("--match indicator ÷ exact: a server's time", rows[2].server_ms() / rows[0].server_ms()),
        ("--match indicator ÷ exact: a lookup, end to end", rows[2].p50_ms / rows[0].p50_ms),
        ("--match indicator ÷ exact: payload", rows[2].payload() / rows[0].payload()),
        ("--match indicator ÷ exact: the load", loads[2] / loads[0]),
        ("invitations in batches of 1,000", arguments.invitations.get() as f64),
        ("those, a second", rates[0]),
        ("invitations a second, one at a time", rates[1]),
        ("servers' files that they and the newcomers changed", changed as f64),
    ];
    Ok(figures.map(|(what, measured)| Figure { what, measured }).into())
}

/// How many it makes a second in batches and alone, and the last.
fn invite(owner: &Owner, count: usize) -> Result<([f64; 2], Credential), Failure> {
    let (start, name) = (Instant::now(), |index: usize| format!("member-{index}"));
    for first in (0..count).step_by(BATCH) {
        let names = Vec::from_iter((first..count.min(first + BATCH)).map(name));
        check(owner.invite_many(&names, &[Table::NAME], None)?.len() == names.len())?;
    }
    let (batched, start) = (1e3 * count as f64 / since(start), Instant::now());
    let alone = |index| owner.invite(&name(count + index), &[Table::NAME], None);
    let last = (1..count.min(BATCH)).try_fold(alone(0)?, |_, index| alone(index))?;
    Ok(([batched, 1e3 * count.min(BATCH) as f64 / since(start)], last))
}

/// Each file and folder below `folder` that is not the owner's, with its length and its last change.
fn stamps(folder: &Path) -> io::Result<Vec<(PathBuf, u64, SystemTime)>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if !path.ends_with("owner") {
            let about = path.metadata()?;
            found.extend(if about.is_dir() { stamps(&path)? } else { Vec::new() });
            found.push((path, about.len(), about.modified()?));
        }
    }
    Ok(found)
}
