//! The rounds of a call, as a state that is stepped. It has no socket, no clock and no key.
//!
//! Each round asks some servers, has any newer version that they claim proved, and then decides
//! what follows. `S` is a server.
//!
//! Before its first query on a manifest, a reader asks every server that it knows of, but for a
//! spare replica that has failed it lately and could hide no version. It waits in full for a server
//! in every seat, of which at least three must answer with a version. Under `two` both must, and so
//! must one server outside the manifest if it knows of any. If it knows of nine servers or more and
//! the scheme is not `nine`, it waits for three outside the manifest. The rest get a fifth of the
//! time-out. An update that rests on such a manifest has the same servers, so they are not asked
//! again.

use std::time::Duration;

use pir_protocol::{Refusal, Scheme, Version};

use super::standing::{Seating, Standing};
use crate::Fault;
use crate::transport::retry::Retry;

/// One more server than may collude under any scheme.
const WITNESSES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Round {
    /// Asks all known servers for a newer version.
    Refresh,
    /// The same, once the version cannot be served.
    Recover,
    /// Hears from every seat before the first query on a version. Servers that the owner no longer
    /// trusts together could otherwise hand out the manifest of an earlier scheme, and read the key.
    Confirm,
    /// Sends each seat fresh shares, or blinded elements.
    Query,
}

/// What the caller is to do next.
#[derive(Debug, PartialEq)]
pub(super) enum Output<S> {
    /// Pick a server that connects in each seat, and exclude those that do not.
    Connect(Vec<Vec<S>>),
    /// Make this round's request of each of the chosen, and meanwhile ask the witnesses.
    Ask(Round, Vec<S>, Witnesses<S>),
    /// Get the manifest of the newest of these claims that is true.
    Prove(Vec<(Version, S)>),
    Pause(Duration),
    End(End<S>),
}

/// What came of that.
pub(super) enum Input<S> {
    /// At the start, and after a pause.
    Ready,
    /// The chosen, unless some seat has none, and whether all of them take buckets.
    Connected(Option<Vec<S>>, bool),
    Heard(Heard<S>),
    /// The version that was proved, and the servers that were tried in vain.
    Proved(Option<Seating<S>>, Vec<(S, Fault)>),
}

#[derive(Debug, PartialEq)]
pub(super) enum End<S> {
    /// The version stands, and any answers are verified.
    Stayed,
    /// The call is on a newer version, or must do without buckets.
    Moved,
    /// The standing has the servers at fault.
    Failed,
    /// The same, and besides some server has lied that cannot be named.
    Forged,
    /// These servers claim a newer version, and cannot show it.
    Unproved(Vec<(S, Fault)>),
}

/// Whom to ask for the current version, besides the chosen.
#[derive(Debug, PartialEq)]
pub(super) struct Witnesses<S> {
    /// The version's other servers.
    pub(super) spares: Vec<S>,
    /// Known servers that the version is not on. A later version may be.
    pub(super) outsiders: Vec<S>,
    /// How many outsiders are waited for in full. With `None` they get only about as long again as
    /// the request took, so that a dead one in an old credential costs a lookup little.
    pub(super) least: Option<usize>,
}

pub(super) struct Heard<S> {
    /// For each of the chosen, the version that it says is current.
    pub(super) chosen: Vec<Result<Option<Version>, Fault>>,
    pub(super) witnesses: Vec<(S, Result<Version, Fault>)>,
    pub(super) verdict: Verdict,
}

/// What the check of a round's answers found.
#[derive(Clone, PartialEq)]
pub(super) enum Verdict {
    Accepted,
    /// These seats' answers are wrong, and others may be missing.
    Rejected(Vec<usize>),
    /// The sum is wrong, and no answer can be shown to be.
    Forged,
}

/// What the reader knows at the time of a step.
pub(super) struct Facts<'a, S> {
    pub(super) now: Duration,
    pub(super) known: &'a [S],
    /// The servers that have failed some call lately.
    pub(super) doubted: &'a [S],
}

pub(super) struct Rounds<S> {
    round: Round,
    has_buckets: bool,
    retry: Retry,
    /// The servers of the rounds in which one has lied without being named.
    suspects: Vec<S>,
    /// The rest is of the round that is under way.
    candidates: Vec<Vec<S>>,
    chosen: Vec<S>,
    said: Vec<Result<Option<Version>, Fault>>,
    verdict: Verdict,
    claims: Vec<(Version, S)>,
    heard_all: bool,
    /// Those who have named their version.
    heard: Vec<S>,
}

impl<S: Clone + PartialEq> Rounds<S> {
    pub(super) fn new(round: Round, has_buckets: bool, timeout: Duration) -> Self {
        let (suspects, candidates, chosen, said, claims, heard_all) = Default::default();
        let (retry, verdict) = (Retry::new(timeout), Verdict::Accepted);
        Self {
            round,
            has_buckets,
            retry,
            suspects,
            candidates,
            chosen,
            said,
            verdict,
            claims,
            heard_all,
            heard: Vec::new(),
        }
    }

    pub(super) fn step(
        &mut self,
        at: &mut Standing<S>,
        facts: &Facts<S>,
        input: Input<S>,
    ) -> Output<S> {
        match input {
            Input::Ready if self.round == Round::Query => self.connect(at),
            Input::Ready => self.ask(self.round, Vec::new(), at, facts),
            // A seat whose other servers have failed turns to its suspects again.
            Input::Connected(None, _) if self.seats(at) != self.candidates => self.connect(at),
            Input::Connected(None, _) => self.ask(Round::Recover, Vec::new(), at, facts),
            Input::Connected(Some(chosen), _) if !at.seating.is_confirmed => {
                self.ask(Round::Confirm, chosen, at, facts)
            }
            Input::Connected(Some(_), false) if self.has_buckets => without_buckets(at),
            Input::Connected(Some(chosen), _) => self.ask(Round::Query, chosen, at, facts),
            Input::Heard(heard) => match self.take_in(heard, at) {
                claims if claims.is_empty() => self.decide(at, facts),
                claims => Output::Prove(claims),
            },
            Input::Proved(newer, failed) => match self.follow(newer, failed, at) {
                Some(end) => Output::End(end),
                None => self.decide(at, facts),
            },
        }
    }

    fn connect(&mut self, at: &Standing<S>) -> Output<S> {
        self.candidates = self.seats(at);
        Output::Connect(self.candidates.clone())
    }

    /// Each seat's servers that are in good standing and not suspected, or all where there is none.
    fn seats(&self, at: &Standing<S>) -> Vec<Vec<S>> {
        let is_untried = |server: &&S| !at.is_excluded(server) && !self.suspects.contains(server);
        let seat = |all: &Vec<S>| match Vec::from_iter(all.iter().filter(is_untried).cloned()) {
            untried if untried.is_empty() || self.suspects.is_empty() => all.clone(),
            untried => untried,
        };
        at.seating.seats.iter().map(seat).collect()
    }

    fn ask(
        &mut self,
        round: Round,
        chosen: Vec<S>,
        at: &Standing<S>,
        facts: &Facts<S>,
    ) -> Output<S> {
        let is_free = |server: &&S| !at.is_excluded(server) && !chosen.contains(server);
        let mut spares = Vec::from_iter(at.servers().filter(is_free).cloned());
        let is_outside = |server: &&S| at.servers().all(|own| own != *server);
        let mut outsiders =
            Vec::from_iter(facts.known.iter().filter(is_free).filter(is_outside).cloned());
        let (own, most) = (at.servers().count(), Scheme::Nine.seats());
        let least = match round {
            // If most of its servers fail it, the table may have left them.
            Round::Recover => Some(if 2 * spares.len() <= own { WITNESSES } else { 0 }),
            // The manifest's other servers may be old ones that never heard of a reload under nine.
            Round::Confirm if chosen.len() < most && own + outsiders.len() >= most => {
                Some(WITNESSES)
            }
            Round::Confirm => Some(WITNESSES.saturating_sub(chosen.len())),
            Round::Refresh | Round::Query => None,
        };
        let is_settled = round == Round::Query && at.is_fresh;
        let is_trusted = |server: &S| !is_settled && !facts.doubted.contains(server);
        outsiders.retain(|server| least.is_some() || is_trusted(server));
        // A refresh leaves no seat unheard, even if all its servers have failed a moment ago.
        let is_alone = |server: &S| {
            let mut seat = at.seating.seats.iter().filter(|seat| seat.contains(server)).flatten();
            round == Round::Refresh && seat.all(|one| at.is_excluded(one) || !is_trusted(one))
        };
        let is_asked = |one: &S| chosen.contains(one) || !at.is_excluded(one) && is_trusted(one);
        let needs_all = round == Round::Recover || !is_settled && at.could_hide_a_version(is_asked);
        spares.retain(|server| needs_all || is_trusted(server) || is_alone(server));
        self.round = round;
        self.chosen = chosen.clone();
        Output::Ask(round, chosen, Witnesses { spares, outsiders, least })
    }

    /// Notes who has failed, and gives the claims of a newer version.
    fn take_in(&mut self, heard: Heard<S>, at: &mut Standing<S>) -> Vec<(Version, S)> {
        let claim = |(said, server): (&Result<Option<Version>, Fault>, &S)| match *said {
            Ok(current) if !at.is_fresh => Some((current?, server.clone())),
            Err(Fault::Refused(Refusal::OtherVersion { current })) => {
                Some((current, server.clone()))
            }
            _ => None,
        };
        self.claims = heard.chosen.iter().zip(&self.chosen).filter_map(claim).collect();
        let from_all_chosen = self.claims.len() == self.chosen.len();
        for (server, said) in heard.witnesses {
            match said {
                Ok(current) => self.claims.push((current, server)),
                Err(fault) if at.servers().any(|own| *own == server) => {
                    at.pass_over(&server, fault)
                }
                Err(Fault::Refused(Refusal::NoSuchTable)) => {}
                // Nobody expects anything of an outsider, so it is only left alone for a while.
                Err(fault) => at.untold.push((server, fault)),
            }
        }
        self.heard = self.claims.iter().map(|(_, by)| by.clone()).collect();
        let has_claim = |server: &S| self.heard.contains(server);
        at.may_be_stale = !at.is_fresh && at.could_hide_a_version(has_claim);
        self.heard_all = match self.round {
            Round::Refresh => at.seating.is_confirmed && at.servers().all(has_claim),
            Round::Recover => false,
            Round::Confirm | Round::Query => from_all_chosen && !at.may_be_stale,
        };
        if let Verdict::Rejected(seats) = &heard.verdict {
            seats.iter().for_each(|&seat| at.exclude(&self.chosen[seat], Fault::WrongAnswer));
        }
        if heard.verdict == Verdict::Forged && self.are_all_sound(at) {
            self.suspects.extend(self.chosen.iter().cloned());
        }
        self.said = heard.chosen;
        self.verdict = heard.verdict;
        self.claims.retain(|(claimed, _)| *claimed > at.seating.version);
        self.claims.clone()
    }

    /// One server may make a version up, and is then only excluded. Where two claim one that they
    /// cannot show, and are not caught in a lie, no answer from an older version will do.
    fn follow(
        &self,
        newer: Option<Seating<S>>,
        failed: Vec<(S, Fault)>,
        at: &mut Standing<S>,
    ) -> Option<End<S>> {
        failed.iter().for_each(|(server, fault)| at.exclude(server, *fault));
        // The one that has failed to show a version may be the only one heard that has it.
        let counts =
            |one: &S| self.heard.contains(one) && failed.iter().all(|(server, _)| server != one);
        at.may_be_stale = !at.is_fresh && at.could_hide_a_version(counts);
        let proved = newer.as_ref().unwrap_or(&at.seating).version;
        let stands = |(server, fault): &&(S, Fault)| {
            let is_overtaken = matches!(fault, Fault::Refused(Refusal::OtherVersion { .. }));
            let is_ahead =
                self.claims.iter().any(|(claimed, by)| by == server && *claimed > proved);
            is_ahead && !is_overtaken && !fault.is_lie()
        };
        if failed.iter().filter(stands).count() > 1 {
            return Some(if self.suspects.is_empty() {
                End::Unproved(failed)
            } else {
                End::Forged
            });
        }
        at.move_to(newer?, self.heard_all && failed.is_empty());
        Some(End::Moved)
    }

    /// What follows a round that has found no newer version.
    fn decide(&mut self, at: &mut Standing<S>, facts: &Facts<S>) -> Output<S> {
        match self.round {
            Round::Refresh => Output::End(End::Stayed),
            Round::Recover if self.suspects.is_empty() => Output::End(End::Failed),
            Round::Recover => Output::End(End::Forged),
            Round::Confirm => self.after_confirm(at),
            Round::Query => self.after_query(at, facts),
        }
    }

    /// It either confirms the version or excludes a server.
    fn after_confirm(&mut self, at: &mut Standing<S>) -> Output<S> {
        // A server that has yet to publish its first version has nothing newer, but neither has
        // one that was told to drop the table, so it is no witness.
        let has_witnesses = self.said.iter().flatten().count() >= WITNESSES;
        for (said, server) in self.said.iter().zip(&self.chosen) {
            match *said {
                Err(Fault::Refused(Refusal::NoSuchTable)) if has_witnesses => {}
                Err(fault) => at.exclude(server, fault),
                Ok(_) => {}
            }
        }
        at.seating.is_confirmed = self.are_all_sound(at);
        self.connect(at)
    }

    fn after_query(&mut self, at: &mut Standing<S>, facts: &Facts<S>) -> Output<S> {
        match self.verdict {
            _ if !self.are_all_sound(at) => {}
            Verdict::Accepted if at.may_be_stale => return Output::End(End::Failed),
            Verdict::Accepted => {
                at.is_fresh = true;
                return Output::End(End::Stayed);
            }
            Verdict::Forged if self.seats(at) == at.seating.seats => {
                return Output::End(End::Forged);
            }
            Verdict::Forged | Verdict::Rejected(_) => {}
        }
        // So large a request may never fit the rate, or fit it on all seats at one time.
        if self.has_buckets && self.said.contains(&Err(Refusal::RateLimited.into())) {
            return without_buckets(at);
        }
        let mut is_passing = false;
        for (said, server) in self.said.iter().zip(&self.chosen) {
            match *said {
                Err(fault) if self.retry.allows(fault, facts.now) => is_passing = true,
                Err(fault) => at.exclude(server, fault),
                Ok(_) => {}
            }
        }
        if is_passing { Output::Pause(self.retry.pause(facts.now)) } else { self.connect(at) }
    }

    fn are_all_sound(&self, at: &Standing<S>) -> bool {
        !self.chosen.iter().any(|server| at.is_excluded(server))
    }
}

fn without_buckets<S>(at: &mut Standing<S>) -> Output<S> {
    at.avoids_buckets = true;
    Output::End(End::Moved)
}

#[cfg(test)]
mod tests;
