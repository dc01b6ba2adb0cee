//! One job on one table: which version it is on, which servers it uses, and who has failed it.

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use parking_lot::Mutex;
use pir_protocol::{LinkError, Refusal, ServerAddress, TableName};

use crate::formats::manifest::Manifest;
use crate::lookup::witness::{Testimony, WITNESSES, Witnesses};
use crate::session::Session;
use crate::session::proof::{Claim, Proof};
use crate::transport::link::Link;
use crate::{Error, Fault, Notice, ServerFault, Usage};

pub struct Call<'a> {
    pub session: &'a Session,
    pub table: TableName,
    pub manifest: Arc<Manifest>,
    /// Whether a whole round has shown the version to be the newest. From then on the call
    /// stays on it while it exists, so that all its results are of one version.
    pub(crate) is_fresh: bool,
    /// Whether it has met a server of the first release, or one whose rate is too low for buckets.
    pub(crate) avoids_buckets: bool,
    /// Servers that are not asked again for this version.
    excluded: Mutex<Vec<ServerFault>>,
    /// Servers that were done without, and may still be turned to.
    passed_over: Mutex<Vec<ServerFault>>,
}

impl<'a> Call<'a> {
    pub async fn start(session: &'a Session, table: TableName) -> Result<Self, Error> {
        let manifest = session.manifest(&table).await?;
        Ok(Self::on(session, table, manifest))
    }

    /// For an owner who reads back a segment that is not yet published.
    pub fn on(session: &'a Session, table: TableName, manifest: Arc<Manifest>) -> Self {
        let (excluded, passed_over) = Default::default();
        Self {
            session,
            table,
            manifest,
            is_fresh: false,
            avoids_buckets: false,
            excluded,
            passed_over,
        }
    }

    /// For jobs that act on the manifest before they query, and so must not start from a stale one.
    pub async fn start_fresh(session: &'a Session, table: TableName) -> Result<Self, Error> {
        let mut call = Self::start(session, table).await?;
        while call.refresh().await? && !call.is_fresh {}
        Ok(call)
    }

    /// Warns of each server that the job had to do without.
    pub fn finish(self) {
        let mut faults = [self.excluded.into_inner(), self.passed_over.into_inner()].concat();
        faults.sort_by_key(|blamed| blamed.server.id);
        faults.dedup_by_key(|blamed| blamed.server.id);
        faults.into_iter().for_each(|fault| self.session.host.tell(Notice::Bypassed(fault)));
    }

    pub fn wrong_kind(&self) -> Error {
        Usage::WrongKind { name: self.table.clone(), found: self.manifest.outline.content.kind() }
            .into()
    }

    /// Asks all known servers for a newer version, and tells whether the call moved to one.
    pub(crate) async fn refresh(&mut self) -> Result<bool, Error> {
        let mut witnesses = self.witnesses(&[]).await;
        // No seat goes unheard, even if all its servers have failed a moment ago.
        for seat in self.manifest.outline.seats.iter().map(|seat| self.links(seat.iter())) {
            if seat.iter().all(|link| link.is_doubted()) {
                witnesses.spares.extend(seat);
            }
        }
        let ((), claims) = self.hear_during(witnesses, async {}).await;
        let is_heard =
            |server: &ServerAddress| claims.iter().any(|(_, by)| by.address.id == server.id);
        let heard_all = self.manifest.outline.servers().all(is_heard);
        self.follow(claims, heard_all && self.manifest.is_confirmed()).await
    }

    /// When the version cannot be served: moves to a newer one, or gives the error.
    pub async fn recover(&mut self) -> Result<(), Error> {
        let spares = self.links(self.manifest.outline.servers());
        // If most of its servers fail it, the table may have left them, and the others must be heard.
        let has_left = spares.len() * 2 <= self.manifest.outline.servers().count();
        let least = Some(if has_left { WITNESSES } else { 0 });
        let witnesses = Witnesses { spares, outsiders: self.outsiders().await, least };
        let ((), claims) = self.hear_during(witnesses, async {}).await;
        if self.follow(claims, false).await? {
            return Ok(());
        }
        Err(self.failure())
    }

    /// All known servers in good standing, other than `chosen`.
    pub(crate) async fn witnesses(&self, chosen: &[Arc<Link>]) -> Witnesses {
        let is_wanted = |link: &Arc<Link>| {
            !link.is_doubted() && !chosen.iter().any(|used| Arc::ptr_eq(used, link))
        };
        let [spares, outsiders] =
            [self.links(self.manifest.outline.servers()), self.outsiders().await]
                .map(|links| links.into_iter().filter(is_wanted).collect());
        Witnesses { spares, outsiders, least: None }
    }

    /// The servers that the reader knows of, and that the version is not on.
    pub(crate) async fn outsiders(&self) -> Vec<Arc<Link>> {
        let own = self.links(self.manifest.outline.servers());
        let is_own = |link: &Link| own.iter().any(|own| own.address == link.address);
        let mut links = self.session.known_links().await;
        links.retain(|link| !is_own(link) && !self.is_excluded(link));
        links
    }

    /// Runs `work`, and meanwhile asks `witnesses` for their current version.
    pub(crate) async fn hear_during<T>(
        &self,
        witnesses: Witnesses,
        work: impl Future<Output = T>,
    ) -> (T, Vec<Claim>) {
        let (result, Testimony { claims, passed_over }) =
            witnesses.hear_during(&self.session.host, &self.table, work).await;
        self.passed_over.lock().extend(passed_over);
        (result, claims)
    }

    /// The error that names every server that has failed this version.
    pub fn failure(&self) -> Error {
        let servers: Vec<_> = self.manifest.outline.servers().map(|server| server.id).collect();
        let place = |blamed: &ServerFault| servers.iter().position(|&id| id == blamed.server.id);
        let mut faults = self.excluded.lock().clone();
        // A refusal is worth telling; a server that was merely not waited for is not.
        faults.extend(self.passed_over.lock().drain(..).filter(|blamed| {
            matches!(
                blamed.fault,
                Fault::Refused(_) | Fault::Link(LinkError::NotAdmitted | LinkError::Shut)
            )
        }));
        faults.retain(|blamed| place(blamed).is_some());
        faults.sort_by_key(place);
        faults.dedup_by_key(|blamed| blamed.server.id);
        self.session.conclude(&self.table, faults, servers.len())
    }

    /// Moves to the newest version that a server can prove. One that cannot is excluded, so
    /// that its word is never silently passed by.
    ///
    /// `heard_all` says that the claims come from every seat. If the new version has the same seats,
    /// it was then current after the call began, and the call stays on it. So no run of updates
    /// can keep a call from ending.
    pub(crate) async fn follow(
        &mut self,
        mut claims: Vec<Claim>,
        heard_all: bool,
    ) -> Result<bool, Error> {
        claims.retain(|(claimed, _)| *claimed > self.manifest.version);
        let Proof { manifest, failed } = self.session.prove(&self.table, claims.clone()).await;
        let heard_all = heard_all && failed.is_empty();
        failed.iter().for_each(|(link, fault)| self.exclude(link, *fault));
        let proved = manifest.as_ref().unwrap_or(&self.manifest).version;
        claims.retain(|(claimed, _)| *claimed > proved);
        self.check_unproved(&claims, failed)?;
        let Some(manifest) = manifest else { return Ok(false) };
        self.is_fresh = heard_all && manifest.outline.is_seated_like(&self.manifest.outline);
        if self.is_fresh && !manifest.is_confirmed() {
            self.session.confirm(&self.table, manifest.clone()).await;
        }
        self.manifest = manifest;
        let passed_over = self.passed_over.get_mut();
        passed_over.append(self.excluded.get_mut());
        let servers = || self.manifest.outline.servers();
        passed_over
            .retain(|b| b.fault.is_lie() || servers().any(|server| server.id == b.server.id));
        Ok(true)
    }

    /// One server may make a version up, and is then only warned of. Where two claim one that they
    /// cannot show, and are not caught in a lie, no answer from an older version will do.
    fn check_unproved(
        &self,
        claims: &[Claim],
        failed: Vec<(Arc<Link>, Fault)>,
    ) -> Result<(), Error> {
        let stands = |(link, fault): &&(Arc<Link>, Fault)| {
            let is_overtaken = matches!(fault, Fault::Refused(Refusal::OtherVersion { .. }));
            !fault.is_lie() && !is_overtaken && claims.iter().any(|(_, by)| Arc::ptr_eq(by, link))
        };
        if failed.iter().filter(stands).count() < 2 {
            return Ok(());
        }
        let faults = failed.iter().map(|(link, fault)| link.blame(*fault)).collect();
        Err(self.session.conclude(&self.table, faults, self.manifest.outline.servers().count()))
    }

    /// The first of `servers` that connects, not waiting long for one when a later one has.
    pub async fn pick(&self, servers: &[ServerAddress]) -> Option<Arc<Link>> {
        let (host, mut links) = (&self.session.host, self.links(servers.iter()));
        links.sort_by_cached_key(|link| link.is_doubted());
        let mut attempts: FuturesUnordered<_> = (0..links.len())
            .map(|rank| links[rank].connect().map(move |made| (rank, made)))
            .collect();
        let mut waiting: Vec<usize> = (0..links.len()).collect();
        let mut best: Option<(usize, Duration)> = None;
        while let Some(&first) = waiting.first() {
            let next = match best {
                Some((rank, _)) if rank < first => break,
                Some((_, deadline)) => host.before(deadline, attempts.next()).await.flatten(),
                None => attempts.next().await,
            };
            let Some((rank, made)) = next else { break };
            waiting.retain(|&other| other != rank);
            match (made, best) {
                (Err(error), _) => self.exclude(&links[rank], error.into()),
                (Ok(()), Some((other, deadline))) => best = Some((rank.min(other), deadline)),
                (Ok(()), None) => best = Some((rank, host.after(host.grace()))),
            }
        }
        let (best, _) = best?;
        let slow = waiting.iter().filter(|&&rank| rank < best);
        self.passed_over.lock().extend(slow.map(|&rank| links[rank].blame(LinkError::Silent)));
        Some(links[best].clone())
    }

    pub fn exclude(&self, link: &Link, fault: Fault) {
        self.excluded.lock().push(link.blame(fault));
    }

    pub(crate) fn is_excluded(&self, link: &Link) -> bool {
        self.excluded.lock().iter().any(|blamed| blamed.server == link.address)
    }

    fn links<'s>(&self, servers: impl Iterator<Item = &'s ServerAddress>) -> Vec<Arc<Link>> {
        servers
            .map(|server| self.session.link(server))
            .filter(|link| !self.is_excluded(link))
            .collect()
    }
}
