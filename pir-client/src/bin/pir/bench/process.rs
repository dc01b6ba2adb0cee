//! The benchmark's server processes, as it starts them and reads their probes.

use std::io;
use std::num::NonZeroUsize;
use std::path::Path;
use std::process::Stdio;

use pir_protocol::{Id, ServerAddress};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{ChildStdin, ChildStdout, Command};

use super::probe::Readings;
use crate::failure::Failure;

/// A running child, which is killed on drop.
pub(super) struct Process {
    pub(super) address: ServerAddress,
    commands: ChildStdin,
    replies: Lines<BufReader<ChildStdout>>,
    _child: tokio::process::Child,
}

impl Process {
    /// `count` children of one `kind`, each with a folder under `dir`.
    pub(super) async fn start_all(
        kind: &str,
        count: usize,
        dir: &Path,
        owner: Id,
        threads: NonZeroUsize,
    ) -> Result<Vec<Self>, Failure> {
        let mut all = Vec::new();
        for index in 0..count {
            let mut command = this_program()?;
            command.args(["bench-child", kind]).arg(dir.join(format!("{kind}-{index}")));
            command.args([owner.to_string(), threads.to_string()]).arg(dir.join("turn"));
            all.push(Self::start(command).await.map_err(Failure::system("start a server"))?);
        }
        Ok(all)
    }

    async fn start(mut command: Command) -> io::Result<Self> {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let pipes = child.stdin.take().zip(child.stdout.take());
        let (commands, replies) = pipes.ok_or(io::ErrorKind::BrokenPipe)?;
        let mut replies = BufReader::new(replies).lines();
        let address =
            replies.next_line().await?.unwrap_or_default().parse().map_err(io::Error::other)?;
        Ok(Self { address, commands, replies, _child: child })
    }

    /// See [`Probe::take`](super::probe::Probe::take).
    pub(super) async fn readings(&mut self, alone: bool) -> Result<Readings, Failure> {
        self.tell(if alone { "alone\n" } else { "together\n" }).await
    }

    /// It reads none of its shares back until its readings are next taken.
    pub(super) async fn pause_scrub(&mut self) -> Result<Readings, Failure> {
        self.tell("no scrub\n").await
    }

    async fn tell(&mut self, line: &str) -> Result<Readings, Failure> {
        let exchange = async {
            self.commands.write_all(line.as_bytes()).await?;
            Ok(serde_json::from_str(&self.replies.next_line().await?.unwrap_or_default())?)
        };
        exchange.await.map_err(Failure::system("read a server's probe"))
    }
}

/// A command that runs `pir` again, as an owner whatever the environment says.
pub(super) fn this_program() -> Result<Command, Failure> {
    let mut command =
        Command::new(std::env::current_exe().map_err(Failure::system("find this program"))?);
    command.env_remove("PIR_CREDENTIAL").kill_on_drop(true);
    Ok(command)
}
