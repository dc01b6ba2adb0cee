//! The tables: which versions may be staged, published and removed, on any medium.

mod holding;
mod key_share;
mod medium;
mod pledge;
mod register;
mod seat;
mod table;
mod tally;
mod upload;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

pub(crate) use holding::Holding;
pub(crate) use key_share::KeyShare;
#[cfg(fuzzing)]
pub(crate) use key_share::KeyShareFile;
pub(crate) use medium::{Install, Medium, Segment, Shares, Standing};
use parking_lot::{Mutex, RwLock};
use pir_protocol::internal::frame::Body;
use pir_protocol::internal::{TableReport, limits};
use pir_protocol::{Audience, Id, Refusal, TableName, Version};
pub(crate) use register::{Recovered, Register};
pub(crate) use seat::SeatFile;
pub(crate) use table::{Slot, Table};
pub(crate) use tally::Tally;
pub(crate) use upload::{ABANDONED, Part, Pieces};

/// A medium, and what was found in it.
pub(crate) struct Opened {
    pub(crate) medium: Arc<dyn Medium>,
    pub(crate) access: Recovered,
    pub(crate) tables: BTreeMap<TableName, Table>,
}

/// Runs disk work off the network threads. It completes even if the caller goes away.
pub(crate) async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Refusal> + Send + 'static,
) -> Result<T, Refusal> {
    tokio::task::spawn_blocking(work).await.unwrap_or(Err(Refusal::WriteFailed))
}

#[derive(Debug)]
pub(crate) struct Store {
    pub(crate) medium: Arc<dyn Medium>,
    max_bytes: u64,
    /// What uploads in progress will take.
    reserved: AtomicU64,
    /// Never held across disk work, so lookups go on during a change.
    tables: RwLock<BTreeMap<TableName, Table>>,
    /// Held across each change.
    changing: Mutex<()>,
}

impl Store {
    pub(crate) fn new(
        medium: Arc<dyn Medium>,
        mut tables: BTreeMap<TableName, Table>,
        max_bytes: u64,
    ) -> Self {
        tables.retain(|_, table| !table.versions.is_empty());
        tables.values_mut().for_each(Table::note_replaced);
        let (reserved, changing) = Default::default();
        Self { medium, max_bytes, reserved, tables: RwLock::new(tables), changing }
    }

    pub(crate) fn current(&self, name: &TableName) -> Option<Version> {
        self.tables.read().get(name)?.current
    }

    pub(crate) fn audience(&self, name: &TableName) -> Audience {
        self.tables.read().get(name).map_or(Audience::Granted, Table::audience)
    }

    pub(crate) fn has_an_audience(&self) -> bool {
        self.tables.read().values().any(|table| table.audience() != Audience::Granted)
    }

    /// A version's shares, published or not: a reader may hear of it from a quicker server.
    pub(crate) fn holding(
        &self,
        name: &TableName,
        version: Version,
    ) -> Result<Arc<Holding>, Refusal> {
        self.tables.read().get(name).ok_or(Refusal::NoSuchTable)?.holding(version)
    }

    /// The newest `count` segments of a version, or all that it has.
    pub(crate) fn segments(
        &self,
        name: &TableName,
        version: Version,
        count: usize,
    ) -> Result<Vec<Arc<Holding>>, Refusal> {
        self.tables.read().get(name).ok_or(Refusal::NoSuchTable)?.segments(version, count)
    }

    /// Each segment of each table's current version. None is kept from being removed.
    pub(crate) fn in_use(&self) -> Vec<(TableName, Weak<Holding>)> {
        let mut all = Vec::new();
        for (name, table) in self.tables.read().iter() {
            let segments = table.current.and_then(|at| table.segments(at, limits::SEGMENTS).ok());
            all.extend(segments.iter().flatten().map(|one| (name.clone(), Arc::downgrade(one))));
        }
        all
    }

    pub(crate) fn stored_bytes(&self) -> u64 {
        self.tables
            .read()
            .values()
            .flat_map(|table| table.versions.values())
            .map(|slot| slot.bytes)
            .sum()
    }

    /// A version that is being removed is listed until it is gone, and an owner must not take it
    /// for one that can be published. So this waits a little for any change that is under way.
    pub(crate) fn settled_report(&self) -> BTreeMap<TableName, TableReport> {
        let _changing = self.changing.try_lock_for(Duration::from_secs(1));
        self.report()
    }

    pub(crate) fn report(&self) -> BTreeMap<TableName, TableReport> {
        let tables = self.tables.read().clone();
        tables.into_iter().map(|(name, table)| (name, table.report())).collect()
    }

    pub(crate) async fn stage(
        self: Arc<Self>,
        name: TableName,
        version: Version,
        part: Part,
        body: Body,
    ) -> Result<(), Refusal> {
        self.check_new(&name, version)?;
        if !part.fits(body.remaining()) || part.seat.below >= Some(version) {
            return Err(Refusal::Malformed);
        }
        self.check_below(&name, part.seat)?;
        let _room = self.reserve(part.bytes(part.seat.geometry.shape().columns))?;
        let (store, (pieces, read)) = (self.clone(), upload::receive(part.clone(), body));
        let write = on_disk(move || match store.medium.write(&name, version, &part, pieces)? {
            Some(install) => store.install(&name, version, install),
            None => Ok(()),
        });
        tokio::join!(write, read).0
    }

    /// A segment can rest only on a whole version that this server holds in the same seat, and
    /// for the same audience.
    fn check_below(&self, name: &TableName, seat: SeatFile) -> Result<(), Refusal> {
        let Some(below) = seat.below else { return Ok(()) };
        let segments =
            self.segments(name, below, limits::SEGMENTS).map_err(|_| Refusal::Damaged)?;
        let (own, theirs) = (seat.geometry, segments[0].geometry());
        let is_alike = (own.scheme(), own.field(), seat.seat, seat.audience)
            == (theirs.scheme(), theirs.field(), segments[0].seat(), segments[0].audience());
        if is_alike && segments.len() < limits::SEGMENTS { Ok(()) } else { Err(Refusal::Malformed) }
    }

    fn check_new(&self, name: &TableName, version: Version) -> Result<(), Refusal> {
        let tables = self.tables.read();
        match tables.get(name).map(Table::newest) {
            Some(current) if current >= version => Err(Refusal::OtherVersion { current }),
            None if tables.len() >= limits::TABLES => Err(Refusal::TooLarge),
            _ => Ok(()),
        }
    }

    /// Sets room aside for `bytes` until the result is dropped.
    pub(crate) fn reserve(&self, bytes: u64) -> Result<Reservation<'_>, Refusal> {
        let room = self.max_bytes.saturating_sub(self.stored_bytes());
        let fits = |reserved: u64| reserved.checked_add(bytes).filter(|&total| total <= room);
        let reserved = self.reserved.fetch_update(Ordering::Relaxed, Ordering::Relaxed, fits);
        reserved.map(|_| Reservation(&self.reserved, bytes)).map_err(|_| Refusal::Full)
    }

    fn install(
        &self,
        name: &TableName,
        version: Version,
        install: Install<'_>,
    ) -> Result<(), Refusal> {
        let _changing = self.changing.lock();
        self.check_new(name, version)?;
        let slot = Slot::from(install()?);
        tracing::info!(table = %name, %version, bytes = slot.bytes, "staged");
        self.tables.write().entry(name.clone()).or_default().versions.insert(version, slot);
        self.medium.remove_uploads(name, &|old| old < version)?;
        // The owner finishes a load before it starts another, so these were given up. With no
        // `current` to tell by, one of them may be the published one.
        let pledged = self.open_pledge(name)?;
        self.remove(name, |table, old| {
            let is_given_up = table.current.is_some_and(|at| old > at) && Some(old) != pledged;
            old < version && is_given_up && !table.needs(version, old)
        })
    }

    /// This and the methods below block on the disk.
    pub(crate) fn put_manifest(
        &self,
        name: &TableName,
        version: Version,
        reader: Id,
        sealed: &[u8],
    ) -> Result<(), Refusal> {
        let _changing = self.changing.lock();
        self.keep_beside(name, version, reader, sealed)
    }

    /// The caller holds `changing`.
    fn keep_beside(
        &self,
        name: &TableName,
        version: Version,
        reader: Id,
        sealed: &[u8],
    ) -> Result<(), Refusal> {
        let replaced = self.holding(name, version)?.shares.put_manifest(reader, sealed)?;
        let mut tables = self.tables.write();
        if let Some(slot) = tables.get_mut(name).and_then(|table| table.versions.get_mut(&version))
        {
            slot.bytes = slot.bytes.saturating_sub(replaced) + sealed.len() as u64;
        }
        Ok(())
    }

    pub(crate) fn publish(&self, name: &TableName, version: Version) -> Result<(), Refusal> {
        let _changing = self.changing.lock();
        self.segments(name, version, limits::SEGMENTS)?;
        let previous = match self.current(name) {
            // A new reader gets a manifest for each segment of the current version.
            Some(current) if self.tables.read()[name].needs(current, version) => return Ok(()),
            Some(current) if current > version => return Err(Refusal::OtherVersion { current }),
            previous => previous,
        };
        self.medium.set_current(name, Some(version))?;
        self.tables.write().entry(name.clone()).and_modify(|table| {
            table.current = Some(version);
            table.note_replaced();
        });
        tracing::info!(table = %name, %version, "published");
        // The version is live whatever happens here, and the sweep tries again.
        let _ = self.close_pledge(name, version);
        let surplus = self.tables.read()[name].surplus(previous);
        // A load that encrypts a table or lowers its quota must leave readers no way round that.
        let is_load = self.holding(name, version).is_ok_and(|new| new.below().is_none());
        let _ = self.remove(name, |table, old| {
            surplus.contains(&old) || is_load && old < version && table.gives_more(old, version)
        });
        Ok(())
    }

    pub(crate) fn drop_table(&self, name: &TableName, up_to: Version) -> Result<(), Refusal> {
        let _changing = self.changing.lock();
        self.medium.remove_uploads(name, &|begun| begun <= up_to)?;
        if !self.tables.read().contains_key(name) {
            // A crash or a failed write may have left a folder that is not listed.
            return self.medium.erase_table(name);
        }
        if self.open_pledge(name)? > Some(up_to) {
            return Ok(());
        }
        self.remove(name, |table, _| table.current <= Some(up_to))
    }

    /// Removes the versions that were replaced more than `keep` ago.
    pub(crate) fn sweep(&self, keep: Duration) {
        if self.medium.standing() < Standing::Change {
            return;
        }
        let _changing = self.changing.lock();
        self.medium.sweep_uploads();
        let names: Vec<_> = self.tables.read().keys().cloned().collect();
        for name in names {
            // A failure is in the log, and the next sweep tries again.
            let _ = self.remove(&name, |table, old| {
                table.versions[&old].replaced.is_some_and(|at| at.elapsed() >= keep)
            });
        }
    }

    /// Removes the chosen versions, and the table with its last one. The caller holds `changing`.
    ///
    /// After a failure, whatever may be left on disk is still listed.
    fn remove(
        &self,
        name: &TableName,
        chosen: impl Fn(&Table, Version) -> bool,
    ) -> Result<(), Refusal> {
        let Some(table) = self.tables.read().get(name).cloned() else { return Ok(()) };
        let versions: Vec<_> =
            table.versions.keys().copied().filter(|&version| chosen(&table, version)).collect();
        let (is_all, current) = (versions.len() == table.versions.len(), table.current);
        drop(table);
        if is_all {
            self.medium.set_current(name, None)?;
            self.tables.write().entry(name.clone()).and_modify(|table| table.current = None);
        }
        for &version in &versions {
            let maps = self.tables.write().get_mut(name).and_then(|table| table.withdraw(version));
            // Outside the lock, since unmapping a large share would hold up lookups.
            drop(maps);
        }
        if is_all {
            self.medium.erase_table(name)?;
            self.tables.write().remove(name);
            tracing::info!(table = %name, "dropped");
            return Ok(());
        }
        for version in versions {
            let is_remembered = current.is_some_and(|current| current < version);
            self.medium.erase_version(name, version, is_remembered)?;
            self.tables.write().entry(name.clone()).and_modify(|table| {
                table.versions.remove(&version);
                table.versions.extend(is_remembered.then_some((version, Slot::DISCARDED)));
            });
            tracing::info!(table = %name, %version, "removed");
        }
        Ok(())
    }
}

/// Room on disk, given back on drop.
pub(crate) struct Reservation<'a>(&'a AtomicU64, u64);

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use msvc_core::{Backend, Shape};
    use pir_protocol::internal::batch::{Batch, Form};
    use pir_protocol::{FieldKind, Geometry, Scheme};

    use super::*;
    use crate::scan::Queries;

    fn open(dir: &std::path::Path) -> Arc<Store> {
        let Opened { medium, tables, .. } = crate::folder::open(dir).unwrap();
        Arc::new(Store::new(medium, tables, u64::MAX))
    }

    fn geometry() -> Geometry {
        Geometry::new(Scheme::Four, FieldKind::Binary, Shape { rows: 4, columns: 8 }).unwrap()
    }

    fn stage(store: &Arc<Store>, name: &TableName, version: Version, below: Option<Version>) {
        let share = bytes::Bytes::from(vec![1; geometry().share_bytes() as usize]);
        let seat = SeatFile { geometry: geometry(), seat: 0, below, audience: Audience::Granted };
        let part = Part { seat, block: 8, columns: 0..8 };
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        runtime.block_on(store.clone().stage(name.clone(), version, part, share.into())).unwrap();
    }

    #[test]
    fn no_segment_goes_while_the_newest_version_may_rest_on_it() {
        let (dir, name) = (tempfile::tempdir().unwrap(), "t".parse().unwrap());
        let store = open(dir.path());
        let held = |store: &Store| {
            store.sweep(Duration::ZERO);
            Vec::from_iter(store.report()[&name].versions.iter().map(|version| version.0))
        };
        stage(&store, &name, Version(1), None);
        store.publish(&name, Version(1)).unwrap();
        // It has missed the publication of the version that the next rests on.
        stage(&store, &name, Version(2), Some(Version(1)));
        stage(&store, &name, Version(3), Some(Version(2)));
        store.publish(&name, Version(3)).unwrap();
        assert_eq!(held(&store), [1, 2, 3]);

        // Two copies of a home race, and the later one's version rests on a replaced segment.
        stage(&store, &name, Version(4), None);
        store.publish(&name, Version(4)).unwrap();
        stage(&store, &name, Version(5), Some(Version(1)));
        store.publish(&name, Version(5)).unwrap();
        assert_eq!(held(&store), [1, 5]);

        std::fs::remove_dir_all(dir.path().join("tables/t/5")).unwrap();
        assert_eq!(held(&open(dir.path())), [1]);
    }

    #[test]
    fn a_misplaced_segment_that_rests_on_itself_is_not_followed_for_ever() {
        let (dir, name) = (tempfile::tempdir().unwrap(), "t".parse().unwrap());
        let store = open(dir.path());
        stage(&store, &name, Version(1), None);
        store.publish(&name, Version(1)).unwrap();
        stage(&store, &name, Version(2), Some(Version(1)));
        let [first, second] = ["tables/t/1", "tables/t/2"].map(|path| dir.path().join(path));
        std::fs::remove_dir_all(&first).unwrap();
        std::fs::rename(second, first).unwrap();
        let segments = open(dir.path()).segments(&name, Version(1), 1 << 20).unwrap();
        assert_eq!(segments.len(), limits::SEGMENTS);
    }

    #[test]
    fn a_query_that_a_removal_overtakes_is_told_so_and_not_of_damage() {
        let dir = tempfile::tempdir().unwrap();
        let store = open(dir.path());
        let name: TableName = "t".parse().unwrap();
        let load = |version| {
            stage(&store, &name, version, None);
            store.publish(&name, version).unwrap();
            store.holding(&name, version).unwrap()
        };
        let batch = Batch { geometry: geometry(), form: Form::Plain, keys: 1 };
        let query = Queries { batch, body: vec![0; batch.query_bytes(0)] };
        let ask = |holding: &Holding| holding.compute(&[&query], Backend::best()).remove(0);

        let (old, new) = (load(Version(7)), load(Version(9)));
        assert!(ask(&old).is_ok());
        store.sweep(Duration::ZERO);
        assert_eq!(ask(&old), Err(Refusal::OtherVersion { current: Version(9) }));

        store.drop_table(&name, Version(9)).unwrap();
        let again = load(Version(9));
        assert_eq!(ask(&new), Err(Refusal::NoSuchTable));
        assert!(ask(&again).is_ok());
    }
}
