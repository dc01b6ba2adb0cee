//! One request to each seat: the whole of a lookup's traffic.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use msvc_core::{Field, Input, SecretBytes, Verified};
use pir_protocol::internal::batch::{Batch, Form};
use pir_protocol::internal::{Ability, Request, Response};
use pir_protocol::{FieldKind, LinkError, Refusal, Scheme, ServerAddress, Version};

use crate::lookup::call::Call;
use crate::lookup::question::{Question, Sharing};
use crate::lookup::verify::{Hearing, Verdict};
use crate::lookup::witness::{WITNESSES, Witnesses};
use crate::random::fresh_rng;
use crate::transport::link::{Link, Retry};
use crate::{Error, Fault};

/// The slowest scan that is waited for: that of a cold disk, for a share and a few queries.
const SLOWEST_SCAN_BYTES_PER_SECOND: f64 = 100e6;

struct Answer {
    /// For each segment.
    products: Vec<SecretBytes>,
    current: Option<Version>,
}

/// The outcome of a round of queries.
pub(crate) struct Round<F: Field> {
    /// For each segment that was asked, F·x for each input. All were verified, or there are none.
    pub(crate) products: Vec<Vec<Verified<F>>>,
    /// The call has moved to a newer version, or met a server that will not take its buckets.
    /// Products hold only for the segments that it keeps.
    pub(crate) has_moved: bool,
}

impl Call<'_> {
    /// F·x on a version of one segment. `None` means that the call has moved to a newer version,
    /// for which the caller must make its input again.
    pub(crate) async fn multiply_one<F: Field>(
        &mut self,
        input: Input<F>,
    ) -> Result<Option<Verified<F>>, Error> {
        let batch = Batch { geometry: self.manifest.outline.geometry, form: Form::Plain, keys: 1 };
        let Round { products, has_moved } =
            self.multiply(&[Question::product(batch, input)]).await?;
        Ok(products.into_iter().flatten().next().filter(|_| !has_moved))
    }

    /// Asks the newest segments a question each, all in one form and for as many keys.
    ///
    /// Nothing here branches on an input, so neither what is sent nor whether it fails does.
    pub(crate) async fn multiply<F: Field>(
        &mut self,
        questions: &[Question<F>],
    ) -> Result<Round<F>, Error> {
        let moved = || Round { products: Vec::new(), has_moved: true };
        let manifest = self.manifest.clone();
        let mut retry = Retry::new(&self.session.host);
        // The servers of the rounds in which one has lied without being named.
        let mut suspects: Vec<Arc<Link>> = Vec::new();
        loop {
            let seats = self.seats_without(&suspects);
            let picks = join_all(seats.iter().map(|servers| self.pick(servers))).await;
            let Some(chosen) = picks.into_iter().collect::<Option<Vec<_>>>() else {
                if self.seats_without(&suspects) != seats {
                    continue;
                }
                let failure = |error| match error {
                    Error::Lied(_) => error,
                    _ if suspects.is_empty() => error,
                    _ => Error::Lied(Vec::new()),
                };
                return self.recover().await.map(|()| moved()).map_err(failure);
            };
            if !manifest.is_confirmed() {
                if self.confirm(&chosen).await? {
                    return Ok(moved());
                }
                continue;
            }
            let is_new =
                |link: &Arc<Link>| self.session.host.transport.can(&link.address, Ability::Buckets);
            if questions[0].members.is_some() && !chosen.iter().all(is_new) {
                self.avoids_buckets = true;
                return Ok(moved());
            }
            let mut rng = fresh_rng();
            let sharings = Vec::from_iter(questions.iter().map(|one| one.share(&mut rng)));
            let asks =
                chosen.iter().enumerate().map(|(seat, link)| self.ask(link, seat, &sharings));
            let (mut answers, mut claims) = match self.is_fresh {
                true => (join_all(asks).await, Vec::new()),
                false => self.hear_during(self.witnesses(&chosen).await, join_all(asks)).await,
            };

            let from_spares = claims.len();
            for (answer, link) in answers.iter().zip(&chosen) {
                let claimed = match answer {
                    Ok(Answer { current, .. }) => current.filter(|_| !self.is_fresh),
                    Err(Fault::Refused(Refusal::OtherVersion { current })) => Some(*current),
                    Err(_) => None,
                };
                claims.extend(claimed.map(|claimed| (claimed, link.clone())));
            }
            let mut hearings = Vec::new();
            for (depth, (segment, sharing)) in
                manifest.segments().into_iter().zip(sharings).enumerate()
            {
                let take = |answer: &mut Result<Answer, _>| {
                    Some(std::mem::take(&mut answer.as_mut().ok()?.products[depth]))
                };
                hearings.push(Hearing {
                    segment,
                    queries: sharing.queries,
                    columns: questions[depth].columns.clone(),
                    members: questions[depth].members.clone(),
                    answers: answers.iter_mut().map(take).collect(),
                });
            }
            let (products, is_forged) = match self.judge(hearings, &chosen).await {
                Verdict::Accepted(products) => (Some(products), false),
                Verdict::Rejected => (None, false),
                Verdict::Forged => (None, true),
            };
            let heard_all = claims.len() - from_spares == chosen.len();
            let has_moved = self.follow(claims, heard_all).await?;
            if has_moved
                || (products.is_some() && !chosen.iter().any(|link| self.is_excluded(link)))
            {
                self.is_fresh |= !has_moved;
                return Ok(Round { products: products.unwrap_or_default(), has_moved });
            }

            if is_forged {
                suspects.extend(chosen.iter().cloned());
                if self.seats_without(&suspects) == self.seats_without(&[]) {
                    return Err(Error::Lied(Vec::new()));
                }
            }
            // So large a request may never fit the rate, or fit it on all seats at one time.
            let is_limited =
                |answer: &Result<_, _>| matches!(answer, Err(Fault::Refused(Refusal::RateLimited)));
            if questions[0].members.is_some() && answers.iter().any(is_limited) {
                self.avoids_buckets = true;
                return Ok(moved());
            }
            let mut is_passing = false;
            for (answer, link) in answers.iter().zip(&chosen) {
                match answer {
                    Err(fault) if retry.allows(*fault) => is_passing = true,
                    Err(fault) => self.exclude(link, *fault),
                    Ok(_) => {}
                }
            }
            if is_passing {
                retry.pause().await;
            }
        }
    }

    /// Each seat's servers that are in good standing and not suspected, or all where there is none.
    /// Each reader starts at a replica of its own, which is drawn before it knows of any key.
    fn seats_without(&self, suspects: &[Arc<Link>]) -> Vec<Vec<ServerAddress>> {
        let is_untried = |server: &&ServerAddress| {
            let link = self.session.link(server);
            !self.is_excluded(&link) && !suspects.iter().any(|known| Arc::ptr_eq(known, &link))
        };
        let mut seats = self.manifest.outline.seats.clone();
        let mut spread = self.session.spread.load(Relaxed);
        for seat in &mut seats {
            let len = seat.len() as u64;
            seat.rotate_left((spread % len) as usize);
            spread /= len;
        }
        for seat in seats.iter_mut().filter(|_| !suspects.is_empty()) {
            let untried = Vec::from_iter(seat.iter().filter(is_untried).cloned());
            if !untried.is_empty() {
                *seat = untried;
            }
        }
        seats
    }

    /// Hears from every seat before the first query on a manifest, and tells whether the call has
    /// moved to a newer version. Servers that the owner no longer trusts together could otherwise
    /// hand out the manifest of an earlier scheme, and read the key from their shares of it.
    ///
    /// Unless it moves, it either confirms the manifest or excludes a server.
    async fn confirm(&mut self, chosen: &[Arc<Link>]) -> Result<bool, Error> {
        let asks = join_all(chosen.iter().map(|link| link.current(&self.table)));
        let outsiders = self.outsiders().await;
        let (known, most) =
            (self.manifest.outline.servers().count() + outsiders.len(), Scheme::Nine.seats());
        let least = match chosen.len() {
            // The manifest's other servers may be old ones that never heard of a reload under nine.
            seats if seats < most && known >= most => WITNESSES,
            seats => WITNESSES.saturating_sub(seats),
        };
        let witnesses = Witnesses { outsiders, least: Some(least), ..self.witnesses(chosen).await };
        let (answers, mut claims) = self.hear_during(witnesses, asks).await;
        let heard: Vec<_> = answers.into_iter().zip(chosen).collect();
        claims.extend(heard.iter().filter_map(|(said, link)| Some((said.ok()?, (*link).clone()))));
        if self.follow(claims, heard.iter().all(|(said, _)| said.is_ok())).await? {
            return Ok(true);
        }
        // A server that has yet to publish its first version has nothing newer, but neither has
        // one that was told to drop the table, so it is no witness.
        let has_witnesses = heard.iter().filter(|(said, _)| said.is_ok()).count() >= WITNESSES;
        for (said, link) in heard {
            match said {
                Err(Fault::Refused(Refusal::NoSuchTable)) if has_witnesses => {}
                Err(fault) => self.exclude(link, fault),
                Ok(_) => {}
            }
        }
        if !chosen.iter().any(|link| self.is_excluded(link)) {
            self.session.confirm(&self.table, self.manifest.clone()).await;
        }
        Ok(false)
    }

    async fn ask<F: Field>(
        &self,
        link: &Link,
        seat: usize,
        sharings: &[Sharing<F>],
    ) -> Result<Answer, Fault> {
        let (table, version) = (self.table.clone(), self.manifest.version);
        let (segments, Batch { form, keys: count, .. }) = (sharings.len(), sharings[0].batch);
        let body = Vec::from_iter(sharings.iter().map(|one| Bytes::from_owner(one.for_seat(seat))));
        let request = match (segments, form) {
            (1, Form::Plain) => Request::Query { table, version, count },
            _ => Request::QuerySegments { table, version, segments, count, form },
        };

        let work = sharings.iter().map(|one| scan_time(one.batch, seat)).sum();
        let (current, mut body) = match link.ask_once(&request, &body, work).await {
            Ok((Response::Answer { current }, body)) => (current, body),
            Ok(_) => return Err(LinkError::Malformed.into()),
            Err(fault) => return Err(Self::explain(fault, version)),
        };
        let len = |one: &Sharing<F>| one.queries.len() * one.batch.geometry.answer_bytes(seat);
        let lens = Vec::from_iter(sharings.iter().map(len));
        if body.remaining() != lens.iter().sum::<usize>() as u64 {
            return Err(Fault::WrongAnswer);
        }
        let mut products = Vec::new();
        for len in lens {
            products.push(body.read(len).await?.into());
        }
        Ok(Answer { products, current })
    }

    /// A version is on all its servers before its manifest exists, and one that was told to remove
    /// it since says so. Hence none of them can honestly claim never to have had it.
    pub fn explain(fault: Fault, known: Version) -> Fault {
        match fault {
            Fault::Refused(Refusal::OtherVersion { current }) if current < known => {
                Fault::Replay { offered: current, known }
            }
            fault => fault,
        }
    }
}

fn scan_time(Batch { geometry, keys, .. }: Batch, seat: usize) -> Duration {
    // Buckets take less than the most plain queries do.
    let queries = keys.min(pir_protocol::internal::limits::QUERIES);
    // Binary queries share a pass. Prime ones do not, though each is quicker than a cold disk.
    let per_scan = if geometry.field() == FieldKind::Binary { 16 } else { 4 };
    let bytes = geometry.seat_bytes(seat) as f64 * queries.div_ceil(per_scan) as f64;
    Duration::from_secs_f64(bytes / SLOWEST_SCAN_BYTES_PER_SECOND)
}
