//! Where a call stands: which version it is on, and who has failed it. `S` is a server.

use pir_protocol::{Scheme, Version};

use crate::Fault;
use crate::formats::outline::is_quorum;

/// A version, and the servers of each of its seats in the order in which this reader tries them.
#[derive(Clone)]
pub(super) struct Seating<S> {
    pub(super) version: Version,
    pub(super) scheme: Scheme,
    pub(super) seats: Vec<Vec<S>>,
    pub(super) allows_lag: bool,
    /// Whether every seat has been asked for a newer version. No query is made until then.
    pub(super) is_confirmed: bool,
}

pub(super) struct Standing<S> {
    pub(super) seating: Seating<S>,
    /// Whether a whole round has shown the version to be the newest. From then on the call
    /// stays on it while it exists, so that all its results are of one version.
    pub(super) is_fresh: bool,
    /// Whether all who have named their version in the last round could be replicas that lag.
    pub(super) may_be_stale: bool,
    /// Whether it has met a server of the first release, or one whose rate is too low for buckets.
    pub(super) avoids_buckets: bool,
    /// Servers that are not asked again for this version.
    pub(super) excluded: Vec<(S, Fault)>,
    /// Servers that were done without, and may still be turned to.
    pub(super) passed_over: Vec<(S, Fault)>,
    /// Faults of which the reader's other calls have yet to be told.
    pub(super) untold: Vec<(S, Fault)>,
}

impl<S: Clone + PartialEq> Standing<S> {
    pub(super) fn on(seating: Seating<S>) -> Self {
        let (excluded, passed_over, untold) = Default::default();
        Self {
            seating,
            is_fresh: false,
            may_be_stale: false,
            avoids_buckets: false,
            excluded,
            passed_over,
            untold,
        }
    }

    pub(super) fn servers(&self) -> impl Iterator<Item = &S> {
        self.seating.seats.iter().flatten()
    }

    pub(super) fn exclude(&mut self, server: &S, fault: Fault) {
        self.excluded.push((server.clone(), fault));
        self.untold.push((server.clone(), fault));
    }

    pub(super) fn pass_over(&mut self, server: &S, fault: Fault) {
        self.passed_over.push((server.clone(), fault));
        self.untold.push((server.clone(), fault));
    }

    pub(super) fn is_excluded(&self, server: &S) -> bool {
        self.excluded.iter().any(|(one, _)| one == server)
    }

    /// Whether an update could have left behind all but the servers that have not been heard.
    pub(super) fn could_hide_a_version(&self, is_heard: impl Fn(&S) -> bool) -> bool {
        let has_said_so = |server: &S| {
            self.excluded
                .iter()
                .any(|(one, fault)| one == server && matches!(fault, Fault::Behind { .. }))
        };
        self.seating.allows_lag
            && is_quorum(&self.seating.seats, |one| !is_heard(one) && !has_said_so(one))
    }

    /// `heard_all` says that every seat has named its version. If the new one has the same seats,
    /// it was then current after the call began, and the call stays on it. So no run of updates
    /// can keep a call from ending.
    pub(super) fn move_to(&mut self, mut newer: Seating<S>, heard_all: bool) {
        let is_alike = newer.scheme == self.seating.scheme && newer.seats == self.seating.seats;
        self.is_fresh = heard_all && is_alike;
        self.may_be_stale = false;
        newer.is_confirmed |= self.is_fresh;
        self.passed_over.append(&mut self.excluded);
        let is_seated = |server: &S| newer.seats.iter().any(|seat| seat.contains(server));
        self.passed_over.retain(|(server, fault)| fault.is_lie() || is_seated(server));
        self.seating = newer;
    }
}
