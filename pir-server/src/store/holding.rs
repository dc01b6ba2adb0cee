//! One segment of one table, as one seat holds it.

use std::ops::Range;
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
    key_share: OnceLock<Arc<KeyShare>>,
}

impl Holding {
    pub(super) fn new(file: SeatFile, shares: Box<dyn Shares>) -> Self {
        Self { file, shares, withdrawn: OnceLock::new(), key_share: OnceLock::new() }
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
        Ok((position, first..end))
    }
}
