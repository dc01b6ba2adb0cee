//! A segment as a gateway has it: parts and manifests in the store, and products from the workers.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use msvc_core::Backend;
use parking_lot::Mutex;
use pir_protocol::internal::limits;
use pir_protocol::{FileError, Id, Refusal};

use super::fleet::Fleet;
use super::objects::Objects;
use super::placement::{ObjectId, Parted};
use super::sum;
use crate::scan::{Answers, Queries};
use crate::store::{Segment, Shares};

/// An owner reads a share back in order, and in several pieces for each part.
const RECENT_PARTS: usize = 4;

/// It is locked while it is fetched, so that those who come meanwhile fetch nothing.
type Cached = Arc<Mutex<Option<Vec<u8>>>>;

/// What the segments of one gateway share.
#[derive(Debug)]
pub(super) struct Reach {
    pub(super) objects: Arc<Objects>,
    pub(super) fleet: Arc<Fleet>,
    recent: Mutex<Recent>,
}

#[derive(Default)]
struct Recent(VecDeque<((ObjectId, usize), Cached)>);

struct Remote {
    segment: Parted,
    reach: Arc<Reach>,
    manifest_lens: Mutex<HashMap<Id, u64>>,
    /// The audience's two manifests, for which anyone may ask at any rate.
    shared: [Cached; 2],
}

impl Reach {
    pub(super) fn new(objects: Arc<Objects>, fleet: Arc<Fleet>) -> Arc<Self> {
        Arc::new(Self { objects, fleet, recent: Mutex::default() })
    }

    /// Its bytes leave out any manifests from before the gateway started.
    pub(super) fn segment(self: &Arc<Self>, segment: Parted) -> Segment {
        let ((manifest_lens, shared), file) = (Default::default(), segment.file);
        let shares = Box::new(Remote { segment, reach: self.clone(), manifest_lens, shared });
        Segment { file, shares, bytes: file.geometry.seat_bytes(file.seat) }
    }
}

impl Shares for Remote {
    fn is_whole(&self) -> bool {
        !self.reach.fleet.is_damaged(self.segment.id)
    }

    fn compute(&self, requests: &[&Queries], _: Backend) -> Result<Vec<Answers>, FileError> {
        let sums = sum::compute(&self.segment, self.reach.fleet.serving(), requests);
        let sums = self.reach.objects.wait(async { Ok(sums.await) }).flatten();
        Ok(sums.unwrap_or_else(|refusal| vec![Err(refusal); requests.len()]))
    }

    fn read(&self, position: usize, mut columns: Range<usize>) -> Result<Vec<u8>, Refusal> {
        let (segment, objects) = (&self.segment, &self.reach.objects);
        let height = segment.file.geometry.column_bytes();
        let mut bytes = Vec::with_capacity(columns.len() * height);
        while !columns.is_empty() {
            let part = columns.start / segment.part_columns;
            let (own, cached) =
                (segment.columns(part), self.reach.recent.lock().entry((segment.id, part)));
            let mut cached = cached.lock();
            let whole = match &mut *cached {
                Some(whole) => whole,
                empty => empty.insert(objects.wait(objects.part(segment, part))?),
            };
            let start = position * segment.share_bytes(part) + (columns.start - own.start) * height;
            let count = own.end.min(columns.end) - columns.start;
            bytes.extend_from_slice(&whole[start..][..count * height]);
            columns.start += count;
        }
        Ok(bytes)
    }

    fn pages(&self) -> u64 {
        self.segment.parts() as u64
    }

    /// A part's seal is its checksum.
    fn is_sound(&self, page: u64) -> Option<bool> {
        let objects = &self.reach.objects;
        match objects.wait(objects.part(&self.segment, page as usize)) {
            Ok(_) => Some(true),
            Err(refusal) => (refusal == Refusal::Damaged).then_some(false),
        }
    }

    fn manifest_len(&self, reader: Id) -> Result<u64, Refusal> {
        if let Some(&len) = self.manifest_lens.lock().get(&reader) {
            return Ok(len);
        }
        let objects = &self.reach.objects;
        let len =
            objects.wait(objects.len(&self.manifest_name(reader)))?.ok_or(Refusal::NoManifest)?;
        self.manifest_lens.lock().insert(reader, len);
        Ok(len)
    }

    fn manifest(&self, reader: Id) -> Result<Vec<u8>, Refusal> {
        let (objects, name) = (&self.reach.objects, self.manifest_name(reader));
        let get = || objects.wait(objects.get(&name, limits::MANIFEST_BYTES));
        let Some(cached) = self.shared(reader) else { return get() };
        match &mut *cached.lock() {
            Some(sealed) => Ok(sealed.clone()),
            empty => Ok(empty.insert(get()?).clone()),
        }
    }

    fn put_manifest(&self, reader: Id, sealed: &[u8]) -> Result<u64, Refusal> {
        let objects = &self.reach.objects;
        objects.wait(objects.put(&self.manifest_name(reader), &[sealed]))?;
        self.shared(reader).inspect(|cached| *cached.lock() = None);
        Ok(self.manifest_lens.lock().insert(reader, sealed.len() as u64).unwrap_or(0))
    }
}

impl Remote {
    fn manifest_name(&self, reader: Id) -> String {
        format!("{}/manifest-{reader}", self.segment.folder())
    }

    fn shared(&self, reader: Id) -> Option<&Cached> {
        Some(&self.shared[[Id::AUDIENCE, Id::SHARED_KEY].iter().position(|&id| id == reader)?])
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        self.reach.recent.lock().0.retain(|((id, _), _)| *id != self.segment.id);
    }
}

impl Recent {
    fn entry(&mut self, key: (ObjectId, usize)) -> Cached {
        if let Some((_, cached)) = self.0.iter().find(|(known, _)| *known == key) {
            return cached.clone();
        }
        self.0.truncate(RECENT_PARTS - 1);
        self.0.push_front((key, Cached::default()));
        self.0[0].1.clone()
    }
}

impl std::fmt::Debug for Recent {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "<{} parts>", self.0.len())
    }
}

impl std::fmt::Debug for Remote {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.segment.fmt(f)
    }
}
