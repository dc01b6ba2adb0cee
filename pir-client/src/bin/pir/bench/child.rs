//! One of the benchmark's server processes, from the inside.
//!
//! A child prints its address, answers each line on its stdin with its readings, and ends when
//! its stdin does, so that none outlives the benchmark.

use std::io;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use clap::{Args, Subcommand};
use pir_protocol::internal::{Request, limits};
use pir_protocol::{Id, Refusal};
use pir_server::internal::{Call, Handler, Reply, Service};
use pir_server::{Config, Server};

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
    dir: PathBuf,
    owner: Id,
    threads: NonZeroUsize,
    turn: PathBuf,
}

pub(crate) async fn run(child: Child) -> Result<(), Failure> {
    let (Child::Real(settings) | Child::Bare(settings)) = &child;
    let probe = Probe::start(settings.turn.clone());
    let handler = Arc::new(OnceLock::<Handler>::new());
    let address = match child {
        Child::Bare(Settings { dir, owner, threads, .. }) => {
            bare::serve(dir, owner, threads, probe.clone())?
        }
        Child::Real(Settings { dir, owner, threads, .. }) => {
            let mut config =
                Config::new(dir, "127.0.0.1:0".parse().expect("this is an address"), owner);
            (config.threads, config.backend) = (Some(threads), super::kernels::backend()?);
            let (server, probe) = (Server::bind(config).await?, probe.clone());
            let address = server.address().clone();
            let handler = handler.clone();
            let wrap =
                move |honest| Probed { honest: handler.get_or_init(|| honest).clone(), probe };
            tokio::spawn(server.run_wrapped(wrap, std::future::pending()));
            address
        }
    };
    let converse = move || {
        results(|out| writeln!(out, "{address}"))?;
        for line in io::stdin().lines() {
            let line = line?;
            let scrubbed = handler.get().map_or(0, |real| real.pause_scrub(line == "no scrub"));
            let readings = Readings { scrubbed, ..probe.take(line == "alone") };
            let readings = serde_json::to_string(&readings).map_err(io::Error::from)?;
            results(|out| writeln!(out, "{readings}"))?;
        }
        Ok(())
    };
    detached(converse).await
}

struct Probed {
    honest: Handler,
    probe: Probe,
}

impl Service for Probed {
    async fn call(&self, mut call: Call) -> Reply {
        if !matches!(
            call.request,
            Request::Query { .. }
                | Request::QuerySegments { .. }
                | Request::QueryEach { .. }
                | Request::Evaluate { .. }
        ) {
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
