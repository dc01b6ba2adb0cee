//! `pir check`: what was verified on stdout, and each bad server with its remedy on stderr.

use pir_client::{Checked, Finding, Flaw};
use serde_json::{Value, json};

use crate::context::Context;
use crate::failure::Failure;
use crate::remedy::advised;
use crate::terminal::to_json;
use crate::terminal::{self, counted, last_results};

pub(crate) async fn run(names: &[String], json: bool, context: &Context) -> Result<(), Failure> {
    context.progress.spin("Checking every server");
    let checked = context.owner()?.check(names).await?;
    context.progress.clear();
    let text = if json { to_json(&as_json(&checked)) + "\n" } else { as_text(&checked) };
    last_results(|out| out.write_all(text.as_bytes()))?;
    checked.findings.iter().for_each(|finding| terminal::error(message(finding)));
    let is_wrong = checked.findings.iter().any(|one| matches!(one.flaw, Flaw::Wrong));
    if checked.findings.is_empty() { Ok(()) } else { Err(Failure::Unsound { is_wrong }) }
}

fn as_text(Checked { tables, .. }: &Checked) -> String {
    let line = |(table, version, sound): &(_, _, usize)| {
        format!("`{table}`, version {version}: sound on {}\n", counted(*sound as u64, "server"))
    };
    if tables.is_empty() {
        "There are no tables.\n".to_owned()
    } else {
        tables.iter().map(line).collect()
    }
}

fn as_json(Checked { tables, findings }: &Checked) -> Value {
    let tables = tables.iter().map(|(name, version, sound)| json!({ "name": name, "version": version, "sound_servers": sound }));
    let problems = findings.iter().map(|finding| {
        let problem = match finding.flaw {
            Flaw::Down(_) => "down",
            Flaw::Lags(_) | Flaw::Lacks(_) => "behind",
            Flaw::Damaged => "damaged",
            Flaw::Wrong => "wrong",
        };
        json!({
            "id": finding.server.id.to_string(),
            "address": finding.server.at.to_string(),
            "table": finding.table,
            "problem": problem,
            "message": message(finding),
        })
    });
    json!({ "sound": findings.is_empty(), "tables": Vec::from_iter(tables), "problems": Vec::from_iter(problems) })
}

fn message(Finding { server, table, flaw }: &Finding) -> String {
    let table = table.as_ref().map_or("", |table| table.as_str());
    let reshare = format!("run `pir reshare {table}`");
    let what = match flaw {
        Flaw::Down(fault) if table.is_empty() => return advised(fault),
        Flaw::Down(fault) => return format!("`{table}` was not checked: {}", advised(fault)),
        Flaw::Lags(at) => {
            format!("is behind, at version {at} of `{table}`; `pir status` brings it up to date")
        }
        Flaw::Lacks(Some(at)) => {
            format!(
                "is behind, at version {at} of `{table}`; run `pir status`, and if it stays so, {reshare}"
            )
        }
        Flaw::Lacks(None) => format!("does not hold `{table}`; {reshare}"),
        Flaw::Damaged => format!("has a damaged copy of `{table}`; {reshare}, and check its disk"),
        Flaw::Wrong => format!(
            "has a copy of `{table}` that is not what was loaded; {reshare}, and replace the server if it happens again"
        ),
    };
    format!("server {} ({:.8}) {what}", server.at, server.id)
}
