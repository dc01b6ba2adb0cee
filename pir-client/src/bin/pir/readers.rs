//! `pir readers`: who has access, for people and as JSON.

use std::collections::BTreeMap;
use std::num::NonZeroU64;

use jiff::Timestamp;
use pir_client::{CredentialStatus, TableName};
use pir_datasets::printable;
use pir_protocol::internal::Scope;
use serde_json::{Value, json};

use crate::context::Context;
use crate::failure::Failure;
use crate::status::scope;
use crate::terminal::to_json;
use crate::terminal::{Grid, grouped, last_results, note};

/// Each encrypted table, with its own quota.
type Quotas = BTreeMap<TableName, Option<NonZeroU64>>;

pub(crate) async fn run(json: bool, context: &Context) -> Result<(), Failure> {
    let owner = context.owner()?;
    let (all, quotas) = (owner.credentials().await?, owner.quotas().await?);
    if json {
        let mut lines = all.iter().map(|one| to_json(&as_json(one, &quotas)));
        return Ok(last_results(|out| lines.try_for_each(|line| writeln!(out, "{line}")))?);
    }
    if all.is_empty() {
        note("Nobody is granted or invited; `pir grant` and `pir invite` let readers in.");
        return Ok(());
    }
    let mut grid = Grid::default();
    grid.row(["READER", "ID", "IS", "MAY QUERY", "EXPIRES", "QUOTA", "USED TODAY"]);
    for one in &all {
        let expires = match expiry(one) {
            Some(end) if end <= Timestamp::now() => format!("{end} (expired)"),
            Some(end) => end.to_string(),
            None => "never".to_owned(),
        };
        let limits = limits(one, &quotas);
        let quota = |limit: Option<_>| limit.map_or("none".to_owned(), grouped);
        let used = |table| used(one, table).map_or("unknown".to_owned(), grouped);
        grid.row([
            printable(&one.name).into_owned(),
            format!("{:.8}", one.id),
            if one.is_member { "invited" } else { "granted" }.to_owned(),
            one.scope.as_ref().map_or("not recorded".to_owned(), |own| scope(&tables(own))),
            expires,
            by_table(limits.iter().map(|&(table, limit)| (table, quota(limit)))),
            by_table(limits.iter().map(|&(table, _)| (table, used(table)))),
        ]);
    }
    Ok(last_results(|out| out.write_all(grid.render("").as_bytes()))?)
}

fn as_json(one: &CredentialStatus, quotas: &Quotas) -> Value {
    let encrypted = limits(one, quotas)
        .into_iter()
        .map(|(table, quota)| json!({ "table": table, "quota": quota, "used": used(one, table) }));
    json!({
        "name": one.name,
        "id": one.id.to_string(),
        "kind": if one.is_member { "invitation" } else { "grant" },
        "all_tables": one.scope == Some(Scope::All),
        "tables": one.scope.as_ref().and_then(tables),
        "expires": expiry(one).map(|end| end.to_string()),
        "expired": expiry(one).is_some_and(|end| end <= Timestamp::now()),
        "quota": one.quota,
        "today": Vec::from_iter(encrypted),
    })
}

/// The encrypted tables that it may query, each with the quota that holds for it there.
fn limits<'a>(
    one: &CredentialStatus,
    quotas: &'a Quotas,
) -> Vec<(&'a TableName, Option<NonZeroU64>)> {
    let covers = |table| match &one.scope {
        Some(scope) => scope.covers(table),
        None => used(one, table) > Some(0),
    };
    let own = quotas.iter().filter(|(table, _)| covers(table));
    own.map(|(table, &quota)| (table, one.quota.or(quota))).collect()
}

fn used(one: &CredentialStatus, table: &TableName) -> Option<u64> {
    Some(one.used.as_ref()?.get(table).copied().unwrap_or(0))
}

fn tables(scope: &Scope) -> Option<Vec<TableName>> {
    if let Scope::Only(tables) = scope { Some(tables.iter().cloned().collect()) } else { None }
}

fn expiry(one: &CredentialStatus) -> Option<Timestamp> {
    let at = |end| i64::try_from(end).ok().and_then(|end| Timestamp::from_second(end).ok());
    one.expires.map(|end| at(end).unwrap_or(Timestamp::MAX))
}

/// Such as `feed 20; names 5`, or a dash if there is no encrypted table.
fn by_table<'a>(figures: impl Iterator<Item = (&'a TableName, String)>) -> String {
    let all = Vec::from_iter(figures.map(|(table, figure)| format!("{table} {figure}")));
    if all.is_empty() { "-".to_owned() } else { all.join("; ") }
}
