use pir_protocol::LinkError;

use super::*;

const TIMEOUT: Duration = Duration::from_secs(5);
const SILENT: Fault = Fault::Link(LinkError::Silent);

/// Servers are numbers. Server n has seat n modulo the scheme's seats.
struct Trial {
    rounds: Rounds<usize>,
    at: Standing<usize>,
    known: Vec<usize>,
    doubted: Vec<usize>,
    now: Duration,
}

fn seating(version: u64, scheme: Scheme, servers: usize) -> Seating<usize> {
    let seats = (0..scheme.seats()).map(|seat| (seat..servers).step_by(scheme.seats()).collect());
    Seating {
        version: Version(version),
        scheme,
        seats: seats.collect(),
        allows_lag: false,
        is_confirmed: false,
    }
}

impl Trial {
    fn new(first: Round, scheme: Scheme, servers: usize, known: usize) -> Self {
        let (rounds, at) =
            (Rounds::new(first, false, TIMEOUT), Standing::on(seating(1, scheme, servers)));
        Self { rounds, at, known: (0..known).collect(), doubted: Vec::new(), now: Duration::ZERO }
    }

    /// One that has sent its first queries, on a confirmed version.
    fn querying(servers: usize, known: usize) -> Self {
        let mut trial = Self::new(Round::Query, Scheme::Four, servers, known);
        trial.at.seating.is_confirmed = true;
        let first = trial.step(Input::Ready);
        assert!(matches!(trial.connect(first), Output::Ask(Round::Query, ..)));
        trial
    }

    fn step(&mut self, input: Input<usize>) -> Output<usize> {
        let facts = Facts { now: self.now, known: &self.known, doubted: &self.doubted };
        self.rounds.step(&mut self.at, &facts, input)
    }

    /// Takes the first server of each seat that is not excluded.
    #[track_caller]
    fn connect(&mut self, output: Output<usize>) -> Output<usize> {
        let Output::Connect(seats) = output else { panic!("{output:?}") };
        let first = |seat: Vec<usize>| seat.into_iter().find(|one| !self.at.is_excluded(one));
        let chosen = seats.into_iter().map(first).collect();
        self.step(Input::Connected(chosen, true))
    }

    fn hear(
        &mut self,
        chosen: &[Result<u64, Fault>],
        others: &[(usize, u64)],
        verdict: Verdict,
    ) -> Output<usize> {
        let chosen = chosen.iter().map(|said| said.map(|version| Some(Version(version)))).collect();
        let witnesses = others.iter().map(|&(server, version)| (server, Ok(Version(version))));
        self.step(Input::Heard(Heard { chosen, witnesses: witnesses.collect(), verdict }))
    }
}

#[test]
fn no_query_leaves_before_enough_servers_have_been_asked_for_a_newer_version() {
    for (scheme, known, least) in [(Scheme::Two, 4, 1), (Scheme::Four, 8, 0), (Scheme::Four, 9, 3)]
    {
        let seats = scheme.seats();
        let mut trial = Trial::new(Round::Query, scheme, seats, known);
        trial.doubted = vec![known - 1];
        let first = trial.step(Input::Ready);
        let witnesses =
            Witnesses { spares: vec![], outsiders: (seats..known).collect(), least: Some(least) };
        assert_eq!(
            trial.connect(first),
            Output::Ask(Round::Confirm, (0..seats).collect(), witnesses)
        );
        let next = trial.hear(&vec![Ok(1); seats], &[], Verdict::Accepted);
        assert!(matches!(trial.connect(next), Output::Ask(Round::Query, ..)));
        assert_eq!(
            trial.hear(&vec![Ok(1); seats], &[], Verdict::Accepted),
            Output::End(End::Stayed)
        );
    }
}

#[test]
fn a_call_stays_on_a_newer_version_only_if_every_seat_has_been_heard() {
    for (last, scheme, is_fresh) in [
        (Ok(1), Scheme::Four, true),
        (Err(SILENT), Scheme::Four, false),
        (Ok(1), Scheme::Three, false),
    ] {
        let mut trial = Trial::querying(4, 4);
        let heard = trial.hear(&[Ok(1), Ok(2), Ok(1), last], &[], Verdict::Rejected(vec![]));
        assert_eq!(heard, Output::Prove(vec![(Version(2), 1)]));
        assert_eq!(
            trial.step(Input::Proved(Some(seating(2, scheme, 4)), vec![])),
            Output::End(End::Moved)
        );
        let Standing { seating, .. } = &trial.at;
        assert_eq!(
            (seating.version, seating.is_confirmed, trial.at.is_fresh),
            (Version(2), is_fresh, is_fresh)
        );
    }
}

#[test]
fn two_claims_that_cannot_be_shown_end_a_call_and_one_or_a_lie_does_not() {
    let lacks = Fault::Refused(Refusal::NoManifest);
    for (faults, ends) in [([lacks, SILENT], true), ([lacks, Fault::WrongManifest], false)] {
        let mut trial = Trial::querying(4, 6);
        trial.hear(&[Ok(1); 4], &[(4, 2), (5, 2)], Verdict::Accepted);
        let failed = vec![(4, faults[0]), (5, faults[1])];
        let end = if ends { End::Unproved(failed.clone()) } else { End::Stayed };
        assert_eq!(trial.step(Input::Proved(None, failed.clone())), Output::End(end));
        assert_eq!(trial.at.excluded, failed);
    }
}

#[test]
fn a_busy_server_is_asked_again_with_growing_pauses_until_the_time_out() {
    let (mut trial, busy) = (Trial::querying(4, 4), Fault::Refused(Refusal::Busy));
    let mut pauses = Vec::new();
    let last = loop {
        match trial.hear(&[Ok(1), Ok(1), Err(busy), Ok(1)], &[], Verdict::Rejected(vec![])) {
            Output::Pause(pause) => pauses.push(pause.as_millis()),
            last => break last,
        }
        trial.now = Duration::from_millis(pauses.iter().sum::<u128>() as u64);
        let again = trial.step(Input::Ready);
        trial.connect(again);
    };
    assert_eq!(pauses, [4, 8, 16, 32, 64, 128, 256, 512, 1024, 1024, 1024, 1024]);
    assert!(matches!(trial.connect(last), Output::Ask(Round::Recover, ..)));
    assert_eq!(trial.hear(&[], &[], Verdict::Accepted), Output::End(End::Failed));
    assert_eq!(trial.at.excluded, [(2, busy)]);
}

#[test]
fn a_liar_is_excluded_and_its_replica_stands_in() {
    let mut trial = Trial::querying(6, 6);
    let next = trial.hear(&[Ok(1); 4], &[], Verdict::Rejected(vec![1]));
    assert!(
        matches!(trial.connect(next), Output::Ask(Round::Query, chosen, _) if chosen == [0, 5, 2, 3])
    );
    assert_eq!(trial.hear(&[Ok(1); 4], &[], Verdict::Accepted), Output::End(End::Stayed));
    assert_eq!(trial.at.excluded, [(1, Fault::WrongAnswer)]);
}

#[test]
fn a_forgery_that_names_nobody_has_every_replica_tried_and_blames_none() {
    let mut trial = Trial::querying(6, 6);
    let next = trial.hear(&[Ok(1); 4], &[], Verdict::Forged);
    assert_eq!(next, Output::Connect(vec![vec![4], vec![5], vec![2], vec![3]]));
    trial.connect(next);
    assert_eq!(trial.hear(&[Ok(1); 4], &[], Verdict::Forged), Output::End(End::Forged));
    assert_eq!(trial.at.excluded, []);
}

#[test]
fn a_refresh_leaves_out_a_doubted_server_only_if_its_seat_has_another() {
    let mut trial = Trial::new(Round::Refresh, Scheme::Four, 5, 7);
    trial.doubted = vec![0, 1, 6];
    let witnesses = Witnesses { spares: vec![4, 1, 2, 3], outsiders: vec![5], least: None };
    assert_eq!(trial.step(Input::Ready), Output::Ask(Round::Refresh, vec![], witnesses));
}

#[test]
fn a_forger_cannot_pass_for_unavailable_by_claiming_a_version_that_it_does_not_show() {
    let mut trial = Trial::querying(4, 4);
    trial.hear(&[Ok(1), Ok(2), Ok(1), Ok(1)], &[], Verdict::Forged);
    let next = trial.step(Input::Proved(None, vec![(1, Refusal::NoManifest.into())]));
    assert!(matches!(trial.connect(next), Output::Ask(Round::Recover, ..)));
    assert_eq!(trial.hear(&[], &[], Verdict::Accepted), Output::End(End::Forged));
}
