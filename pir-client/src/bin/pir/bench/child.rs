//! The benchmark's server processes, seen from both sides.
//!
//! A child prints its address, answers each line on its stdin with its readings, and ends when
//! its stdin does, so that none outlives the benchmark.

use std::io;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use bytes::Bytes;
use clap::{Args, Subcommand};
use pir_protocol::{Id, Refusal, Request, ServerAddress, limits};
use pir_server::{Call, Config, Honest, Reply, Server, Service};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{ChildStdin, ChildStdout, Command};

use super::bare;
use super::probe::{Probe, Readings};
use crate::context::detached;
use crate::failure::Failure;
use crate::terminal::results;

#[derive(Subcommand)]
pub(crate) enum Child {
    /// The real server, with a probe around it
    Real(Settings),
    /// The server of the baselines
    Bare(Settings),
}

#[derive(Args)]
pub(crate) struct Settings {
    pub(super) dir: PathBuf,
    pub(super) owner: Id,
    pub(super) threads: NonZeroUsize,
    turn: PathBuf,
}

pub(crate) async fn run(child: Child) -> Result<(), Failure> {
    let (Child::Real(settings) | Child::Bare(settings)) = &child;
    let probe = Probe::start(settings.turn.clone());
    let address = match child {
        Child::Bare(settings) => bare::serve(settings, probe.clone())?,
        Child::Real(Settings { dir, owner, threads, .. }) => {
            let mut config =
                Config::new(dir, "127.0.0.1:0".parse().expect("this is an address"), owner);
            (config.threads, config.backend) = (Some(threads), super::kernels::backend()?);
            let (server, probe) = (Server::bind(config).await?, probe.clone());
            let address = server.address().clone();
            tokio::spawn(
                server.run_wrapped(|honest| Probed { honest, probe }, std::future::pending()),
            );
            address
        }
    };
    let converse = move || {
        results(|out| writeln!(out, "{address}"))?;
        for line in io::stdin().lines() {
            let readings =
                serde_json::to_string(&probe.take(line? == "alone")).map_err(io::Error::from)?;
            results(|out| writeln!(out, "{readings}"))?;
        }
        Ok(())
    };
    detached(converse).await
}

struct Probed {
    honest: Honest,
    probe: Probe,
}

impl Service for Probed {
    async fn call(&self, mut call: Call) -> Reply {
        if !matches!(call.request, Request::Query { .. }) {
            return self.honest.call(call).await;
        }
        let Ok(query) = call.body.read_all(2 * limits::VECTOR_BYTES).await else {
            return Refusal::Malformed.into();
        };
        let received = query.len();
        call.body = Bytes::from(query).into();
        let answer = async {
            let reply = self.honest.call(call).await;
            let sent = reply.body.iter().map(Bytes::len).sum();
            (reply, sent)
        };
        self.probe.watch(received, answer).await
    }
}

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

    /// See [`Probe::take`].
    pub(super) async fn readings(&mut self, alone: bool) -> Result<Readings, Failure> {
        let exchange = async {
            self.commands.write_all(if alone { b"alone\n" } else { b"together\n" }).await?;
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
