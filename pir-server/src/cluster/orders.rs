//! What a gateway and its workers say to each other, in the frames of the public protocol.

use std::time::Duration;

use pir_protocol::Refusal;
use pir_protocol::internal::batch::Form;
use serde::{Deserialize, Serialize};

use super::placement::{Name, ObjectId, Parted};

pub(super) const MESSAGE_BYTES: usize = 16 << 20;
/// After this much silence, each end takes the other for dead.
pub(super) const SILENCE: Duration = Duration::from_secs(3);

#[derive(Serialize, Deserialize)]
pub(super) enum Order {
    /// Answered by a [`Report`]. It has the plan unless the worker is known to have that.
    Follow(Option<Plan>),
    /// Answered by [`Products`] or a refusal. The body has each request's queries in turn.
    ///
    /// The worker counts just the parts that are its own among `workers`. All are given the same
    /// list, so each part is counted once.
    Compute { segment: ObjectId, workers: Vec<Name>, requests: Vec<(Form, usize)> },
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Plan {
    /// It starts at random in each gateway, and rises with each plan.
    pub(super) stamp: u64,
    /// The workers that answer now.
    pub(super) serving: Vec<Name>,
    /// Those that will once they have their parts. A worker holds its own under both lists.
    pub(super) coming: Vec<Name>,
    pub(super) wanted: Vec<Wanted>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Wanted {
    pub(super) segment: Parted,
    /// How many of its parts are in the store.
    pub(super) parts: usize,
    pub(super) is_current: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Report {
    pub(super) name: Name,
    /// That of the plan which the rest is about.
    pub(super) stamp: u64,
    /// Whether it has all that can be had of its parts of the current versions.
    pub(super) is_warm: bool,
    /// Whether those parts pass its limit, so that it never will.
    pub(super) is_full: bool,
    /// Whether it has been told to stop, and waits for others to take its parts.
    pub(super) is_leaving: bool,
    /// The segments of which it is still fetching parts.
    pub(super) loading: Vec<ObjectId>,
    /// Those of which a part is missing from the store, or spoiled.
    pub(super) damaged: Vec<ObjectId>,
}

/// The body has each request's answer in turn.
#[derive(Serialize, Deserialize)]
pub(super) struct Products {
    /// How many were counted.
    pub(super) parts: usize,
    pub(super) lens: Vec<Result<usize, Refusal>>,
}
