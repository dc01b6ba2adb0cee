//! The owner's short commands, and those that print the command's own manuals.

use std::num::NonZeroU64;
use std::path::Path;

use clap::CommandFactory;
use pir_client::{Error, Owner, Revocation, ServerFault};

use crate::arguments::{Arguments, ServerCommand};
use crate::context::Context;
use crate::failure::Failure;
use crate::invite::with_quota;
use crate::status::{how_to_forget, scope, unconfirmed};
use crate::terminal::{counted, note, results, warn};

/// From here on, the readers' manifests are most of what a small update sends.
const MANY_READERS: usize = 25;

pub(crate) fn init(context: &Context) -> Result<(), Failure> {
    let owner = Owner::init(context.owner_home()?, context.options())?;
    Ok(results(|out| writeln!(out, "{}", owner.id()))?)
}

pub(crate) async fn server(command: ServerCommand, context: &Context) -> Result<(), Failure> {
    let owner = context.owner()?;
    match command {
        ServerCommand::Add { servers, seat } => {
            for (server, seat) in servers.iter().zip(owner.add_servers(&servers, seat).await?) {
                note(format_args!("Seat {seat}: added {}", server.at));
            }
            remind_to_reshare(owner)
        }
        ServerCommand::Remove { server } => {
            let (seat, server) = owner.remove_server(&server).await?;
            note(format_args!("Seat {seat}: removed {}", server.at));
            if owner.removed_servers()?.contains(&server) {
                note(format_args!(
                    "It is remembered until it reports that it holds nothing. {}",
                    how_to_forget(&server)
                ));
            }
            remind_to_reshare(owner)
        }
        ServerCommand::Forget { server } => {
            let server = owner.forget_server(&server).await?;
            note(format_args!(
                "Forgot {}. It is told nothing more, so whatever it holds stays as it is.",
                server.at
            ));
            Ok(())
        }
        ServerCommand::List => {
            let seats = owner.servers()?;
            if seats.is_empty() {
                note("There are no servers yet; add them with `pir server add`.");
            }
            let mut servers =
                (1..).zip(&seats).flat_map(|(seat, all)| all.iter().map(move |one| (seat, one)));
            Ok(results(|out| {
                servers.try_for_each(|(seat, server)| writeln!(out, "{seat}  {server}"))
            })?)
        }
    }
}

fn remind_to_reshare(owner: &Owner) -> Result<(), Failure> {
    for table in owner.tables_to_reshare()? {
        note(format_args!("When the servers are as you want them, run `pir reshare {table}`."));
    }
    Ok(())
}

pub(crate) async fn drop_table(name: &str, context: &Context) -> Result<(), Failure> {
    let owner = context.owner()?;
    if let Err(error) = owner.drop_table(name).await {
        warn_of_removed(owner, error.faults())?;
        return Err(error.into());
    }
    note(format_args!("Dropped `{name}`."));
    Ok(())
}

pub(crate) async fn grant(
    reader: &str,
    out: &Path,
    tables: &[String],
    quota: Option<NonZeroU64>,
    context: &Context,
) -> Result<(), Failure> {
    let tables: Vec<_> = tables.iter().map(String::as_str).collect();
    let owner = context.owner()?;
    let before = owner.readers()?.remove(reader);
    owner.check_destination(reader, out)?;
    context.progress.spin("Checking shares");
    owner
        .grant_with_quota(reader, (!tables.is_empty()).then_some(&tables), quota)
        .await?
        .write(out)?;
    context.progress.clear();
    let granted = owner.readers()?.remove(reader).and_then(|reader| reader.tables);
    let loaded = owner.tables()?;
    for table in granted.iter().flatten().filter(|table| !loaded.contains(table)) {
        warn(format_args!("`{table}` is not loaded; the grant covers it once it is"));
    }
    let readers = owner.readers()?.len();
    if readers >= MANY_READERS {
        note(format_args!(
            "hint: each of the {readers} granted readers adds about 12 KB to every update of its tables, \
             and a manifest to every load; with --audience members, `pir invite` adds nothing"
        ));
    }
    if let Some(old) = before.as_ref().and_then(|before| before.quota).filter(|_| quota.is_none()) {
        warn(format_args!("{reader} had a quota of {old}, and now has only each table's own"));
    }
    if let Some(before) = before.map(|before| before.tables).filter(|before| *before != granted) {
        warn(format_args!(
            "{reader} had {}; the change holds for earlier credentials too",
            scope(&before)
        ));
    }
    note(format_args!(
        "Wrote {out:?}, with which {reader} can query {}{}. Keep it secret.",
        scope(&granted),
        with_quota(quota)
    ));
    Ok(())
}

pub(crate) async fn revoke(reader: &str, context: &Context) -> Result<(), Failure> {
    let owner = context.owner()?;
    let Revocation { missed, is_in_force, unknown_readers, invitations, .. } =
        owner.revoke_and_report(reader).await?;
    let reader = pir_datasets::printable(reader);
    if let Some(first) = unknown_readers.first() {
        warn(format_args!(
            "servers still admit {} that this home does not know, such as {first}. If it is from a \
             back-up, that may be a later key of {reader}; `pir revoke ID` ends each",
            counted(unknown_readers.len() as u64, "reader")
        ));
    }
    if missed.is_empty() {
        match invitations as u64 {
            0 => note(format_args!("Revoked {reader}.")),
            count => note(format_args!(
                "Revoked {reader}, for whom this home has made {}.",
                counted(count, "invitation")
            )),
        }
        return Ok(());
    }
    if is_in_force {
        note(format_args!(
            "The revocation of {reader} is in force for the current version of each table, which has a \
             share whose holders all have it."
        ));
    } else {
        warn(format_args!(
            "the revocation is NOT in force yet: the servers that missed it may hold every share \
             of a table, and {reader} can then still read it"
        ));
    }
    warn_of_removed(owner, &missed)?;
    Err(Error::Unfinished(missed).into())
}

fn warn_of_removed(owner: &Owner, faults: &[ServerFault]) -> Result<(), Failure> {
    for server in owner.removed_servers()? {
        if faults.iter().any(|blamed| blamed.server == server) {
            warn(unconfirmed(&server));
        }
    }
    Ok(())
}

pub(crate) fn completions(shell: clap_complete::Shell) -> Result<(), Failure> {
    // The generator panics if its output fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "pir", &mut script);
    Ok(results(|out| out.write_all(&script))?)
}

pub(crate) fn man(folder: Option<&Path>) -> Result<(), Failure> {
    let Some(folder) = folder else {
        return Ok(results(|out| clap_mangen::Man::new(Arguments::command()).render(out))?);
    };
    let written = std::fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(Arguments::command(), folder));
    written.map_err(Failure::system("write the man pages"))
}
