//! A server's word that a version exists counts once it has shown that version's manifest.
//!
//! A reader cannot know how long a new manifest is, nor whether a slow download is the fault of
//! the server or of its own link. So one server leads, and now and then another gets a short trial
//! beside it. Whichever would finish first goes on alone.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use pir_protocol::internal::{Request, Response, limits};
use pir_protocol::{LinkError, Refusal, TableName, Version};

use crate::Fault;
use crate::formats::manifest::Manifest;
use crate::session::Session;
use crate::transport::link::Link;

/// Small enough that a slow link shows progress within a trial.
const PIECE_BYTES: u64 = 4 << 10;

/// A server's word, not yet proved, that this version is current.
pub(crate) type Claim = (Version, Arc<Link>);

/// What a download is for.
#[derive(Clone, Copy)]
pub(crate) enum Wanted {
    /// The manifests of the version that was offered, or of a later one.
    Version,
    /// The audience's manifest of just that version, with their shared key.
    SharedKey,
}

#[derive(Default)]
pub struct Proof {
    pub manifest: Option<Arc<Manifest>>,
    /// The servers that were tried in vain.
    pub(crate) failed: Vec<(Arc<Link>, Fault)>,
}

impl Session {
    /// The manifest of the newest of `claims` that is true.
    pub async fn prove(&self, table: &TableName, mut claims: Vec<Claim>) -> Proof {
        claims.sort_by_key(|(claimed, _)| Reverse(*claimed));
        let mut proof = Proof::default();
        while let Some(&(newest, _)) = claims.first().filter(|_| proof.manifest.is_none()) {
            let backers = claims.extract_if(.., |(claimed, _)| *claimed == newest);
            let offers = backers.map(|(_, link)| (link, std::future::ready(Ok(newest)))).collect();
            let Proof { manifest, failed } = self.race(table, Wanted::Version, offers).await;
            proof.manifest = manifest;
            proof.failed.extend(failed);
        }
        proof
    }

    /// An authentic manifest from one of these servers, each of which may be asked for it once
    /// it has offered a version.
    pub(crate) async fn race(
        &self,
        table: &TableName,
        wanted: Wanted,
        offers: Vec<(Arc<Link>, impl Future<Output = Result<Version, Fault>>)>,
    ) -> Proof {
        let mut offered = FuturesUnordered::new();
        for (link, offer) in offers {
            offered.push(async move { (offer.await, link) });
        }
        let (mut waiting, mut failed) = (VecDeque::new(), Vec::new());
        let (mut leader, mut rival) = (None::<Download<'_>>, None::<Download<'_>>);
        let grace = self.host.grace();
        let (mut trials, mut review) = (0, Duration::ZERO);
        loop {
            if leader.is_none() {
                leader = rival
                    .take()
                    .or_else(|| Some(self.download(table, wanted, waiting.pop_front()?)));
                if leader.is_none() && offered.is_empty() {
                    return Proof { manifest: None, failed };
                }
                review = self.host.after(grace);
            }
            let is_contested = rival.is_some() || !waiting.is_empty();
            let (link, fetched) = tokio::select! {
                Some((offer, link)) = offered.next() => match offer {
                    Ok(version) => {
                        waiting.push_back((version, link));
                        continue;
                    }
                    Err(fault) => (link, Err(fault)),
                },
                ended = Download::end(&mut leader) => ended,
                ended = Download::end(&mut rival) => ended,
                () = self.host.runtime.sleep_until(review), if is_contested => {
                    let Some(leader) = &mut leader else { continue };
                    let now = self.host.runtime.now();
                    // Rests grow much faster than trials, which so take little of a slow link.
                    let rest = grace * 4u32.pow(trials.min(6));
                    let pause = match rival.take() {
                        Some(mut rival) => {
                            if rival.time_left(now) < leader.time_left(now) {
                                std::mem::swap(&mut rival, leader);
                            }
                            waiting.push_back(rival.claim);
                            rest
                        }
                        None if leader.time_left(now) <= grace => grace,
                        None => {
                            rival = waiting.pop_front().map(|claim| self.download(table, wanted, claim));
                            trials += 1;
                            grace * trials
                        }
                    };
                    review = self.host.after(pause);
                    continue;
                }
            };
            match fetched {
                Ok(manifest) => return Proof { manifest: Some(manifest), failed },
                Err(fault) => failed.push((link, fault)),
            }
        }
    }

    fn download<'a>(&'a self, table: &'a TableName, wanted: Wanted, claim: Claim) -> Download<'a> {
        let gauge = Arc::<Gauge>::default();
        let ((offered, link), watched) = (claim.clone(), gauge.clone());
        let fetch = async move {
            if let Wanted::SharedKey = wanted {
                return self.fetch_key(&link, table, offered, &watched).await;
            }
            tokio::select! {
                fetched = self.fetch(&link, table, offered, &watched) => fetched,
                () = self.disputed(&link, table, offered) => Err(LinkError::Stalled.into()),
            }
        };
        Download { claim, fetch: fetch.boxed(), gauge, last_look: (self.host.runtime.now(), 0) }
    }

    /// An authentic manifest of version `floor` or later, from `link` unless one is at hand.
    async fn fetch(
        &self,
        link: &Link,
        table: &TableName,
        floor: Version,
        gauge: &Gauge,
    ) -> Result<Arc<Manifest>, Fault> {
        if let Some(manifest) = self.memory.newest(table).filter(|seen| seen.version >= floor) {
            return Ok(manifest);
        }
        let (offered, sealed) =
            gauge.download(link, Request::Manifest { table: table.clone() }, floor).await?;
        let mut opened = vec![self.open(table, offered, sealed).await?];
        let mut known = None;
        while let Some(version) = opened[opened.len() - 1].0.outline.below() {
            known = self.memory.segment(table, version);
            if known.is_some() || opened.len() == limits::SEGMENTS {
                break;
            }
            let request = Request::ManifestOf { table: table.clone(), version };
            let (_, sealed) = gauge.download(link, request, version).await?;
            opened.push(self.open(table, version, sealed).await?);
        }
        self.keep(table, opened, known).await
    }

    async fn fetch_key(
        &self,
        link: &Link,
        table: &TableName,
        version: Version,
        gauge: &Gauge,
    ) -> Result<Arc<Manifest>, Fault> {
        let request = Request::SharedKey { table: table.clone(), version };
        let (_, sealed) = gauge.download(link, request, version).await?;
        let (manifest, _) = self.open(table, version, sealed).await?;
        if manifest.has_key() { Ok(Arc::new(manifest)) } else { Err(Fault::WrongManifest) }
    }

    /// Completes if, after the time-out, other servers deny the version and none backs it.
    /// A lone liar could otherwise hold the reader with a huge manifest of a version it made up.
    async fn disputed(&self, claimant: &Link, table: &TableName, claimed: Version) {
        self.host.sleep(self.host.timeout).await;
        let others = self.known_links().await;
        let mut polls = FuturesUnordered::new();
        for other in others.iter().filter(|other| other.address.id != claimant.address.id) {
            polls.push(other.current(table));
        }
        let mut is_denied = false;
        while let Some(current) = polls.next().await {
            match current {
                Ok(current) if current >= claimed => return pending().await,
                Ok(_) | Err(Fault::Refused(Refusal::NoSuchTable)) => is_denied = true,
                Err(_) => {}
            }
        }
        if !is_denied {
            pending().await
        }
    }
}

struct Download<'a> {
    claim: Claim,
    fetch: BoxFuture<'a, Result<Arc<Manifest>, Fault>>,
    gauge: Arc<Gauge>,
    /// When it was last reviewed, and what it had received by then.
    last_look: (Duration, u64),
}

#[derive(Default)]
struct Gauge {
    received: AtomicU64,
    remaining: AtomicU64,
}

impl Gauge {
    /// A sealed manifest that is said to be of version `floor` or later.
    async fn download(
        &self,
        link: &Link,
        request: Request,
        floor: Version,
    ) -> Result<(Version, Bytes), Fault> {
        let (Response::Manifest(offered), mut body) =
            link.ask(&request, &[], Duration::ZERO).await?
        else {
            return Err(LinkError::Malformed.into());
        };
        if offered < floor {
            return Err(Fault::Replay { offered, known: floor });
        }
        if body.remaining() > limits::MANIFEST_BYTES as u64 {
            return Err(LinkError::Malformed.into());
        }
        let mut sealed = Vec::new();
        while body.remaining() > 0 {
            let len = body.remaining().min(PIECE_BYTES);
            sealed.extend(body.read(len as usize).await?);
            self.received.fetch_add(len, Relaxed);
            self.remaining.store(body.remaining(), Relaxed);
        }
        Ok((offered, sealed.into()))
    }
}

impl Download<'_> {
    /// Empties `place` when the download in it ends.
    async fn end(place: &mut Option<Self>) -> (Arc<Link>, Result<Arc<Manifest>, Fault>) {
        let Some(download) = place else { return pending().await };
        let fetched = (&mut download.fetch).await;
        let link = download.claim.1.clone();
        *place = None;
        (link, fetched)
    }

    /// At the rate that it has had since the last call.
    fn time_left(&mut self, now: Duration) -> Duration {
        let received = self.gauge.received.load(Relaxed);
        let (then, before) = std::mem::replace(&mut self.last_look, (now, received));
        let rounds = self.gauge.remaining.load(Relaxed) as f64 / (received - before) as f64;
        Duration::try_from_secs_f64((now - then).as_secs_f64() * rounds).unwrap_or(Duration::MAX)
    }
}
