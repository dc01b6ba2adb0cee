//! An object store as a store's medium.
//!
//! An upload is in the catalog before any of its parts is written, and leaves the catalog only once
//! its objects are gone. Nothing is deleted while it is current.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use pir_protocol::internal::stored::Stored;
use pir_protocol::internal::{AccessList, codec, limits};
use pir_protocol::{Refusal, TableName, Version};
use serde::de::DeserializeOwned;

use super::catalog::Catalog;
use super::fleet::Fleet;
use super::journal::Journal;
use super::objects::Objects;
use super::placement::{ObjectId, Parted, random};
use super::remote::Reach;
use crate::StoreProblem;
use crate::store::{
    ABANDONED, Install, Medium, Opened, Part, Pieces, Recovered, Register, Slot, Standing, Table,
    Tally,
};

/// How long a change waits for the workers, so that a version is warm when it is published.
const WARMING: Duration = Duration::from_secs(10);

#[derive(Debug)]
struct Bucket {
    journal: Arc<Journal>,
    reach: Arc<Reach>,
    /// For each upload, how many parts are known to be there, and when the last came.
    progress: Mutex<BTreeMap<ObjectId, (usize, Instant)>>,
    /// Folders that the catalog no longer lists, and that are yet to be deleted.
    strays: Mutex<BTreeSet<String>>,
}

pub(super) async fn open(
    objects: Arc<Objects>,
    journal: Arc<Journal>,
    fleet: Arc<Fleet>,
) -> Result<Opened, StoreProblem> {
    let (catalog, reach) = (journal.catalog(), Reach::new(objects.clone(), fleet));
    let list = match catalog.access {
        Some(id) => record(&objects, id.within(Catalog::ACCESS_FOLDER), None).await?,
        None => Some(AccessList::default()),
    };
    let register = record(&objects, Register::KIND.into(), Some(Register::default())).await?;
    let access = Recovered::of(list, register);
    remove_strays(&objects, &journal).await?;

    let mut tables = BTreeMap::new();
    for (name, listing) in &catalog.tables {
        let slot =
            |segment: &Option<_>| segment.map_or(Slot::DISCARDED, |one| reach.segment(one).into());
        let versions =
            listing.versions.iter().map(|(&version, one)| (version, slot(one))).collect();
        tables.insert(name.clone(), Table { current: listing.current, versions });
    }
    let progress =
        catalog.uploads.values().map(|upload| (upload.id, (0, Instant::now()))).collect();
    let bucket =
        Bucket { journal, reach, progress: Mutex::new(progress), strays: Mutex::default() };
    bucket.tell_workers();
    Ok(Opened { medium: Arc::new(bucket), access, tables })
}

/// A record that is outside the catalog, unless it is damaged.
async fn record<T: DeserializeOwned>(
    objects: &Objects,
    name: String,
    if_missing: Option<T>,
) -> Result<Option<T>, StoreProblem> {
    match objects.get(&name, limits::OWNER_MESSAGE_BYTES + limits::REGISTER_BYTES).await {
        Ok(bytes) => codec::decode(&bytes).map(Some).ok_or(StoreProblem::Newer(name)),
        Err(StoreProblem::Missing(_)) => Ok(if_missing),
        Err(StoreProblem::Damaged(_)) => Ok(None),
        Err(problem) => Err(problem),
    }
}

/// Deletes what a gateway wrote as it was killed or replaced, and that nothing refers to.
async fn remove_strays(objects: &Objects, journal: &Journal) -> Result<(), StoreProblem> {
    let (segments, lists) =
        (objects.list(Parted::FOLDER).await?, objects.list(Catalog::ACCESS_FOLDER).await?);
    // If no later gateway has come by now, none of these is of one.
    journal.confirm().await?;
    let needed = journal.catalog().names();
    let is_stray = |name: &&String| {
        let id = name.rsplit('/').next().unwrap_or_default();
        id.len() == 32 && u128::from_str_radix(id, 16).is_ok() && !needed.contains(*name)
    };
    for folder in segments.iter().filter(is_stray) {
        objects.delete_folder(folder).await?;
    }
    for list in lists.iter().filter(is_stray) {
        objects.delete(list).await?;
    }
    Ok(())
}

impl Medium for Bucket {
    fn standing(&self) -> Standing {
        self.journal.standing()
    }

    fn save_access(&self, list: &AccessList) -> Result<(), Refusal> {
        let (objects, name) =
            (&self.reach.objects, |id: ObjectId| id.within(Catalog::ACCESS_FOLDER));
        let (old, new) = (self.journal.catalog().access, ObjectId(random()));
        objects.wait(objects.put(&name(new), &[&codec::encode(list)]))?;
        self.change(|catalog| catalog.access = Some(new))?;
        // If it stays, the next start removes it.
        let _ = old.map(|old| objects.wait(objects.delete(&name(old))));
        Ok(())
    }

    fn save_register(&self, register: &Register) -> Result<(), Refusal> {
        let objects = &self.reach.objects;
        objects.wait(objects.put(Register::KIND, &[&codec::encode(register)]))
    }

    fn load_tally(&self, part: usize) -> Result<Option<Tally>, Refusal> {
        let (objects, name) = (&self.reach.objects, format!("{}/{part}", Tally::KIND));
        objects.wait(record(objects, name, Some(Tally::default())))
    }

    fn save_tally(&self, part: usize, tally: &Tally) -> Result<(), Refusal> {
        let (objects, name) = (&self.reach.objects, format!("{}/{part}", Tally::KIND));
        // A gateway that has taken over meanwhile may have read the counts before this write.
        let is_own = || (self.standing() == Standing::Change).then_some(()).ok_or(Refusal::Busy);
        is_own()?;
        objects.wait(objects.put(&name, &[&codec::encode(tally)])).and_then(|()| is_own())
    }

    fn write<'a>(
        &'a self,
        table: &'a TableName,
        version: Version,
        part: &Part,
        pieces: Pieces,
    ) -> Result<Option<Install<'a>>, Refusal> {
        let segment = self.upload(table, version, part)?;
        let (key, outcome) = ((table.clone(), version), self.put_parts(&segment, part, pieces));
        if !self.progress.lock().contains_key(&segment.id) {
            // It was discarded meanwhile.
            self.strays.lock().insert(segment.folder());
            return self.delete_strays().and(Err(Refusal::Damaged));
        }
        outcome?;
        if !part.is_last() {
            return Ok(None);
        }
        self.reach.fleet.await_plan(Some(segment.id), WARMING);
        Ok(Some(Box::new(move || {
            if !self.progress.lock().contains_key(&segment.id) {
                return Err(Refusal::Damaged);
            }
            self.change(|catalog| {
                catalog.uploads.remove(&key);
                catalog.tables.entry(key.0).or_default().versions.insert(version, Some(segment));
            })?;
            self.progress.lock().remove(&segment.id);
            Ok(self.reach.segment(segment))
        })))
    }

    fn remove_uploads(
        &self,
        table: &TableName,
        chosen: &dyn Fn(Version) -> bool,
    ) -> Result<(), Refusal> {
        self.delete_strays()?;
        let catalog = self.journal.catalog();
        let mut uploads =
            catalog.uploads.iter().filter(|((name, version), _)| name == table && chosen(*version));
        uploads.try_for_each(|(key, upload)| {
            // From here on it cannot be finished, whatever is left of it.
            self.progress.lock().remove(&upload.id);
            self.erase([upload], |catalog| _ = catalog.uploads.remove(key))
        })
    }

    fn sweep_uploads(&self) {
        for ((table, version), upload) in &self.journal.catalog().uploads {
            if self.progress.lock().get(&upload.id).is_some_and(|(_, at)| at.elapsed() > ABANDONED)
            {
                // A failure is in the log. The next load or drop of the table tries again.
                let _ = self.remove_uploads(table, &|begun| begun == *version);
            }
        }
    }

    fn set_current(&self, table: &TableName, version: Option<Version>) -> Result<(), Refusal> {
        self.change(|catalog| catalog.tables.entry(table.clone()).or_default().current = version)
    }

    fn erase_version(
        &self,
        table: &TableName,
        version: Version,
        leave_mark: bool,
    ) -> Result<(), Refusal> {
        let catalog = self.journal.catalog();
        let segment = catalog.tables.get(table).and_then(|listing| listing.versions.get(&version));
        self.erase(segment.into_iter().flatten(), |catalog| {
            let versions = &mut catalog.tables.entry(table.clone()).or_default().versions;
            versions.remove(&version);
            versions.extend(leave_mark.then_some((version, None)));
        })
    }

    fn erase_table(&self, table: &TableName) -> Result<(), Refusal> {
        if let Some(listing) = self.journal.catalog().tables.get(table) {
            self.erase(listing.versions.values().flatten(), |catalog| {
                drop(catalog.tables.remove(table))
            })?;
        }
        // The workers have copies.
        self.reach.fleet.await_plan(None, WARMING).then_some(()).ok_or(Refusal::Busy)
    }
}

impl Bucket {
    fn put_parts(&self, segment: &Parted, part: &Part, pieces: Pieces) -> Result<(), Refusal> {
        let (objects, mut index) = (&self.reach.objects, part.columns.start / segment.part_columns);
        let mut shares = vec![Vec::new(); segment.file.shares().len()];
        for piece in pieces {
            let (position, piece) = piece?;
            shares[position].extend_from_slice(&piece);
            if shares.iter().all(|share| share.len() == segment.share_bytes(index)) {
                let plain = Vec::from_iter(shares.iter().map(Vec::as_slice));
                objects.wait(objects.put(&segment.part_name(index), &plain))?;
                shares.iter_mut().for_each(Vec::clear);
                index += 1;
                self.progress
                    .lock()
                    .entry(segment.id)
                    .and_modify(|known| *known = (index.max(known.0), Instant::now()));
                self.tell_workers();
            }
        }
        Ok(())
    }

    fn delete_strays(&self) -> Result<(), Refusal> {
        let (objects, mut strays) = (&self.reach.objects, self.strays.lock());
        while let Some(folder) = strays.first() {
            objects.wait(objects.delete_folder(folder))?;
            strays.pop_first();
        }
        Ok(())
    }

    /// The upload that `part` begins or goes on with. A request must have whole objects.
    fn upload(&self, table: &TableName, version: Version, part: &Part) -> Result<Parted, Refusal> {
        let (geometry, start) = (part.seat.geometry, part.columns.start);
        let part_columns = geometry.part_columns(part.block).min(geometry.shape().columns);
        let new = Parted::try_from((ObjectId(random()), part.seat, part_columns));
        let segment = new.map_err(|_| Refusal::Malformed)?;
        if start % part_columns != 0
            || (!part.columns.end.is_multiple_of(part_columns) && !part.is_last())
        {
            return Err(Refusal::Malformed);
        }
        let (objects, key) = (&self.reach.objects, (table.clone(), version));
        let begun = self.journal.catalog().uploads.get(&key).copied().filter(|begun| {
            (begun.file, begun.part_columns) == (part.seat, part_columns)
                && self.progress.lock().contains_key(&begun.id)
        });
        match begun {
            // Parts come in order, so if the one before is there, all are.
            Some(begun) if start > 0 => {
                let before =
                    objects.wait(objects.len(&begun.part_name(start / part_columns - 1)))?;
                before.map(|_| begun).ok_or(Refusal::Damaged)
            }
            Some(begun) if !part.is_last() => Ok(begun),
            None if start > 0 => Err(Refusal::Damaged),
            _ => {
                // An install of the same version that seemed to fail may be in the store. So the
                // catalog is replaced before anything of that attempt is deleted.
                let mut earlier = None;
                self.change(|catalog| earlier = catalog.uploads.insert(key, segment))?;
                self.progress.lock().insert(segment.id, (0, Instant::now()));
                if let Some(earlier) = earlier {
                    self.progress.lock().remove(&earlier.id);
                    self.strays.lock().insert(earlier.folder());
                    self.delete_strays()?;
                }
                Ok(segment)
            }
        }
    }

    /// Deletes the segments' objects, and only then has the catalog forget them.
    fn erase<'a>(
        &self,
        segments: impl IntoIterator<Item = &'a Parted>,
        forget: impl FnOnce(&mut Catalog),
    ) -> Result<(), Refusal> {
        let objects = &self.reach.objects;
        for segment in segments {
            if self.standing() < Standing::Change {
                return Err(Refusal::Busy);
            }
            objects.wait(objects.delete_folder(&segment.folder()))?;
        }
        self.change(forget)
    }

    fn change(&self, change: impl FnOnce(&mut Catalog)) -> Result<(), Refusal> {
        self.reach.objects.wait(self.journal.change(change))?;
        self.tell_workers();
        Ok(())
    }

    fn tell_workers(&self) {
        // Under the lock, so that an older list cannot overtake a newer one.
        let progress = self.progress.lock();
        let uploaded = |upload: &Parted| progress.get(&upload.id).map_or(0, |(parts, _)| *parts);
        self.reach.fleet.want(self.journal.catalog().wanted(uploaded));
    }
}
