//! ProbGen and one request to each seat: the whole of a lookup's traffic.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::{join, join_all};
use msvc_core::{Field, Input, Query, SecretBytes, Verified, prob_gen};
use pir_protocol::{
    FieldKind, Geometry, LinkError, Refusal, Request, Response, Scheme, ServerAddress, Version,
};

use crate::call::WITNESSES;
use crate::judge::{Hearing, Verdict};
use crate::link::{Link, Retry};
use crate::{Call, Error, Fault, fresh_rng};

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
    /// The call has moved to a newer version. Products hold only for the segments that it keeps.
    pub(crate) has_moved: bool,
}

impl Call<'_> {
    /// F·x on a version of one segment. `None` means that the call has moved to a newer version,
    /// for which the caller must make its input again.
    pub(crate) async fn multiply_one<F: Field>(
        &mut self,
        input: Input<F>,
    ) -> Result<Option<Verified<F>>, Error> {
        let Round { products, has_moved } = self.multiply(&[vec![input]], &[]).await?;
        Ok(products.into_iter().flatten().next().filter(|_| !has_moved))
    }

    /// Asks the newest segments, each for as many products. `inputs` has a list for each, and for a
    /// table `columns` has what they select.
    ///
    /// Nothing here branches on an input, so neither what is sent nor whether it fails does.
    pub(crate) async fn multiply<F: Field>(
        &mut self,
        inputs: &[Vec<Input<F>>],
        columns: &[Vec<usize>],
    ) -> Result<Round<F>, Error> {
        let moved = || Round { products: Vec::new(), has_moved: true };
        let manifest = self.manifest.clone();
        let covering = manifest.outline.geometry.scheme().covering();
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
                if self.confirm(&chosen).await {
                    return Ok(moved());
                }
                continue;
            }
            let mut rng = fresh_rng();
            let mut share = |inputs: &Vec<_>| {
                Vec::from_iter(inputs.iter().map(|x| prob_gen(covering, x, &mut rng)))
            };
            let queries: Vec<_> = inputs.iter().map(&mut share).collect();
            let asks = chosen.iter().enumerate().map(|(seat, link)| self.ask(link, seat, &queries));
            let spares = if self.is_fresh { Vec::new() } else { self.spares(&chosen) };
            let (mut answers, mut claims) = self.poll_during(spares, join_all(asks)).await;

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
            for (depth, (segment, queries)) in
                manifest.segments().into_iter().zip(queries).enumerate()
            {
                let take = |answer: &mut Result<Answer, _>| {
                    Some(std::mem::take(&mut answer.as_mut().ok()?.products[depth]))
                };
                let (answers, columns) =
                    (answers.iter_mut().map(take).collect(), columns.get(depth));
                hearings.push(Hearing {
                    segment,
                    queries,
                    columns: columns.cloned().unwrap_or_default(),
                    answers,
                });
            }
            let (products, is_forged) = match self.judge(hearings, &chosen).await {
                Verdict::Accepted(products) => (Some(products), false),
                Verdict::Rejected => (None, false),
                Verdict::Forged => (None, true),
            };
            let heard_all = claims.len() - from_spares == chosen.len();
            let has_moved = self.follow(claims, heard_all).await;
            if has_moved
                || (products.is_some() && !chosen.iter().any(|link| self.is_excluded(link)))
            {
                self.is_fresh |= !has_moved;
                return Ok(Round { products: products.unwrap_or_default(), has_moved });
            }

            if is_forged {
                suspects.extend(chosen.iter().cloned());
                if self.seats_without(&suspects) == manifest.outline.seats {
                    return Err(Error::Lied(Vec::new()));
                }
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
    fn seats_without(&self, suspects: &[Arc<Link>]) -> Vec<Vec<ServerAddress>> {
        let is_untried = |server: &&ServerAddress| {
            let link = self.session.link(server);
            !self.is_excluded(&link) && !suspects.iter().any(|known| Arc::ptr_eq(known, &link))
        };
        let mut seats = self.manifest.outline.seats.clone();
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
    async fn confirm(&mut self, chosen: &[Arc<Link>]) -> bool {
        let asks = join_all(chosen.iter().map(|link| link.current(&self.table)));
        // The manifest's other servers may be old ones that never heard of the reload. A reader who
        // knows of enough servers for the strongest scheme therefore asks the rest too.
        let mut outsiders = self.outsiders().await;
        let seats = Scheme::Nine.seats();
        if chosen.len() == seats
            || self.manifest.outline.servers().count() + outsiders.len() < seats
        {
            outsiders.clear();
        }
        let asks = join(asks, self.hear(&outsiders, WITNESSES));
        let ((answers, more), mut claims) = self.poll_during(self.spares(chosen), asks).await;
        claims.extend(more);
        let heard: Vec<_> = answers.into_iter().zip(chosen).collect();
        claims.extend(heard.iter().filter_map(|(said, link)| Some((said.ok()?, (*link).clone()))));
        if self.follow(claims, heard.iter().all(|(said, _)| said.is_ok())).await {
            return true;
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
        false
    }

    async fn ask<F: Field>(
        &self,
        link: &Link,
        seat: usize,
        queries: &[Vec<Query<F>>],
    ) -> Result<Answer, Fault> {
        let (table, version) = (self.table.clone(), self.manifest.version);
        let (segments, count) = (queries.len(), queries[0].len());
        let geometries = Vec::from_iter(
            self.manifest.segments()[..segments].iter().map(|one| one.outline.geometry),
        );
        let shares: Vec<&[u8]> = queries
            .iter()
            .flatten()
            .flat_map(|query| query.for_seat(seat))
            .map(Input::as_bytes)
            .collect();
        let body = [Bytes::from_owner(SecretBytes::from(shares.concat()))];
        let request = match segments {
            1 => Request::Query { table, version, count },
            _ => Request::QuerySegments { table, version, segments, count },
        };

        let work = geometries.iter().map(|&geometry| scan_time(geometry, seat, count)).sum();
        let (current, mut body) = match link.ask_once(&request, &body, work).await {
            Ok((Response::Answer { current }, body)) => (current, body),
            Ok(_) => return Err(LinkError::Malformed.into()),
            Err(fault) => return Err(Self::explain(fault, version)),
        };
        let lens =
            Vec::from_iter(geometries.iter().map(|geometry| count * geometry.answer_bytes(seat)));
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

fn scan_time(geometry: Geometry, seat: usize, queries: usize) -> Duration {
    // Binary queries share a pass. Prime ones do not, though each is quicker than a cold disk.
    let per_scan = if geometry.field() == FieldKind::Binary { 16 } else { 4 };
    let bytes = geometry.seat_bytes(seat) as f64 * queries.div_ceil(per_scan) as f64;
    Duration::from_secs_f64(bytes / SLOWEST_SCAN_BYTES_PER_SECOND)
}
