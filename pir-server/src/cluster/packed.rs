//! A worker's parts of one segment, packed so that a kernel can scan them as one matrix.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use memmap2::{MmapMut, MmapOptions};
use msvc_core::Backend;
use parking_lot::Mutex;
use pir_protocol::Refusal;

use super::placement::{Name, Parted};
use crate::scan::{Answers, Queries, Scan, Selection};

pub(super) struct Packed {
    pub(super) segment: Parted,
    worker: Name,
    /// For each share, addresses for all its parts. Only those of the first slots take memory.
    shares: Vec<MmapMut>,
    /// The part in each slot.
    held: Vec<usize>,
    /// The worker's parts under the last few lists of workers.
    assignments: Mutex<Vec<Assignment>>,
}

type Assignment = (Vec<Name>, Arc<[usize]>);

impl Packed {
    pub(super) fn new(segment: Parted, worker: Name) -> io::Result<Self> {
        let map = |_| {
            let len = segment.parts() * segment.share_bytes(0);
            let map = MmapOptions::new().len(len).no_reserve_swap().map_anon()?;
            // Only a hint, which spares a scan most of its address translations.
            #[cfg(target_os = "linux")]
            let _ = (segment.parts() > 1).then(|| map.advise(memmap2::Advice::HugePage));
            Ok(map)
        };
        let shares = segment.file.shares().iter().map(map).collect::<io::Result<_>>()?;
        Ok(Self { segment, worker, shares, held: Vec::new(), assignments: Mutex::default() })
    }

    pub(super) fn held(&self) -> &[usize] {
        &self.held
    }

    /// The parts that are this worker's among `workers`, rising.
    pub(super) fn assignment(&self, workers: &[Name]) -> Arc<[usize]> {
        let mut known = self.assignments.lock();
        if let Some((_, parts)) = known.iter().find(|(list, _)| list == workers) {
            return parts.clone();
        }
        let is_own = |&part: &usize| self.segment.holder(part, workers) == Some(self.worker);
        let parts = Arc::from_iter((0..self.segment.parts()).filter(is_own));
        known.truncate(3);
        known.insert(0, (workers.to_vec(), parts.clone()));
        parts
    }

    /// `bytes` are those of the part's object. It must not be held yet.
    pub(super) fn put(&mut self, part: usize, bytes: &[u8]) {
        let start = self.held.len() * self.segment.share_bytes(0);
        for (share, own) in self.shares.iter_mut().zip(bytes.chunks(self.segment.share_bytes(part)))
        {
            share[start..][..own.len()].copy_from_slice(own);
        }
        self.held.push(part);
    }

    /// Drops every other part, and gives its memory back.
    pub(super) fn keep_only(&mut self, parts: &BTreeSet<usize>) {
        let (len, before) = (self.segment.share_bytes(0), self.held.len());
        for slot in (0..before).rev() {
            if !parts.contains(&self.held[slot]) {
                self.held.swap_remove(slot);
                let last = self.held.len() * len;
                self.shares
                    .iter_mut()
                    .for_each(|share| share.copy_within(last..last + len, slot * len));
            }
        }
        self.shares.iter_mut().for_each(|share| release(share, self.held.len() * len));
    }

    /// How many parts it counted, and their products. It refuses unless it has all of its own.
    pub(super) fn compute(
        &self,
        workers: &[Name],
        requests: &[&Queries],
        backend: Backend,
    ) -> Result<(usize, Vec<Answers>), Refusal> {
        let (own, mut slots) = (self.assignment(workers), vec![None; self.segment.parts()]);
        for (slot, part) in self.held.iter().enumerate() {
            slots[*part] = own.binary_search(part).is_ok().then_some(slot);
        }
        if own.iter().any(|&part| slots[part].is_none()) {
            return Err(Refusal::Busy);
        }
        let len = self.held.len().max(1) * self.segment.share_bytes(0);
        let scan = Scan {
            seat: self.segment.file.seat,
            shares: self.shares.iter().map(|share| &share[..len]).collect(),
            selection: Some(Selection { part_columns: self.segment.part_columns, slots }),
        };
        Ok((own.len(), scan.answer(requests, backend)))
    }
}

/// Gives the memory from `start` on back to the system, where it has a way for that.
#[allow(unsafe_code, reason = "the memory map")]
#[cfg_attr(not(unix), expect(unused_variables, reason = "only Unix has the call"))]
fn release(map: &mut MmapMut, start: usize) {
    // The call would round down to the start of a page, and this is a multiple of any page's size.
    #[cfg(unix)]
    if let Some(len) = map.len().checked_sub(start.next_multiple_of(2 << 20)).filter(|&len| len > 0)
    {
        // SAFETY: the range turns to zeros. No reference into the map exists, as it is borrowed
        // mutably, and nothing in that range is needed.
        let _ = unsafe {
            map.unchecked_advise_range(memmap2::UncheckedAdvice::DontNeed, map.len() - len, len)
        };
    }
}
