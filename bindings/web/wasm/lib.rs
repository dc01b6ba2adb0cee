//! A browser as the reader's host. Results cross to `src/index.ts` as JSON.

mod clock;
mod memory;
mod socket;
mod watched;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use pir_protocol::{LinkError, Refusal};
use pir_reader::internal::Answers;
use pir_reader::internal::found::Hit;
use pir_reader::internal::table::Typed;
use pir_reader::quic::Quic;
use pir_reader::{Credential, Error, Host, Notice, Record, ServerFault};
use serde_json::{Value, json};
use wasm_bindgen::prelude::*;

use crate::memory::{Memory, Storage};
use crate::watched::Watched;

/// The end of the year 9999. A server may name any time, and a `Date` cannot hold every one.
const LAST_SECOND: u64 = 253_402_300_799;

#[wasm_bindgen]
pub struct Core {
    reader: pir_reader::Reader,
    transport: Arc<Watched>,
    warnings: Arc<Mutex<Vec<String>>>,
}

#[wasm_bindgen]
impl Core {
    #[wasm_bindgen(constructor)]
    pub fn new(credential: &str, timeout_ms: u32, storage: Storage) -> Result<Self, String> {
        let credential = Credential::parse(credential.as_bytes()).map_err(|why| why.to_string())?;
        let timeout = Duration::from_millis(timeout_ms.into());
        let dialer = socket::WebSockets { timeout };
        let quic = Quic::new(credential.identity(), credential.introduction(), dialer, timeout);
        let (transport, warnings) = (Arc::new(Watched::new(quic)), Arc::<Mutex<Vec<_>>>::default());
        let heard = warnings.clone();
        let host = Host {
            transport: transport.clone(),
            runtime: Arc::new(clock::Clock::new()),
            cache: Some(Arc::new(Memory::new(storage, credential.cache_name()))),
            timeout,
            listener: Arc::new(move |notice| heard.lock().push(warning(notice))),
        };
        Ok(Self { reader: pir_reader::Reader::new(credential, host), transport, warnings })
    }

    /// `{table, found}` with each key's entries and their records as lists of fields, or `{error}`.
    pub async fn look_up(&self, table: String, keys: Vec<String>, passwords: bool) -> String {
        let keys = if passwords { Typed::Passwords } else { Typed::Keys }.all(&keys);
        let answers = self.reader.look_up(&table, keys).await;
        let outcome = answers.and_then(|answers| self.present(&table, answers));
        outcome.unwrap_or_else(|error| json!({ "error": describe(&error) })).to_string()
    }

    fn present(&self, name: &str, Answers { about, each }: Answers) -> Result<Value, Error> {
        let mut each = each.into_iter().collect::<Result<Vec<_>, _>>()?;
        self.warnings.lock().extend(each.iter_mut().find_map(|one| one.doubt.take()).map(warning));
        let entry = |hit: &Hit| {
            let records = Vec::from_iter(hit.records.iter().map(Record::fields));
            json!({ "entry": hit.entry, "records": records })
        };
        let found = each.iter().map(|answer| Vec::from_iter(answer.hits.iter().map(entry)));
        let table = json!({
            "name": name,
            "version": about.version,
            "key": about.key,
            "match": about.matching.map(|kind| kind.to_string()),
            "passwords": about.kind().has_passwords(),
            "covers": about.kind().cover.is_some(),
        });
        Ok(json!({ "table": table, "found": Vec::from_iter(found) }))
    }

    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.warnings.lock())
    }

    /// What each server was last sent, since this was last called.
    pub fn take_views(&self) -> String {
        self.transport.take_views().to_string()
    }

    pub async fn close(&self) {
        self.reader.clone().close().await;
    }
}

fn describe(error: &Error) -> Value {
    let (kind, faults): (_, &[ServerFault]) = match error {
        Error::Usage(_) => ("usage", &[]),
        Error::Lied(faults) => ("lied", faults),
        Error::Unavailable(faults) => ("unavailable", faults),
    };
    let servers = faults.iter().map(|one| {
        json!({
            "id": one.server.id.to_string(),
            "address": one.server.at.to_string(),
            "lied": one.fault.is_lie(),
            "message": one.to_string(),
        })
    });
    let quota_until = match ServerFault::over_quota(faults) {
        Some(Refusal::OverQuota { until, .. }) => Some(until.min(LAST_SECOND)),
        _ => None,
    };
    let ended = ServerFault::end_of_access(faults).filter(|_| kind == "unavailable");
    json!({
        "kind": kind,
        "message": error.to_string(),
        "servers": Vec::from_iter(servers),
        "quotaUntil": quota_until,
        "accessEnded": ended.map(|end| if end == LinkError::Expired { "expired" } else { "revoked" }),
    })
}

fn warning(notice: Notice) -> String {
    match notice {
        Notice::Bypassed(fault) => format!("{fault}; went on without it"),
        Notice::UnlikeKey(unlike) => unlike.to_string(),
        Notice::HintsFailed(_, error) => error.to_string(),
        Notice::PartialKey(columns) => {
            format!(
                "this table's keys have the parts {}; join them with commas",
                columns.join(", ")
            )
        }
    }
}
