//! One job on one table: it carries out on real servers what the rounds ask for.

mod evaluate;
mod hinted;
mod query;
mod verify;
mod witness;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use msvc_core::{Binary, Field, Verified};
use parking_lot::Mutex;
use pir_protocol::internal::Ability;
use pir_protocol::{LinkError, TableName};

pub(crate) use self::evaluate::Evaluation;
use self::hinted::Hinted;
pub(crate) use self::hinted::Part;
use self::query::Query;
use super::question::Question;
use super::rounds::{End, Facts, Heard, Input, Output, Round, Rounds, Verdict};
use super::standing::{Seating, Standing};
use crate::formats::manifest::Manifest;
use crate::session::Session;
use crate::transport::link::Link;
use crate::{Error, Fault, Notice, ServerFault, Usage};

pub struct Call<'a> {
    pub session: &'a Session,
    pub table: TableName,
    pub manifest: Arc<Manifest>,
    pub(super) standing: Mutex<Standing<Arc<Link>>>,
}

/// The outcome of a call's rounds.
pub(crate) struct Outcome<F: Field> {
    /// For each segment that was asked, F·x for each input. All were verified, or there are none.
    pub(crate) products: Vec<Vec<Verified<F>>>,
    /// The call has moved to a newer version, or met a server that will not take its buckets.
    /// Products hold only for the segments that it keeps.
    pub(crate) has_moved: bool,
}

/// What a round of queries asks of each seat.
enum Job<'a, 'b, F: Field> {
    Multiply(&'a [Question<F>]),
    Evaluate(&'a Evaluation),
    AddUp(&'a Hinted<'b>),
}

impl<'a> Call<'a> {
    pub async fn start(session: &'a Session, table: TableName) -> Result<Self, Error> {
        let manifest = session.manifest(&table).await?;
        Ok(Self::on(session, table, manifest))
    }

    /// For an owner who reads back a segment that is not yet published.
    pub fn on(session: &'a Session, table: TableName, manifest: Arc<Manifest>) -> Self {
        let standing = Mutex::new(Standing::on(seating(session, &manifest)));
        Self { session, table, manifest, standing }
    }

    /// For jobs that act on the manifest before they query, and so must not start from a stale one.
    pub async fn start_fresh(session: &'a Session, table: TableName) -> Result<Self, Error> {
        let mut call = Self::start(session, table).await?;
        call.freshen().await.map(|()| call)
    }

    /// For a job that makes no query: fails if only replicas that may lag were heard.
    pub fn require_newest(&self) -> Result<(), Error> {
        let may_be_stale = self.standing.lock().may_be_stale;
        if may_be_stale { Err(self.failure()) } else { Ok(()) }
    }

    /// Moves to the newest version.
    pub(crate) async fn freshen(&mut self) -> Result<(), Error> {
        while self.refresh().await? && !self.standing.get_mut().is_fresh {}
        Ok(())
    }

    /// Fails as a query would if some seat has no server that holds the table.
    pub(crate) async fn require_every_seat(&self) -> Result<(), Error> {
        let seats = self.standing.lock().seating.seats.clone();
        let has_holder = async |seat: Vec<Arc<Link>>| {
            while let Some(link) = self.pick(seat.clone()).await {
                match link.current(&self.table).await {
                    Ok(_) => return true,
                    Err(fault) => self.exclude(&link, fault),
                }
            }
            false
        };
        let held = join_all(Vec::from_iter(seats.into_iter().map(has_holder))).await;
        if held.contains(&false) { Err(self.failure()) } else { Ok(()) }
    }

    /// Asks all known servers for a newer version, and tells whether the call moved to one.
    pub(crate) async fn refresh(&mut self) -> Result<bool, Error> {
        Ok(self.run::<Binary>(Round::Refresh, Job::Multiply(&[])).await?.has_moved)
    }

    /// When the version cannot be served: moves to a newer one, or gives the error.
    pub async fn recover(&mut self) -> Result<(), Error> {
        self.run::<Binary>(Round::Recover, Job::Multiply(&[])).await.map(drop)
    }

    /// Asks the newest segments a question each, all in one form and for as many keys.
    pub(crate) async fn multiply<F: Field>(
        &mut self,
        questions: &[Question<F>],
    ) -> Result<Outcome<F>, Error> {
        self.run(Round::Query, Job::Multiply(questions)).await
    }

    /// As [`multiply`](Self::multiply), where some segments are asked for sums of columns.
    pub(crate) async fn add_up(&mut self, parts: Vec<Part<'_>>) -> Result<Outcome<Binary>, Error> {
        let hinted = Hinted { parts, verified: Mutex::default() };
        let has_moved = self.run::<Binary>(Round::Query, Job::AddUp(&hinted)).await?.has_moved;
        Ok(Outcome { products: hinted.verified.into_inner(), has_moved })
    }

    /// Has every seat evaluate, unless the call moves to a newer version first.
    pub(crate) async fn evaluate(&mut self, evaluation: &Evaluation) -> Result<bool, Error> {
        Ok(!self.run::<Binary>(Round::Query, Job::Evaluate(evaluation)).await?.has_moved)
    }

    /// The rounds never see a question, so neither what is sent nor whether it fails depends on one.
    async fn run<F: Field>(
        &mut self,
        first: Round,
        job: Job<'_, '_, F>,
    ) -> Result<Outcome<F>, Error> {
        let (session, host) = (self.session, &self.session.host);
        let has_buckets =
            matches!(job, Job::Multiply(all) if all.iter().any(|one| one.members.is_some()));
        let mut rounds = Rounds::new(first, has_buckets, host.timeout);
        let known = session.known_links().await;
        let (mut input, mut products, mut proved) = (Input::Ready, Vec::new(), None);
        self.standing.get_mut().seating.is_confirmed |= self.manifest.is_confirmed();
        loop {
            let output = self.note(|at| {
                let doubted = known.iter().chain(at.servers()).filter(|link| link.is_doubted());
                let doubted = &Vec::from_iter(doubted.cloned());
                rounds.step(at, &Facts { now: host.runtime.now(), known: &known, doubted }, input)
            });
            self.keep_up(proved.take()).await;
            input = match output {
                Output::Connect(seats) => {
                    products.clear();
                    let picks = join_all(seats.into_iter().map(|seat| self.pick(seat))).await;
                    let can =
                        |link: &Arc<Link>| host.transport.can(&link.address, Ability::Buckets);
                    let take_buckets = has_buckets && picks.iter().flatten().all(can);
                    Input::Connected(picks.into_iter().collect(), take_buckets)
                }
                Output::Ask(Round::Query, chosen, witnesses) => {
                    let query =
                        Query { session, table: &self.table, manifest: &self.manifest, chosen };
                    Input::Heard(match job {
                        Job::Multiply(questions) => {
                            let (heard, verified, liars) = query.ask(questions, witnesses).await;
                            liars.into_iter().for_each(|(link, fault)| self.exclude(&link, fault));
                            products = verified;
                            heard
                        }
                        Job::AddUp(hinted) => query.add_up(hinted, witnesses).await,
                        Job::Evaluate(evaluation) => {
                            let if_current = !self.standing.lock().is_fresh;
                            query.evaluate(evaluation, if_current, witnesses).await
                        }
                    })
                }
                Output::Ask(_, chosen, witnesses) => {
                    let asks =
                        chosen.iter().map(|link| link.current(&self.table).map(|v| v.map(Some)));
                    let (chosen, witnesses) =
                        witnesses.hear_during(host, &self.table, join_all(asks)).await;
                    Input::Heard(Heard { chosen, witnesses, verdict: Verdict::Accepted })
                }
                Output::Prove(claims) => {
                    let proof = session.prove(&self.table, claims).await;
                    proved = proof.manifest;
                    Input::Proved(
                        proved.as_ref().map(|newer| seating(session, newer)),
                        proof.failed,
                    )
                }
                Output::Pause(pause) => host.sleep(pause).map(|()| Input::Ready).await,
                Output::End(end) => {
                    return self.end(end).map(|has_moved| Outcome { products, has_moved });
                }
            };
        }
    }

    /// Takes the manifest that the rounds have moved to, and remembers that they have confirmed it.
    async fn keep_up(&mut self, proved: Option<Arc<Manifest>>) {
        let Seating { version, is_confirmed, .. } = self.standing.get_mut().seating;
        if let Some(proved) = proved.filter(|proved| proved.version == version) {
            self.manifest = proved;
        }
        if is_confirmed && !self.manifest.is_confirmed() {
            self.session.confirm(&self.table, self.manifest.clone()).await;
        }
    }

    fn end(&self, end: End<Arc<Link>>) -> Result<bool, Error> {
        Err(match end {
            End::Stayed => return Ok(false),
            End::Moved => return Ok(true),
            End::Failed => self.failure(),
            End::Forged => match self.failure() {
                named @ Error::Lied(_) => named,
                _ => Error::Lied(Vec::new()),
            },
            End::Unproved(failed) => self.conclude(&failed),
        })
    }

    /// Warns of each server that the job had to do without.
    pub fn finish(self) {
        let Standing { excluded, passed_over, .. } = self.standing.into_inner();
        let mut faults = blamed(&[excluded, passed_over].concat());
        faults.sort_by_key(|blamed| blamed.server.id);
        faults.dedup_by_key(|blamed| blamed.server.id);
        faults.into_iter().for_each(|fault| self.session.host.tell(Notice::Bypassed(fault)));
    }

    pub fn wrong_kind(&self) -> Error {
        Usage::WrongKind { name: self.table.clone(), found: self.manifest.outline.content.kind() }
            .into()
    }

    /// The error that names every server that has failed this version.
    pub fn failure(&self) -> Error {
        let mut at = self.standing.lock();
        let mut faults = at.excluded.clone();
        // A refusal is worth telling. A server that was merely not waited for is not, unless it may
        // have a newer version.
        let may_be_stale = at.may_be_stale;
        faults.extend(at.passed_over.drain(..).filter(|(_, fault)| {
            may_be_stale
                || matches!(
                    fault,
                    Fault::Refused(_) | Fault::Link(LinkError::NotAdmitted | LinkError::Shut)
                )
        }));
        let place =
            |link: &Link| self.manifest.outline.servers().position(|own| own.id == link.address.id);
        faults.retain(|(link, _)| place(link).is_some());
        faults.sort_by_key(|(link, _)| place(link));
        faults.dedup_by_key(|(link, _)| link.address.id);
        self.conclude(&faults)
    }

    fn conclude(&self, faults: &[(Arc<Link>, Fault)]) -> Error {
        self.session.conclude(&self.table, blamed(faults), self.manifest.outline.servers().count())
    }

    /// The first of `links` that connects, not waiting long for one when a later one has.
    pub async fn pick(&self, mut links: Vec<Arc<Link>>) -> Option<Arc<Link>> {
        let host = &self.session.host;
        links.retain(|link| !self.standing.lock().is_excluded(link));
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
        for &rank in waiting.iter().filter(|&&rank| rank < best) {
            self.note(|at| at.pass_over(&links[rank], LinkError::Silent.into()));
        }
        Some(links[best].clone())
    }

    pub fn exclude(&self, link: &Arc<Link>, fault: Fault) {
        self.note(|at| at.exclude(link, fault));
    }

    /// Changes the standing, and puts whoever has failed behind their seats' other servers.
    fn note<T>(&self, change: impl FnOnce(&mut Standing<Arc<Link>>) -> T) -> T {
        let mut at = self.standing.lock();
        let result = change(&mut at);
        at.untold.drain(..).for_each(|(link, fault)| drop(link.blame(fault)));
        result
    }
}

/// Each reader starts at a replica of its own, which is drawn before it knows of any key.
fn seating(session: &Session, manifest: &Manifest) -> Seating<Arc<Link>> {
    let mut spread = session.spread.load(Relaxed);
    let mut seats = Vec::new();
    for servers in &manifest.outline.seats {
        let mut seat = Vec::from_iter(servers.iter().map(|server| session.link(server)));
        seat.rotate_left((spread % servers.len() as u64) as usize);
        spread /= servers.len() as u64;
        seats.push(seat);
    }
    let scheme = manifest.outline.geometry.scheme();
    let (allows_lag, is_confirmed) = (manifest.outline.allows_lag(), manifest.is_confirmed());
    Seating { version: manifest.version, scheme, seats, allows_lag, is_confirmed }
}

fn blamed(faults: &[(Arc<Link>, Fault)]) -> Vec<ServerFault> {
    faults.iter().map(|(link, fault)| link.name_with(*fault)).collect()
}
