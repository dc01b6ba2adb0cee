//! An owner and its server processes, for one scheme and field.

use std::io;
use std::num::NonZeroUsize;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use pir_client::{FieldKind, Options, Owner, Reader, Scheme};
use tempfile::TempDir;
use tokio::task::JoinSet;

use super::process::{Process, this_program};
use super::relay;
use super::table::Table;
use super::timing::{memory, since};
use crate::failure::Failure;

/// To be timed alone, a server waits for all the others, which is no reason to give up on it.
const TIMEOUT: Duration = Duration::from_secs(600);

pub(super) struct Deployment {
    pub(super) owner: Owner,
    pub(super) servers: Vec<Process>,
    scheme: Scheme,
    field: FieldKind,
    pub(super) folder: TempDir,
}

impl Deployment {
    pub(super) async fn start(
        (scheme, field): (Scheme, FieldKind),
        threads: NonZeroUsize,
        under: &Path,
        options: Options,
    ) -> Result<Self, Failure> {
        let folder = tempfile::tempdir_in(under).map_err(Failure::system("make a folder"))?;
        let owner = Owner::init(folder.path().join("owner"), options.timeout(TIMEOUT))?;
        let servers =
            Process::start_all("real", scheme.seats(), folder.path(), owner.id(), threads).await?;
        let addresses: Vec<_> = servers.iter().map(|server| server.address.clone()).collect();
        owner.add_servers(&addresses, None).await?;
        Ok(Self { owner, servers, scheme, field, folder })
    }

    /// The owner as a new reader: with no connection, and with whatever the folder `cache` has.
    pub(super) async fn newcomer(&self, cache: &str, options: Options) -> Result<Reader, Failure> {
        let options = options.timeout(TIMEOUT).cache(self.folder.path().join(cache));
        Ok(Owner::open(self.folder.path().join("owner"), options)?.reader().await?)
    }

    pub(super) fn method(&self) -> String {
        format!("{}, {}", self.scheme, self.field)
    }

    /// The time and the peak memory of the real `pir load`, from its start to its exit.
    pub(super) async fn load(
        &self,
        table: &Table,
        options: &[&str],
    ) -> Result<(f64, Option<u64>), Failure> {
        let failed = Failure::system("run `pir load`");
        let mut command = this_program()?;
        command.arg("load").arg(&table.file).arg("--home").arg(self.folder.path().join("owner"));
        command.args(["--name", Table::NAME, "--timeout", &TIMEOUT.as_secs().to_string()]);
        command.args(["--scheme", &self.scheme.to_string(), "--field", &self.field.to_string()]);
        command.args(options).args((self.scheme == Scheme::Two).then_some("--audience=public"));

        let start = Instant::now();
        let child = command.stderr(Stdio::piped()).spawn().map_err(&failed)?;
        let (process, mut peak) = (child.id().unwrap_or_default().to_string(), None);
        let mut exit = std::pin::pin!(child.wait_with_output());
        let output = loop {
            let pause = tokio::time::sleep(Duration::from_millis(10));
            tokio::select! {
                output = &mut exit => break output.map_err(&failed)?,
                () = pause => peak = peak.max(memory(&process, "VmHWM")),
            }
        };
        if !output.status.success() {
            return Err(failed(io::Error::other(String::from_utf8_lossy(&output.stderr))));
        }
        Ok((since(start), peak))
    }

    /// The time and the traffic of the real `pir update`, from its start to its exit.
    pub(super) async fn update(&self, csv: &str) -> Result<(f64, f64), Failure> {
        let (failed, file) =
            (Failure::system("run `pir update`"), self.folder.path().join("update.csv"));
        std::fs::write(&file, csv).map_err(&failed)?;
        let mut command = this_program()?;
        command
            .args(["update", Table::NAME, "--json"])
            .arg(file)
            .arg("--home")
            .arg(self.folder.path().join("owner"));
        let start = Instant::now();
        let output = command.output().await.map_err(&failed)?;
        let (took, summary) =
            (since(start), serde_json::from_slice::<serde_json::Value>(&output.stdout).ok());
        let bytes = summary
            .and_then(|all| Some(all["sent_bytes"].as_f64()? + all["received_bytes"].as_f64()?));
        Ok((
            took,
            bytes
                .ok_or_else(|| failed(io::Error::other(String::from_utf8_lossy(&output.stderr))))?,
        ))
    }

    /// What a server has spent on queries since this was last called, as the mean over the servers.
    /// With `alone`, they take turns at the machine from now on.
    pub(super) async fn server_time(&mut self, alone: bool) -> Result<f64, Failure> {
        let mut sum = 0.0;
        for server in &mut self.servers {
            sum += server.readings(alone).await?.times.iter().sum::<f64>();
        }
        Ok(sum / self.servers.len() as f64)
    }

    /// Puts a slow link before each server, which lasts as long as the result.
    pub(super) async fn delay(
        &self,
        link: &relay::Link,
    ) -> Result<JoinSet<io::Result<()>>, Failure> {
        let (mut relays, mut addresses) = (JoinSet::new(), Vec::new());
        for server in self.owner.servers()?.concat() {
            self.owner.remove_server(&server.id.to_string()).await?;
            let relay = relay::start(&server, link.clone(), &mut relays).await;
            addresses.push(relay.map_err(Failure::system("start a relay"))?);
        }
        self.owner.add_servers(&addresses, None).await?;
        Ok(relays)
    }
}
