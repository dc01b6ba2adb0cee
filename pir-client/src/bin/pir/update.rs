//! `pir update`, and its summary.

use pir_client::{Update, Updated};
use pir_protocol::internal::ByteSize;
use serde_json::{Value, json};

use crate::arguments;
use crate::context::{Context, detached};
use crate::failure::Failure;
use crate::source::input;
use crate::terminal::{GOOD, Grid, counted, note, results, warn};

pub(crate) async fn run(arguments: arguments::Update, context: &Context) -> Result<(), Failure> {
    let arguments::Update {
        name,
        file,
        mut deleted,
        delete_from,
        since,
        max_shrink,
        json,
        reading,
    } = arguments;
    if [&file, &delete_from, &since]
        .into_iter()
        .flatten()
        .filter(|path| path.as_os_str() == "-")
        .count()
        > 1
    {
        return Err(Failure::InputTwice);
    }
    let (owner, options, mut update) = (context.owner()?, reading.options(), Update::new());
    if let Some(file) = delete_from {
        let encoding = options.encoding.clone();
        let list =
            detached(move || pir_datasets::internal::read_keys(input(file), encoding.as_deref()))
                .await?;
        let key = owner.table(&name).await?.and_then(|table| table.key).unwrap_or_default();
        list.warnings.iter().chain(&list.header_warning(&key)).for_each(warn);
        deleted.extend(list.keys);
    }
    if let Some(file) = file {
        update = update.file(input(file), options);
    }
    if let Some(old) = since {
        update = max_shrink.into_iter().fold(update.since(input(old)), Update::max_shrink);
    }

    context.progress.spin("Updating");
    let update = deleted.into_iter().fold(update, Update::delete);
    let (updated, receipt) = owner.update_with_receipt(&name, update).await?;
    context.close().await;
    updated.warnings.iter().for_each(warn);
    match json {
        true => results(|out| writeln!(out, "{}", as_json(&updated)))?,
        false => describe(&name, &updated),
    }
    // The very last step, since until the command has ended well its user may run it again.
    Ok(receipt.acknowledge()?)
}

pub(crate) fn as_json(updated: &Updated) -> Value {
    json!({
        "version": updated.version,
        "segments": updated.segments,
        "keys": updated.keys,
        "records": updated.records,
        "deleted": updated.deleted,
        "sent_bytes": updated.sent_bytes,
        "received_bytes": updated.received_bytes,
    })
}

pub(crate) fn describe(name: &str, updated: &Updated) {
    let Updated { version, segments, keys, records, deleted, sent_bytes, received_bytes, .. } =
        *updated;
    let mut facts = Grid::default();
    facts.row(["put", &format!("{}, with {}", counted(keys, "key"), counted(records, "record"))]);
    facts.row(["deleted", &counted(deleted, "key")]);
    facts.row([
        "traffic",
        &format!("{} sent, {} received", ByteSize(sent_bytes), ByteSize(received_bytes)),
    ]);
    note(facts.render("  ").trim_end());
    match records + deleted {
        0 => note(format_args!("No key of `{name}` has changed; it is at version {version}.")),
        _ => note(format_args!(
            "{GOOD}Updated{GOOD:#} `{name}` to version {version}, which has {}.",
            counted(segments as u64, "segment")
        )),
    }
}
