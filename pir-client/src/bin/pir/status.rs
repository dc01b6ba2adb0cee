//! `pir status`, for people and as JSON.

use pir_client::{
    Audience, Error, Kind, Match, RemovedServer, ServerAddress, ServerStatus, Status, TableName,
    TableStatus,
};
use pir_datasets::printable;
use pir_protocol::internal::ByteSize;
use serde_json::{Value, json};

use crate::context::Context;
use crate::failure::Failure;
use crate::invite::with_quota;
use crate::terminal::to_json;
use crate::terminal::{Grid, last_results};

pub(crate) async fn run(json: bool, context: &Context) -> Result<(), Failure> {
    let status = context.owner()?.status().await?;
    let text = if json { to_json(&as_json(&status)) + "\n" } else { as_text(&status) };
    last_results(|out| out.write_all(text.as_bytes()))?;
    let faults: Vec<_> = status.servers.into_iter().filter_map(|server| server.fault).collect();
    if faults.is_empty() { Ok(()) } else { Err(Error::Unavailable(faults).into()) }
}

fn as_text(status: &Status) -> String {
    if status.servers.is_empty() && status.tables.is_empty() && status.removed.is_empty() {
        return "There are no servers yet; add them with `pir server add`.\n".to_owned();
    }
    let mut servers = Grid::default();
    servers.row(["SEAT", "SERVER", "ID", "STATE", "ROUND TRIP", "STORED", "VERSIONS"]);
    for server in &status.servers {
        let mut row = vec![
            server.seat.to_string(),
            server.address.at.to_string(),
            format!("{:.8}", server.address.id),
        ];
        match round_trip_ms(server) {
            Some(ms) => row.extend([
                "up".into(),
                format!("{ms:.1} ms"),
                ByteSize(server.stored_bytes).to_string(),
                versions(server),
            ]),
            None => row.push("unreachable".into()),
        }
        servers.row(row);
    }
    let mut sections = vec![servers.render("")];

    if !status.tables.is_empty() {
        let mut tables = Grid::default();
        tables.row(["TABLE", "VERSION", "SCHEME", "IS A"]);
        for (name, table) in &status.tables {
            tables.row([
                name.to_string(),
                table.version.to_string(),
                table.scheme.to_string(),
                particulars(table),
            ]);
        }
        sections.push(tables.render(""));
    }
    if !status.readers.is_empty() {
        let mut readers = Grid::default();
        readers.row(["READER", "MAY QUERY"]);
        status
            .readers
            .iter()
            .for_each(|(name, reader)| readers.row([name, &scope(&reader.tables)]));
        sections.push(readers.render(""));
    }
    if !status.removed.is_empty() {
        sections.push(status.removed.iter().map(|server| removed(server) + "\n").collect());
    }
    if !status.disagreements.is_empty() {
        sections.push(
            status.disagreements.iter().map(|found| format!("disagreement: {found}\n")).collect(),
        );
    }
    sections.join("\n")
}

fn removed(server: &RemovedServer) -> String {
    if server.fault.is_some() {
        return format!("warning: {}", unconfirmed(&server.address));
    }
    let names: Vec<_> = server.tables.iter().map(|table| format!("`{table}`")).collect();
    format!(
        "removed server {} ({:.8}) still holds {}; a table leaves it when it is reshared or dropped",
        server.address.at,
        server.address.id,
        if names.is_empty() { "nothing".to_owned() } else { names.join(", ") }
    )
}

/// What a removed server's silence means.
pub(crate) fn unconfirmed(server: &ServerAddress) -> String {
    format!(
        "removed server {} has not confirmed that it holds nothing, and may serve old versions \
         to the readers that it knew of. {}",
        server.at,
        how_to_forget(server)
    )
}

pub(crate) fn how_to_forget(server: &ServerAddress) -> String {
    format!("If it is gone for good, run `pir server forget {:.8}`.", server.id)
}

fn particulars(table: &TableStatus) -> String {
    let audience = match table.audience {
        Audience::Members => Some("for members".to_owned()),
        Audience::Public => Some("public".to_owned()),
        _ => None,
    };
    let short = table.short_queries.then(|| "with short queries".to_owned());
    let encrypted = table.candidates.map(|_| "encrypted".to_owned() + &with_quota(table.quota));
    let segments = table.segments.filter(|&count| count > 1).map(|n| format!("in {n} segments"));
    let lag = table.allows_lag.then(|| "whose replicas may lag".to_owned());
    let all = [Some(nature(table)), audience, short, encrypted, segments, lag];
    Vec::from_iter(all.into_iter().flatten()).join(", ")
}

/// Such as `matrix` or `table keyed by name, country`.
pub(crate) fn matched_as(kind: Match) -> String {
    match kind {
        Match::Indicator => format!(", matched as an {kind}"),
        Match::Name => format!(", matched as a {kind}, with nothing fuzzy"),
        Match::Sha1Passwords => ", matched as a password's SHA-1 hash".to_owned(),
        Match::NtlmPasswords => ", matched as a password's NTLM hash".to_owned(),
        _ => format!(", matched as a {kind}"),
    }
}

pub(crate) fn nature(table: &TableStatus) -> String {
    match (table.kind, table.key.as_deref()) {
        (Kind::Table, Some([])) => "table keyed by row number".to_owned(),
        (Kind::Table, Some(key)) => {
            let matching = table.matching.map(matched_as);
            format!("table keyed by {}{}", printable(&key.join(", ")), matching.unwrap_or_default())
        }
        (kind, _) => kind.to_string(),
    }
}

/// The tables of a grant.
pub(crate) fn scope(tables: &Option<Vec<TableName>>) -> String {
    let names =
        |tables: &Vec<TableName>| Vec::from_iter(tables.iter().map(TableName::as_str)).join(", ");
    tables.as_ref().map_or("every table".to_owned(), names)
}

/// Such as `cities 3 (and 2), prices 1`: each published version, and then any others that are held.
fn versions(server: &ServerStatus) -> String {
    let tables = server.versions.iter().map(|(table, held)| {
        let current = server.current.get(table);
        let others = held.iter().filter(|&version| Some(version) != current).take(4);
        let others: String = others.map(|version| format!(" (and {version})")).collect();
        format!("{table} {}{others}", current.map_or("unpublished".to_owned(), ToString::to_string))
    });
    tables.collect::<Vec<_>>().join(", ")
}

fn as_json(status: &Status) -> Value {
    let servers = status.servers.iter().map(|server| {
        let tables = (server.versions.iter())
            .map(|(name, held)| json!({ "name": name, "version": server.current.get(name), "versions": held }));
        json!({
            "seat": server.seat,
            "id": server.address.id.to_string(),
            "address": server.address.at.to_string(),
            "reachable": server.fault.is_none(),
            "error": server.fault.as_ref().map(|blamed| blamed.fault.to_string()),
            "round_trip_ms": round_trip_ms(server),
            "stored_bytes": server.fault.is_none().then_some(server.stored_bytes),
            "tables": Vec::from_iter(tables),
        })
    });
    let tables = status.tables.iter().map(|(name, table)| {
        json!({
            "name": name,
            "version": table.version,
            "kind": table.kind.to_string(),
            "scheme": table.scheme.to_string(),
            "key": table.key,
            "segments": table.segments,
            "short_queries": table.short_queries,
            "encrypted": table.key.is_some().then_some(table.candidates.is_some()),
            "candidates": table.candidates,
            "quota": table.quota,
            "allows_lag": table.allows_lag,
            "audience": table.audience.to_string(),
            "match": table.matching.map(|matching| matching.to_string()),
        })
    });
    let readers =
        status.readers.iter().map(|(name, reader)| json!({ "name": name, "id": reader.id.to_string(), "tables": reader.tables }));
    let removed = status.removed.iter().map(|server| {
        json!({
            "id": server.address.id.to_string(),
            "address": server.address.at.to_string(),
            "reachable": server.fault.is_none(),
            "error": server.fault.as_ref().map(|blamed| blamed.fault.to_string()),
            "tables": server.fault.is_none().then_some(&server.tables),
        })
    });
    json!({
        "removed": Vec::from_iter(removed),
        "servers": Vec::from_iter(servers),
        "tables": Vec::from_iter(tables),
        "readers": Vec::from_iter(readers),
        "disagreements": Vec::from_iter(status.disagreements.iter().map(ToString::to_string)),
    })
}

fn round_trip_ms(server: &ServerStatus) -> Option<f64> {
    server.round_trip.map(|took| took.as_micros() as f64 / 1000.0)
}
