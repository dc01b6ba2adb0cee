//! What the server does for each request.

mod evaluation;
mod queries;

use std::sync::Arc;
use std::time::{Duration, Instant};

use pir_protocol::internal::frame::Body;
use pir_protocol::internal::quic::Welcome;
use pir_protocol::internal::{RegisterReport, Report, Request, Response, Tag, limits};
use pir_protocol::{Audience, Id, LinkError, Refusal, TableName, Version};
use tokio::sync::Semaphore;

use self::evaluation::Evaluate;
use self::queries::Asking;
use crate::access::{Access, Sealed};
use crate::admission::{Lease, Pools, Rate};
use crate::caller::{Caller, Party};
use crate::metrics::Metrics;
use crate::quotas::Quotas;
use crate::scheduler::Scheduler;
use crate::scrub::Scrub;
use crate::service::{Call, Reply, Service};
use crate::store::{Holding, Opened, Part, SeatFile, Standing, Store, on_disk};
use crate::{Config, Error};

/// What a request counts as, however small, so that their number is bounded too.
const LEAST_LEASE_BYTES: usize = 4 << 10;
/// How long a change waits for a gateway to be sure of its store. An owner waits longer.
const STANDING_PATIENCE: Duration = Duration::from_secs(20);
/// The same for a reader whose request must be counted. It then tries again by itself.
const COUNTING_PATIENCE: Duration = Duration::from_secs(3);

/// Each takes one of the runtime's 512 blocking threads, of which the medium may need more to finish.
const MEDIUM_TURNS: usize = 64;

/// The service that a server runs. Clones share their state.
#[derive(Clone, Debug)]
pub struct Handler {
    pub(crate) access: Arc<Access>,
    pub(crate) store: Arc<Store>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) quotas: Arc<Quotas>,
    pub(crate) scrub: Arc<Scrub>,
    memory: Arc<Pools>,
    reader_rate: Arc<Rate>,
    stranger_rate: Arc<Rate>,
    scheduler: Arc<Scheduler>,
    medium_turns: Arc<Semaphore>,
}

impl Service for Handler {
    async fn call(&self, call: Call) -> Reply {
        self.handle(call).await.unwrap_or_else(Reply::from)
    }
}

impl Handler {
    pub(crate) fn new(
        config: &Config,
        Opened { medium, access, tables }: Opened,
    ) -> Result<Self, Error> {
        let (metrics, queued) = (Arc::<Metrics>::default(), config.limits.queued_bytes);
        let scheduler = Scheduler::start(config.threads, config.backend, metrics.clone());
        Ok(Self {
            access: Arc::new(Access::new(config.owner, access, medium.clone())),
            quotas: Arc::new(Quotas::new(medium.clone())),
            store: Arc::new(Store::new(medium, tables, config.limits.stored_bytes)),
            metrics,
            scrub: Arc::new(Scrub::new(config)),
            memory: Arc::new(Pools::new(queued, queued, queued)),
            reader_rate: Arc::new(Rate::new(config.limits.rate)),
            stranger_rate: Arc::new(Rate::new(config.limits.stranger_rate)),
            scheduler: Arc::new(scheduler.map_err(Error::Threads)?),
            medium_turns: Arc::new(Semaphore::new(MEDIUM_TURNS)),
        })
    }

    /// Stops or resumes the reading back of shares, and gives the bytes that it has read so far.
    pub fn pause_scrub(&self, is_paused: bool) -> u64 {
        self.scrub.is_paused.send_replace(is_paused);
        self.metrics.counts().scrubbed_bytes
    }

    /// The bytes of all requests and replies in progress.
    pub(crate) fn queued_bytes(&self) -> usize {
        self.memory.in_use()
    }

    /// Whether a handshake may succeed. Unknown keys get in only where a table has an audience.
    pub(crate) fn may_connect(&self, peer: Id) -> Welcome {
        match self.access.named(peer) {
            Some(_) => Welcome::Yes,
            None if self.access.is_revoked(peer) => Welcome::No,
            None if self.store.has_an_audience() || self.access.is_shut() => Welcome::Yes,
            None => Welcome::NoAudience,
        }
    }

    async fn handle(
        &self,
        Call { peer, request, mut body, caller }: Call,
    ) -> Result<Reply, Refusal> {
        self.check_standing(&caller, &request).await?;
        let asking = Asking::of(&request);
        self.admit(&caller, &request, asking.as_ref())?;
        if let Some(asking) = asking {
            return self.query(&caller, asking, body).await;
        }
        let reader = if caller.party.is_guest() { Id::AUDIENCE } else { peer };
        let (store, access) = (self.store.clone(), self.access.clone());
        match request {
            Request::Current { table } => {
                return Ok(
                    Response::Current(store.current(&table).ok_or(Refusal::NoSuchTable)?).into()
                );
            }
            Request::Manifest { table } => {
                let version = store.current(&table).ok_or(Refusal::NoSuchTable)?;
                return self.manifest(&caller, reader, &table, version).await;
            }
            Request::ManifestOf { table, version } => {
                return self.manifest(&caller, reader, &table, version).await;
            }
            Request::SharedKey { table, version } => {
                return self.manifest(&caller, Id::SHARED_KEY, &table, version).await;
            }
            Request::Evaluate { table, version, count, more, if_current } => {
                let request = Evaluate { table, version, count, more, if_current };
                return self.evaluate(&caller, request, body).await;
            }
            Request::KeepKeyShare { table, version, quota } => {
                self.keep_key_share(table, version, quota, body).await?;
            }
            Request::Usage => return self.usage(&caller).await,
            Request::ReadShare { table, version, share, first, count } => {
                let holding = store.holding(&table, version)?;
                let (position, columns) = holding.span(share, first, count)?;
                let lease = self.lease(&caller, count * holding.geometry().column_bytes())?;
                let columns = on_disk(move || holding.shares.read(position, columns)).await?;
                return Ok(Reply::with_body(Response::Share, vec![columns], lease));
            }
            Request::Status => {
                let (stored_bytes, readers) = (store.stored_bytes(), access.readers());
                let tables = on_disk(move || Ok(store.settled_report())).await?;
                return Ok(Response::Status(Report { stored_bytes, readers, tables }).into());
            }
            Request::Admit(list) => on_disk(move || access.merge(list, None)).await?,
            Request::Register { known, known_list } => {
                return self.register(&caller, known, known_list).await;
            }
            Request::KeepRegister { list, tag, replaces } => {
                let bytes = body.read_all(limits::REGISTER_BYTES).await.map_err(unread)?;
                on_disk(move || access.merge(list, Some(Sealed { tag, replaces, bytes }))).await?;
            }
            Request::Pledge { table, version, after } => {
                let _room = self.store.reserve(body.remaining())?;
                let sealed = body.read_all(limits::MANIFEST_BYTES).await.map_err(unread)?;
                on_disk(move || store.pledge(&table, version, after, &sealed)).await?;
            }
            Request::PledgeOf { table, version } => {
                return self.manifest(&caller, Id::PLEDGE, &table, version).await;
            }
            Request::Abort { table, version } => {
                on_disk(move || store.abort(&table, version)).await?
            }
            Request::Stage { table, version, geometry, seat, block } => {
                let (seat, columns) = (
                    SeatFile { geometry, seat, below: None, audience: Audience::Granted },
                    0..geometry.shape().columns,
                );
                store.stage(table, version, Part { seat, block, columns }, body).await?;
            }
            Request::StagePart {
                table,
                version,
                geometry,
                seat,
                below,
                audience,
                block,
                first,
                count,
            } => {
                let (seat, columns) = (
                    SeatFile { geometry, seat, below, audience },
                    first..first.saturating_add(count),
                );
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

    /// A gateway that another may have replaced could deny a later version, which looks like a lie.
    async fn check_standing(&self, caller: &Caller, request: &Request) -> Result<(), Refusal> {
        let only_reads = request.table_to_read().is_some()
            || matches!(
                request,
                Request::Status
                    | Request::ReadShare { .. }
                    | Request::Register { .. }
                    | Request::PledgeOf { .. }
            );
        let (needed, patience) = match only_reads || caller.party != Party::Owner {
            // The gateway that it has replaced may still be counting.
            true if matches!(request, Request::Evaluate { .. }) => {
                (Standing::Change, COUNTING_PATIENCE)
            }
            true => (Standing::Read, Duration::ZERO),
            false => (Standing::Change, STANDING_PATIENCE),
        };
        let deadline = Instant::now() + patience;
        while self.store.medium.standing() < needed {
            if Instant::now() >= deadline {
                return Err(Refusal::Busy);
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        Ok(())
    }

    /// Checks the caller's right to a request, and charges it to the caller's rate.
    fn admit(
        &self,
        caller: &Caller,
        request: &Request,
        asking: Option<&Asking>,
    ) -> Result<(), Refusal> {
        if !self.access.allows(caller, request) {
            return Err(Refusal::Forbidden);
        }
        let queries = match (request, caller.party) {
            (Request::Evaluate { count, .. }, _) => {
                (*count).clamp(1, limits::ELEMENTS).div_ceil(64)
            }
            (Request::Current { .. }, Party::Granted(_)) => 0,
            _ => asking.map_or(1, Asking::cost),
        };
        if let Some(rate) = self.rate(caller) {
            let refuse = |why| if rate.can_hold(queries) { caller.queued_or(why) } else { why };
            rate.spend(caller.party, queries, Instant::now()).map_err(refuse)?;
        }
        // To a guest, a table that is not for it is one that does not exist.
        match request.table_to_read() {
            Some(table) if !caller.is_in(self.store.audience(table), table) => {
                Err(Refusal::NoSuchTable)
            }
            _ => Ok(()),
        }
    }

    fn rate(&self, caller: &Caller) -> Option<&Rate> {
        match caller.party {
            Party::Owner => None,
            Party::Stranger(_) => Some(&self.stranger_rate),
            _ => Some(&self.reader_rate),
        }
    }

    /// The newest `count` segments of a version. Each keeps the audience that it was staged for,
    /// or a reload as public would let a server query its peers' old, private shares.
    fn segments(
        &self,
        caller: &Caller,
        table: &TableName,
        version: Version,
        count: usize,
    ) -> Result<Vec<Arc<Holding>>, Refusal> {
        let segments = self.store.segments(table, version, count)?;
        if segments.iter().all(|segment| caller.is_in(segment.audience(), table)) {
            return Ok(segments);
        }
        let current = self.store.current(table).filter(|&current| current != version);
        Err(current.map_or(Refusal::NoSuchTable, |current| Refusal::OtherVersion { current }))
    }

    async fn manifest(
        &self,
        caller: &Caller,
        reader: Id,
        table: &TableName,
        version: Version,
    ) -> Result<Reply, Refusal> {
        let (holding, memory) =
            (self.segments(caller, table, version, 1)?.remove(0), self.memory.clone());
        // The first lease bounds how many may wait for the medium.
        let (party, waiting) = (caller.party, self.lease(caller, 0)?);
        let (lease, sealed) = self
            .on_medium(move || {
                let len = holding.shares.manifest_len(reader)? as usize;
                drop(waiting);
                let lease = memory.take(party, len.max(LEAST_LEASE_BYTES)).ok_or(Refusal::Busy)?;
                Ok((lease, holding.shares.manifest(reader)?))
            })
            .await?;
        Ok(Reply::with_body(Response::Manifest(version), vec![sealed], lease))
    }

    async fn register(&self, caller: &Caller, known: Tag, list: Tag) -> Result<Reply, Refusal> {
        let (store, access) = (self.store.clone(), self.access.clone());
        let (pledges, (report, body)) =
            on_disk(move || Ok((store.open_pledges()?, access.report(known, list)))).await?;
        let lease = self.lease(caller, body.iter().map(Vec::len).sum())?;
        Ok(Reply::with_body(Response::Register(RegisterReport { pledges, ..report }), body, lease))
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

    /// As [`on_disk`], for work that readers can cause.
    async fn on_medium<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let turn = self.medium_turns.clone().acquire_owned().await;
        on_disk(move || {
            let _turn = turn;
            work()
        })
        .await
    }

    fn lease(&self, caller: &Caller, bytes: usize) -> Result<Lease, Refusal> {
        let lease = self.memory.take(caller.party, bytes.max(LEAST_LEASE_BYTES));
        lease.ok_or_else(|| caller.queued_or(Refusal::Busy))
    }
}

/// The refusal of a request that did not arrive whole. One that was shed may be sent again.
pub(crate) fn unread(error: LinkError) -> Refusal {
    if error == LinkError::Stalled { Refusal::Busy } else { Refusal::Malformed }
}
