//! The versions of one table, and which of them are still needed.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Instant;

use pir_protocol::internal::{TableReport, limits};
use pir_protocol::{Audience, Id, Refusal, Version};

use super::{Holding, Segment};

/// How much of the versions before the previous one may stay after an update.
const SPARE_SEGMENTS: usize = 1024;
const SPARE_BYTES: u64 = 256 << 20;

#[derive(Clone, Debug, Default)]
pub(crate) struct Table {
    pub(crate) current: Option<Version>,
    pub(crate) versions: BTreeMap<Version, Slot>,
}

#[derive(Clone, Debug)]
pub(crate) struct Slot {
    pub(super) state: State,
    pub(super) bytes: u64,
    /// When the current version stopped needing it, or else when the server started.
    pub(super) replaced: Option<Instant>,
}

#[derive(Clone, Debug)]
pub(super) enum State {
    Held(Arc<Holding>),
    /// It keeps its audience, so that they hear of the damage and are not turned away.
    Damaged(Audience),
    /// It is no longer served, but some of its files may be left.
    Withdrawn,
    /// It was never published here, and nothing of it is left. A reader may have its manifest all
    /// the same, and would take a server that denied ever having had it for a liar.
    Discarded,
}

impl Table {
    pub(super) fn newest(&self) -> Version {
        self.stored().chain(self.current).max().unwrap_or_default()
    }

    /// That of the current version. Before the first is published, a reader may already have heard
    /// of the staged one from a quicker server.
    pub(super) fn audience(&self) -> Audience {
        let version = self.current.unwrap_or_else(|| self.newest());
        match self.versions.get(&version).map(|slot| &slot.state) {
            Some(State::Held(holding)) => holding.audience(),
            Some(State::Damaged(audience)) => *audience,
            _ => Audience::Granted,
        }
    }

    /// The versions after the current one.
    pub(super) fn unpublished(&self) -> Vec<Version> {
        self.stored().filter(|&version| Some(version) > self.current).collect()
    }

    /// The versions of which something may be on disk.
    fn stored(&self) -> impl Iterator<Item = Version> {
        let is_stored = |(_, slot): &(_, &Slot)| !matches!(slot.state, State::Discarded);
        self.versions.iter().filter(is_stored).map(|(&version, _)| version)
    }

    pub(super) fn holding(&self, version: Version) -> Result<Arc<Holding>, Refusal> {
        match self.versions.get(&version).map(|slot| &slot.state) {
            Some(State::Held(holding)) => Ok(holding.clone()),
            Some(State::Damaged(_)) => Err(Refusal::Damaged),
            Some(State::Withdrawn | State::Discarded) | None => Err(self.lacks(version)),
        }
    }

    /// The first `count` segments of `version`, or all that it has, newest first.
    pub(super) fn segments(
        &self,
        version: Version,
        count: usize,
    ) -> Result<Vec<Arc<Holding>>, Refusal> {
        let mut segments = vec![self.holding(version)?];
        // A folder that was restored to the wrong place may rest on itself.
        let count = count.min(limits::SEGMENTS);
        while let Some(below) =
            segments[segments.len() - 1].below().filter(|_| segments.len() < count)
        {
            // To name an older version here would be to deny this one, which looks like a lie.
            let is_replaced = self.current > Some(version);
            segments.push(
                self.holding(below)
                    .map_err(|why| if is_replaced { why } else { Refusal::Damaged })?,
            );
        }
        Ok(segments)
    }

    /// Whether `version` has `segment`. Below a lost or damaged segment there may be any older one.
    pub(super) fn needs(&self, mut version: Version, segment: Version) -> bool {
        while version > segment {
            match self.holding(version).map(|holding| holding.below().filter(|&b| b < version)) {
                Ok(Some(below)) => version = below,
                Ok(None) => return false,
                Err(_) => return true,
            }
        }
        version == segment
    }

    /// Starts the clock of each segment that the current version has no use for, and stops the rest.
    pub(super) fn note_replaced(&mut self) {
        let Some(current) = self.current else { return };
        let older = self.versions.range(..current).map(|(&version, _)| version);
        for version in Vec::from_iter(older) {
            let is_needed = self.needs(current, version);
            self.versions.entry(version).and_modify(|slot| {
                slot.replaced = (!is_needed).then(|| slot.replaced.unwrap_or_else(Instant::now));
            });
        }
    }

    /// The replaced segments that are not to wait for the sweep. Lookups may be under way on
    /// `previous`, and where updates follow each other quickly, on several versions before it.
    pub(super) fn surplus(&self, previous: Option<Version>) -> Vec<Version> {
        let is_update = self.current.and_then(|v| self.holding(v).ok()?.below()).is_some();
        let mut replaced: Vec<_> =
            self.versions.iter().filter(|(_, slot)| slot.replaced.is_some()).collect();
        replaced.retain(|(old, _)| previous.is_none_or(|previous| !self.needs(previous, **old)));
        replaced.sort_by_key(|&(&version, slot)| Reverse((slot.replaced, version)));
        let mut bytes = 0;
        let is_kept = |(_, slot): &(_, &Slot)| {
            bytes += slot.bytes;
            is_update && bytes <= SPARE_BYTES
        };
        let kept = replaced.iter().copied().take(SPARE_SEGMENTS).take_while(is_kept).count();
        replaced[kept..].iter().map(|(version, _)| **version).collect()
    }

    /// Whether `new` is encrypted, and `old` is plain or has a higher quota. It blocks on the medium.
    pub(super) fn gives_more(&self, old: Version, new: Version) -> bool {
        let quota = |version| {
            let share = self.segments(version, limits::SEGMENTS).ok()?.pop()?.key_share().ok()?;
            Some(share.quota.unwrap_or(NonZeroU64::MAX))
        };
        quota(new).is_some_and(|new| quota(old).is_none_or(|old| old > new))
    }

    /// Stops serving a version. Returns its maps, which keep its room on disk until dropped.
    pub(super) fn withdraw(&mut self, version: Version) -> Option<Arc<Holding>> {
        let state = &mut self.versions.get_mut(&version)?.state;
        let State::Held(holding) = std::mem::replace(state, State::Withdrawn) else { return None };
        holding.withdraw(self.lacks(version));
        Some(holding)
    }

    fn lacks(&self, version: Version) -> Refusal {
        match self.current {
            Some(current) if current == version => Refusal::Damaged,
            Some(current) if current < version && self.versions.contains_key(&version) => {
                Refusal::Damaged
            }
            Some(current) => Refusal::OtherVersion { current },
            None => Refusal::NoSuchTable,
        }
    }

    pub(super) fn report(&self) -> TableReport {
        let whole = |version| {
            self.segments(version, limits::SEGMENTS)
                .is_ok_and(|all| all.iter().all(|one| one.is_whole()))
        };
        TableReport {
            current: self.current,
            versions: self.stored().collect(),
            damaged: self.current.is_some_and(|version| !whole(version)),
        }
    }
}

impl Slot {
    pub(crate) const DISCARDED: Self = Self { state: State::Discarded, bytes: 0, replaced: None };

    /// Whether an owner who keeps a register has made it. It blocks on the disk.
    pub(crate) fn was_pledged(&self) -> bool {
        matches!(&self.state, State::Held(held) if held.shares.manifest_len(Id::PLEDGE).is_ok())
    }

    pub(crate) fn damaged(audience: Audience, bytes: u64) -> Self {
        Self { state: State::Damaged(audience), bytes, replaced: None }
    }
}

impl From<Segment> for Slot {
    fn from(Segment { file, shares, bytes }: Segment) -> Self {
        Self { state: State::Held(Arc::new(Holding::new(file, shares))), bytes, replaced: None }
    }
}
