//! A worker: it answers its gateway, and nobody else.

use std::fs::File;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use bytes::Bytes;
use msvc_core::Backend;
use parking_lot::Mutex;
use pir_protocol::internal::batch::{Batch, Form};
use pir_protocol::internal::frame::{self, Body};
use pir_protocol::internal::pace::Line;
use pir_protocol::internal::quic::{BULK_WINDOW, Carrier, Close};
use pir_protocol::internal::stored::Stored;
use pir_protocol::internal::{disk, limits};
use pir_protocol::{HostPort, LinkError, Refusal};
use quinn::{Endpoint, Incoming, RecvStream, SendStream};
use serde::{Deserialize, Serialize};
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};

use super::key::ClusterKey;
use super::loader::Loader;
use super::objects::Objects;
use super::orders::{MESSAGE_BYTES, Order, Plan, Products, Report, SILENCE};
use super::placement::{Name, ObjectId, random};
use crate::metrics::Metrics;
use crate::scan::{self, Queries};
use crate::scrape::{self, Page};
use crate::{Error, sockets};

/// How long a worker that is told to stop waits for others to take its parts.
const HANDOVER: Duration = Duration::from_secs(25);
/// With no order for this long it drops its parts, since it would not hear that a table is gone.
const ORPHANED: Duration = Duration::from_secs(600);
const PATIENCE: Duration = Duration::from_secs(20);
/// A gateway needs one, so this bounds only what strangers' handshakes can take.
const CONNECTIONS: usize = 256;
/// Once this many are open, a client must first prove its address.
const CALM: usize = 16;

/// How to run a [`Worker`].
#[derive(Debug)]
pub struct WorkerConfig {
    /// The folder for its name, which it can do without.
    pub dir: PathBuf,
    /// Where it listens for the gateway.
    pub listen: HostPort,
    /// The URL of the gateway's store.
    pub store: String,
    /// The file with the cluster key.
    pub key: PathBuf,
    /// Where it serves its metrics and probes.
    pub metrics: Option<SocketAddr>,
    /// How many threads multiply, or one for each core.
    pub threads: Option<NonZeroUsize>,
    /// The kernels that multiply.
    pub backend: Backend,
    /// The most that its parts may take.
    pub max_bytes: u64,
}

/// It keeps its name, so that after a restart it gets the same parts and no others move.
#[derive(Serialize, Deserialize)]
struct NameFile(Name);

impl Stored for NameFile {
    const KIND: &str = "worker";
    const FORMAT: u32 = 2;
}

/// A worker that holds its folder and its sockets. It needs a runtime with several threads.
pub struct Worker {
    shared: Arc<Shared>,
    endpoint: Endpoint,
    address: HostPort,
    metrics: Option<TcpListener>,
    _lock: File,
}

struct Shared {
    loader: Loader,
    threads: rayon::ThreadPool,
    backend: Backend,
    metrics: Metrics,
    is_leaving: AtomicBool,
    last_order: Mutex<Option<Instant>>,
}

impl Worker {
    /// Takes its folder and its sockets. It fetches nothing until a gateway gives it a plan.
    pub async fn bind(config: WorkerConfig) -> Result<Self, Error> {
        let key = ClusterKey::read(&config.key)?;
        let objects = Objects::open(&config.store, key.clone())?;
        disk::create_folder(&config.dir)?;
        let lock = disk::try_lock(&config.dir)?.ok_or_else(|| Error::Locked(config.dir.clone()))?;
        let path = config.dir.join(NameFile::KIND);
        let name = disk::load(&path)?.unwrap_or_else(|| NameFile(random() as u64));
        disk::save(&path, &name)?;

        let gateway = key.gateway().id();
        let (endpoint, local) = sockets::udp(
            &config.listen,
            &key.worker(),
            move |peer| peer == gateway,
            Carrier::Cluster,
        )
        .await?;
        let shared = Shared {
            loader: Loader::new(name.0, objects, config.max_bytes),
            threads: scan::threads(config.threads).map_err(Error::Threads)?,
            backend: config.backend,
            metrics: Metrics::default(),
            is_leaving: AtomicBool::new(false),
            last_order: Mutex::default(),
        };
        let (address, metrics) =
            (config.listen.with_port(local.port()), sockets::metrics(config.metrics).await?);
        Ok(Self { shared: Arc::new(shared), endpoint, address, metrics, _lock: lock })
    }

    /// The host that it was told to listen on, and the port that it got.
    pub fn address(&self) -> &HostPort {
        &self.address
    }

    /// Serves until `stop` completes, and then until other workers have its parts.
    pub async fn run(self, stop: impl Future<Output = ()>) {
        let Self { shared, endpoint, address, metrics, .. } = &self;
        tracing::info!(%address, backend = shared.backend.name(), "ready");
        let accept = async {
            while let Some(incoming) = endpoint.accept().await {
                match endpoint.open_connections() {
                    CONNECTIONS.. => incoming.refuse(),
                    CALM.. if !incoming.remote_address_validated() => drop(incoming.retry()),
                    _ => drop(tokio::spawn(shared.clone().serve(incoming))),
                }
            }
        };
        let hand_over = async {
            stop.await;
            shared.is_leaving.store(true, Relaxed);
            let start = Instant::now();
            while shared.is_needed() && start.elapsed() < HANDOVER {
                sleep(Duration::from_millis(50)).await;
            }
        };
        let forget = async {
            loop {
                sleep(SILENCE).await;
                if shared.last_order.lock().take_if(|at| at.elapsed() > ORPHANED).is_some() {
                    shared.loader.plan.send_replace(Plan::default());
                }
            }
        };
        let loader = tokio::spawn({
            let shared = shared.clone();
            async move { shared.loader.run().await }
        });
        let keeping = loader.abort_handle();
        tokio::select! {
            () = accept => {}
            () = scrape::serve(metrics.as_ref(), || shared.page()) => {}
            () = hand_over => {}
            () = forget => {}
            _ = loader => {}
        }
        keeping.abort();
        endpoint.close((Close::ShuttingDown as u32).into(), b"");
        let _ = timeout(Duration::from_secs(1), endpoint.wait_idle()).await;
        tracing::info!("stopped");
    }
}

impl Shared {
    fn is_needed(&self) -> bool {
        let has_gateway = self.last_order.lock().is_some_and(|at| at.elapsed() < SILENCE);
        has_gateway && self.loader.plan.borrow().serving.contains(&self.loader.name)
    }

    fn page(&self) -> Page {
        let (report, bytes) = self.loader.report.lock().clone();
        let mut page = self.metrics.counts().exposition();
        page.single("held_bytes", "Parts in memory.", bytes);
        page.single(
            "loading_segments",
            "Segments of which parts are being fetched.",
            report.loading.len(),
        );
        Page { metrics: page, is_ready: report.is_warm && report.stamp != 0 }
    }

    async fn serve(self: Arc<Self>, incoming: Incoming) {
        let Ok(Ok(connection)) = timeout(SILENCE, incoming).await else {
            return self.metrics.count_failed_handshake();
        };
        connection.set_receive_window(BULK_WINDOW.into());
        let line = Line::new(connection, None);
        while let Ok(streams) = line.connection.accept_bi().await {
            tokio::spawn(self.clone().respond(line.clone(), streams));
        }
    }

    async fn respond(
        self: Arc<Self>,
        line: Arc<Line>,
        (mut send, receive): (SendStream, RecvStream),
    ) -> Result<(), LinkError> {
        let (order, body) = frame::receive(receive, MESSAGE_BYTES, line.pace(PATIENCE)).await?;
        *self.last_order.lock() = Some(Instant::now());
        match order {
            Order::Follow(plan) => {
                plan.map(|plan| self.loader.plan.send_replace(plan));
                let (name, is_leaving) = (self.loader.name, self.is_leaving.load(Relaxed));
                let report = Report { name, is_leaving, ..self.loader.report.lock().0.clone() };
                frame::send(&mut send, &report, &[], &mut line.pace(PATIENCE)).await
            }
            Order::Compute { segment, workers, requests } => {
                let (products, body) = match self.compute(segment, workers, requests, body).await {
                    Ok((products, body)) => (Ok(products), body),
                    Err(refusal) => (Err(refusal), Vec::new()),
                };
                frame::send(&mut send, &products, &body, &mut line.pace(PATIENCE)).await
            }
        }
    }

    async fn compute(
        self: Arc<Self>,
        id: ObjectId,
        workers: Vec<Name>,
        forms: Vec<(Form, usize)>,
        mut body: Body,
    ) -> Result<(Products, Vec<Bytes>), Refusal> {
        let wanted =
            self.loader.plan.borrow().wanted.iter().find(|one| one.segment.id == id).copied();
        let file = wanted.ok_or(Refusal::Busy)?.segment.file;
        let packed = self.loader.segments.lock().get(&id).cloned().ok_or(Refusal::Busy)?;
        if !(1..=limits::QUERIES).contains(&forms.len()) {
            return Err(Refusal::Malformed);
        }
        let mut requests = Vec::new();
        for (form, keys) in forms {
            if !(1..=form.most_keys(&[file.geometry])).contains(&keys) {
                return Err(Refusal::Malformed);
            }
            let batch = Batch { geometry: file.geometry, form, keys };
            let body = body.read(batch.query_bytes(file.seat)).await.map_err(|_| Refusal::Busy)?;
            requests.push(Queries { batch, body });
        }
        let ((done, outcome), shared) = (tokio::sync::oneshot::channel(), self.clone());
        self.threads.spawn_fifo(move || {
            let start = Instant::now();
            // A pool's thread may take up a second pass while it waits within the first.
            let products = packed.read_recursive().compute(
                &workers,
                &Vec::from_iter(&requests),
                shared.backend,
            );
            shared
                .metrics
                .count_pass(requests.iter().map(|one| one.batch.keys).sum(), start.elapsed());
            let _ = done.send(products);
        });
        let (parts, answers) = outcome.await.unwrap_or(Err(Refusal::Busy)).map_err(|refusal| {
            if self.loader.report.lock().0.damaged.contains(&id) {
                Refusal::Damaged
            } else {
                refusal
            }
        })?;
        let len = |answers: &scan::Answers| {
            Ok(answers.as_ref().map_err(|why| *why)?.iter().map(Vec::len).sum())
        };
        let lens = answers.iter().map(len).collect();
        Ok((
            Products { parts, lens },
            answers.into_iter().flatten().flatten().map(Bytes::from).collect(),
        ))
    }
}
