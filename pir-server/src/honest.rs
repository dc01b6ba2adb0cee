//! What the server does for each request.

use std::fs;
use std::sync::Arc;
use std::time::Instant;

use pir_protocol::frame::Body;
use pir_protocol::stored::FileError;
use pir_protocol::{
    Geometry, Id, LinkError, Refusal, Report, Request, Response, TableName, Version, disk, limits,
};

use crate::access::Access;
use crate::admission::{Lease, Pool, Rate};
use crate::metrics::Metrics;
use crate::scheduler::Scheduler;
use crate::store::{Part, SeatFile, Store, on_disk};
use crate::{Call, Config, Error, Reply, Service};

/// What a request counts as, however small, so that their number is bounded too.
const LEAST_LEASE_BYTES: usize = 4 << 10;

/// The service that a server runs. Clones share their state.
#[derive(Clone, Debug)]
pub struct Honest {
    pub(crate) access: Arc<Access>,
    pub(crate) store: Arc<Store>,
    pub(crate) metrics: Arc<Metrics>,
    reader_memory: Arc<Pool>,
    /// Apart, so that readers cannot keep the owner from its shares.
    owner_memory: Arc<Pool>,
    rate: Arc<Rate>,
    scheduler: Arc<Scheduler>,
}

impl Service for Honest {
    async fn call(&self, call: Call) -> Reply {
        self.handle(call).await.unwrap_or_else(Reply::from)
    }
}

impl Honest {
    pub(crate) fn open(config: &Config) -> Result<Self, Error> {
        let metrics = Arc::<Metrics>::default();
        let scheduler = Scheduler::start(config.threads, config.backend, metrics.clone());
        Ok(Self {
            access: Arc::new(Access::open(&config.dir, config.owner)?),
            store: Arc::new(Store::open(&config.dir, config.limits.stored_bytes)?),
            metrics,
            reader_memory: Pool::new(config.limits.queued_bytes),
            owner_memory: Pool::new(config.limits.queued_bytes),
            rate: Arc::new(Rate::new(config.limits.rate)),
            scheduler: Arc::new(scheduler.map_err(Error::Threads)?),
        })
    }

    /// The bytes of all requests and replies in progress.
    pub(crate) fn queued_bytes(&self) -> usize {
        self.reader_memory.in_use() + self.owner_memory.in_use()
    }

    async fn handle(&self, Call { peer, request, body }: Call) -> Result<Reply, Refusal> {
        if !self.access.allows(peer, &request) {
            return Err(Refusal::Forbidden);
        }
        let (store, access) = (self.store.clone(), self.access.clone());
        match request {
            Request::Current { table } => {
                return Ok(
                    Response::Current(store.current(&table).ok_or(Refusal::NoSuchTable)?).into()
                );
            }
            Request::Manifest { table } => {
                let version = store.current(&table).ok_or(Refusal::NoSuchTable)?;
                return self.manifest(peer, &table, version).await;
            }
            Request::ManifestOf { table, version } => {
                return self.manifest(peer, &table, version).await;
            }
            Request::Query { table, version, count } => {
                return self.query(peer, &table, version, 1, count, body).await;
            }
            Request::QuerySegments { table, version, segments, count } => {
                return self.query(peer, &table, version, segments, count, body).await;
            }
            Request::ReadShare { table, version, share, first, count } => {
                let holding = store.holding(&table, version)?;
                let len = holding.span(share, first, count)?;
                let lease = self.lease(peer, 0, len)?;
                let columns =
                    on_disk(move || holding.read(share, first, len).map_err(damaged)).await?;
                return Ok(Reply::with_body(Response::Share, vec![columns], lease));
            }
            Request::Status => {
                let (stored_bytes, readers) = (store.stored_bytes(), access.readers());
                let tables = on_disk(move || Ok(store.settled_report())).await?;
                return Ok(Response::Status(Report { stored_bytes, readers, tables }).into());
            }
            Request::Admit(list) => on_disk(move || access.merge(list)).await?,
            Request::Stage { table, version, geometry, seat, block } => {
                let (seat, columns) =
                    (SeatFile { geometry, seat, below: None }, 0..geometry.shape().columns);
                store.stage(table, version, Part { seat, block, columns }, body).await?;
            }
            Request::StagePart { table, version, geometry, seat, below, block, first, count } => {
                let (seat, columns) =
                    (SeatFile { geometry, seat, below }, first..first.saturating_add(count));
                store.stage(table, version, Part { seat, block, columns }, body).await?;
            }
            Request::Publish { table, version, manifests } => {
                self.publish(table, version, manifests, body).await?;
            }
            Request::Discard { table, version } => {
                on_disk(move || store.discard(&table, version)).await?
            }
            Request::Drop { table, up_to } => {
                on_disk(move || store.drop_table(&table, up_to)).await?
            }
            _ => return Err(Refusal::Malformed),
        }
        Ok(Response::Done.into())
    }

    async fn manifest(
        &self,
        peer: Id,
        table: &TableName,
        version: Version,
    ) -> Result<Reply, Refusal> {
        let path = self.store.holding(table, version)?.manifest_path(peer);
        let len = fs::metadata(&path).map_err(|_| Refusal::NoManifest)?.len();
        let lease = self.lease(peer, 1, len as usize)?;
        let sealed =
            on_disk(move || disk::read(&path, limits::MANIFEST_BYTES).map_err(damaged)).await?;
        Ok(Reply::with_body(Response::Manifest(version), vec![sealed], lease))
    }

    async fn query(
        &self,
        peer: Id,
        table: &TableName,
        version: Version,
        segments: usize,
        count: usize,
        mut body: Body,
    ) -> Result<Reply, Refusal> {
        let current = self.store.current(table);
        let holdings = self.store.segments(table, version, segments)?;
        let (geometries, seat) = (|| holdings.iter().map(|one| one.geometry()), holdings[0].seat());
        if count > Geometry::batch_queries_on(geometries()) {
            return Err(Refusal::TooLarge);
        }
        let len = count * geometries().map(|one| one.query_bytes(seat)).sum::<usize>();
        if count == 0 || holdings.len() != segments || body.remaining() != len as u64 {
            return Err(Refusal::Malformed);
        }
        let answer_len = count * geometries().map(|one| one.answer_bytes(seat)).sum::<usize>();
        let lease = self.lease(peer, count, len + answer_len)?;
        let mut queries = Vec::new();
        for geometry in geometries() {
            queries.push(body.read(count * geometry.query_bytes(seat)).await.map_err(unread)?);
        }
        let queue = |(holding, queries)| self.scheduler.compute(peer, holding, queries, count);
        let mut answers = Vec::new();
        for products in Vec::from_iter(holdings.into_iter().zip(queries).map(queue)) {
            answers.extend(products.await?);
        }
        Ok(Reply::with_body(Response::Answer { current }, answers, lease))
    }

    async fn publish(
        &self,
        table: TableName,
        version: Version,
        manifests: Vec<(Id, usize)>,
        mut body: Body,
    ) -> Result<(), Refusal> {
        for (reader, len) in manifests {
            if len > limits::MANIFEST_BYTES {
                return Err(Refusal::TooLarge);
            }
            let _room = self.store.reserve(len as u64)?;
            let sealed = body.read(len).await.map_err(unread)?;
            let (store, table) = (self.store.clone(), table.clone());
            on_disk(move || store.put_manifest(&table, version, reader, &sealed)).await?;
        }
        let store = self.store.clone();
        on_disk(move || store.publish(&table, version)).await
    }

    /// Charges a request to its peer's memory and, unless it is the owner's, to its rate.
    fn lease(&self, peer: Id, queries: usize, bytes: usize) -> Result<Lease, Refusal> {
        let bytes = bytes.max(LEAST_LEASE_BYTES);
        if self.access.is_owner(peer) {
            return self.owner_memory.take(peer, bytes).ok_or(Refusal::Busy);
        }
        let lease = self.reader_memory.take(peer, bytes).ok_or(Refusal::Busy)?;
        self.rate.spend(peer, queries, Instant::now())?;
        Ok(lease)
    }
}

/// The refusal of a request that did not arrive whole. One that was shed may be sent again.
pub(crate) fn unread(error: LinkError) -> Refusal {
    if error == LinkError::Stalled { Refusal::Busy } else { Refusal::Malformed }
}

fn damaged(error: FileError) -> Refusal {
    tracing::error!("cannot read {error}");
    Refusal::Damaged
}
