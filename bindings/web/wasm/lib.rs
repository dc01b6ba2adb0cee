//! A browser as the reader's host. Results cross to `src/index.ts` as JSON.

mod clock;
mod memory;
mod socket;
mod watched;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use pir_reader::quic::Quic;
use pir_reader::{Credential, Error, Host, Notice, Record, ServerFault};
use serde_json::{Value, json};
use wasm_bindgen::prelude::*;

use crate::memory::{Memory, Storage};
use crate::watched::Watched;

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

    /// `{found}` with each key's records as lists of fields, or `{error}`.
    pub async fn get_many(&self, table: String, keys: Vec<String>, passwords: bool) -> String {
        let fields =
            |records: &Vec<Record>| json!(Vec::from_iter(records.iter().map(Record::fields)));
        let found = match passwords {
            true => self.reader.get_passwords(&table, &keys).await,
            false => self.reader.get_many(&table, &keys).await,
        };
        let outcome = match found {
            Ok(found) => json!({ "found": Vec::from_iter(found.iter().map(fields)) }),
            Err(error) => json!({ "error": describe(&error) }),
        };
        outcome.to_string()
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
    json!({ "kind": kind, "message": error.to_string(), "servers": Vec::from_iter(servers) })
}

fn warning(notice: Notice) -> String {
    match notice {
        Notice::Bypassed(fault) => format!("{fault}; went on without it"),
        Notice::UnlikeKey(unlike) => unlike.to_string(),
        Notice::PartialKey(columns) => {
            format!(
                "this table's keys have the parts {}; join them with commas",
                columns.join(", ")
            )
        }
    }
}
