//! One segment of one table, as one seat holds it.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use msvc_core::Backend;
use pir_protocol::{Audience, Geometry, Refusal, Version};

use super::key_share::KeyShare;
use super::medium::Shares;
use super::seat::SeatFile;
use crate::scan::{Answers, Queries};

#[derive(Debug)]
pub(crate) struct Holding {
    file: SeatFile,
    pub(crate) shares: Box<dyn Shares>,
    /// What queries that are under way are told, once the version is being removed.
    withdrawn: OnceLock<Refusal>,
    /// Whether reading its shares back has found them damaged.
    is_condemned: AtomicBool,
    key_share: OnceLock<Arc<KeyShare>>,
}

impl Holding {
    pub(super) fn new(file: SeatFile, shares: Box<dyn Shares>) -> Self {
        let is_condemned = shares.is_marked().into();
        Self { file, shares, withdrawn: OnceLock::new(), is_condemned, key_share: OnceLock::new() }
    }

    pub(super) fn is_whole(&self) -> bool {
        !self.is_condemned.load(Relaxed) && self.shares.is_whole()
    }

    /// Notes what reading its shares back has found, and tells whether that is news. It blocks.
    pub(crate) fn judge(&self, is_damaged: bool) -> bool {
        let is_news = self.withdrawn.get().is_none()
            && self.is_condemned.swap(is_damaged, Relaxed) != is_damaged;
        if is_news {
            self.shares.mark(is_damaged);
        }
        is_news
    }

    /// What a damaged share gives would look like a lie.
    fn unless_condemned(&self) -> Result<(), Refusal> {
        if self.is_condemned.load(Relaxed) { Err(Refusal::Damaged) } else { Ok(()) }
    }

    pub(crate) fn geometry(&self) -> Geometry {
        self.file.geometry
    }

    pub(crate) fn seat(&self) -> usize {
        self.file.seat
    }

    pub(crate) fn audience(&self) -> Audience {
        self.file.audience
    }

    pub(super) fn below(&self) -> Option<Version> {
        self.file.below
    }

    /// Call this before the files go, so that their absence is not taken for damage.
    pub(super) fn withdraw(&self, refusal: Refusal) {
        self.withdrawn.get_or_init(|| refusal);
    }

    /// It blocks on the medium the first time.
    pub(crate) fn key_share(&self) -> Result<Arc<KeyShare>, Refusal> {
        if let Some(known) = self.key_share.get() {
            return Ok(known.clone());
        }
        let read = KeyShare::read(&*self.shares);
        self.withdrawn.get().map_or(Ok(()), |&refusal| Err(refusal))?;
        read.inspect(|share| _ = self.key_share.set(share.clone()))
    }

    /// As [`Scan::answer`](crate::scan::Scan::answer).
    pub(crate) fn compute(&self, requests: &[&Queries], backend: Backend) -> Vec<Answers> {
        if let Err(refusal) = self.unless_condemned() {
            return vec![Err(refusal); requests.len()];
        }
        let refusal = match (self.shares.compute(requests, backend), self.withdrawn.get()) {
            // Even after a sound pass: the paths may by now lead to another load's shares.
            (_, Some(&refusal)) => refusal,
            (Ok(answers), None) => return answers,
            (Err(error), None) => {
                tracing::error!("cannot read {error}");
                Refusal::Damaged
            }
        };
        vec![Err(refusal); requests.len()]
    }

    /// The share's position and these columns, if one request may have them.
    pub(crate) fn span(
        &self,
        share: usize,
        first: usize,
        count: usize,
    ) -> Result<(usize, Range<usize>), Refusal> {
        let (geometry, end) = (self.geometry(), first.saturating_add(count));
        let position = self.file.shares().iter().position(|&held| held == share);
        let position =
            position.filter(|_| end <= geometry.shape().columns).ok_or(Refusal::Malformed)?;
        if count > geometry.batch_columns() {
            return Err(Refusal::TooLarge);
        }
        self.unless_condemned().map(|()| (position, first..end))
    }
}
