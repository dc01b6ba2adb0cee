//! Making a table equal to a source, again and again.
//!
//! The table on the servers is the truth. The home remembers how the source is read, and has a
//! copy of the records that counts only while it agrees with the table's digest.

mod options;

use std::fs::File;

use pir_datasets::Input;
use pir_protocol::TableName;
use pir_reader::internal::{Call, parse_name};

pub use self::options::SyncOptions;
use super::Owner;
use super::home::wait_for_lock;
use super::source::{Applied, Notes, Source};
use crate::host::blocking;
use crate::sort::Sorted;
use crate::update::change::{Change, Counts, Table};
use crate::update::shrink::USUAL_LIMIT;
use crate::{Caution, Dataset, Error, Summary, Updated, Usage};

/// One run of a sync. No other of the same home and table begins while it lasts, so an older
/// download never lands on a newer one.
pub struct Syncing<'a> {
    owner: &'a Owner,
    name: TableName,
    options: SyncOptions,
    source: Source,
    exists: bool,
    /// What the source said of itself when the table last became equal to it.
    applied: Option<Applied>,
    _lock: File,
}

impl Owner {
    /// For the `pir` command. It fails before any download if the table cannot follow.
    #[doc(hidden)]
    pub async fn begin_sync(&self, name: &str, options: SyncOptions) -> Result<Syncing<'_>, Error> {
        let name = parse_name(name)?;
        let source = self.source(&name);
        let _lock = wait_for_lock(source.create()?, &self.options).await?;
        let mut edit = self.edit().await?;
        self.finish_pending(&mut edit).await?;
        // A table that the servers have lost is not loaded anew, as its options would be lost with it.
        let dropped = edit.past.dropped.get(&name).copied().unwrap_or_default();
        let exists = edit.state.live().any(|(live, _)| *live == name)
            || self.newer_than(dropped, &name, &self.links(&edit.state.roster())).await.is_some();

        let mut applied = None;
        if exists {
            let (call, table) = self.open_for_change(&mut edit, name.clone()).await?;
            options.check(&name, &call.manifest.outline, &table.layout)?;
            let notes = source.notes(&table.layout)?;
            let is_read_alike = notes.reading.under(&options.table.read) == notes.reading;
            applied = notes.applied.filter(|applied| is_read_alike && applied.is_of(&call, &table));
        } else {
            options.table.check()?;
            self.check_servers(options.scheme.unwrap_or_default()).await?;
        }
        Ok(Syncing { owner: self, name, options, source, exists, applied, _lock })
    }
}

impl Syncing<'_> {
    /// If it does not, the source is for [`load`](Self::load).
    pub fn has_table(&self) -> bool {
        self.exists
    }

    /// The last that was given, if the table is still as that run left it.
    pub fn mark(&self) -> Option<&[u8]> {
        self.applied.as_ref().map(|applied| &applied.mark[..])
    }

    /// Makes the table. `mark` is whatever the source says of its present state.
    pub async fn load(self, dataset: Dataset, mark: Vec<u8>) -> Result<Updated, Error> {
        let (Summary::Table(summary), Some(copy), Some(layout)) =
            (dataset.summary(), dataset.plain.clone(), dataset.layout())
        else {
            return Err(Usage::NotUpdatable(self.name, dataset.content.kind()).into());
        };
        let (keys, records) = (summary.keys, summary.description.records);
        let digest = dataset.history.digest.unwrap_or_default();
        let notes = Notes::new(layout, &self.options.table.read);
        let notes = Notes { max_shrink: self.options.table.max_shrink, ..notes };
        // Before the load, so that no kill can leave a table without them.
        self.source.save(&notes)?;

        let (traffic, scheme) =
            (self.owner.quic.traffic(), self.options.scheme.unwrap_or_default());
        let version = self.owner.load(self.name.as_str(), dataset, scheme).await?.version;
        self.remember(
            Notes { applied: Some(Applied { version, digest, mark }), ..notes },
            Some(copy),
        )
        .await;
        let loaded =
            Counts { keys, records, ..Counts::default() }.into_updated(version, 1, Vec::new());
        Ok(self.owner.with_traffic(loaded, traffic))
    }

    /// Sends how the source differs from the table. `None` is a source that has still the same
    /// [`mark`](Self::mark).
    pub async fn update(self, source: Option<(Input, Vec<u8>)>) -> Result<Updated, Error> {
        let (owner, traffic) = (self.owner, self.owner.quic.traffic());
        let mut edit = owner.edit().await?;
        let (call, mut table) = owner.open_for_change(&mut edit, self.name.clone()).await?;
        self.options.check(&self.name, &call.manifest.outline, &table.layout)?;
        let old_notes = self.source.notes(&table.layout)?;
        let applied = old_notes.applied.clone().filter(|applied| applied.is_of(&call, &table));
        table.digest = table.digest.or(applied.as_ref().map(|applied| applied.digest));
        let (mut notes, usual) = (old_notes.clone(), old_notes.max_shrink.unwrap_or(USUAL_LIMIT));
        notes.reading = notes.reading.under(&self.options.table.read);
        // A wider limit lets one file through, and must not leave the table unguarded for good.
        let limit = self.options.table.max_shrink.unwrap_or(usual);
        notes.max_shrink = (limit < usual).then_some(limit).or(notes.max_shrink);

        let (change, mark, copy) = match (source, applied) {
            (Some((input, mark)), _) => {
                let (change, copy) = self.compare(&call, table, input, &notes, limit).await?;
                (change, mark, copy)
            }
            (None, Some(applied)) => (table.no_change()?, applied.mark, None),
            (None, None) => return Err(Usage::Changed(self.name).into()),
        };
        if self.options.is_dry_run {
            let (counts, segments) = (change.count()?, call.manifest.segments().len());
            return Ok(counts.into_updated(call.manifest.version, segments, change.warnings));
        }
        let digest = change.digest.unwrap_or_default();
        let (updated, _) = owner.apply(&mut edit, call, change).await?;
        drop(edit);
        notes.applied = Some(Applied { version: updated.version, digest, mark });
        if notes != old_notes || copy.is_some() {
            self.remember(notes, copy).await;
        }
        Ok(owner.with_traffic(updated, traffic))
    }

    /// The change, and the records for a new copy if one is due.
    async fn compare(
        &self,
        call: &Call<'_>,
        table: Table,
        input: Input,
        notes: &Notes,
        max_shrink: u8,
    ) -> Result<(Change, Option<Sorted>), Error> {
        let (options, source) = (notes.reading.options(), self.source.clone());
        let read = move || {
            let new = table.read_whole(input, &options)?;
            let is_same = Some(new.state.tally.digest()) == table.digest;
            let old = if is_same { None } else { source.copy(&table) };
            Ok::<_, Error>((table, new, is_same, old))
        };
        let (table, new, is_same, mut old) = blocking(read).await?;
        if !is_same && old.is_none() {
            old = Some(self.owner.read_state(call).await?);
        }
        let has_copy = is_same && self.applied.is_some() && self.source.has_copy();
        let copy = (!has_copy).then(|| new.state.records.clone());
        Ok((blocking(move || table.change_to(new, old, max_shrink)).await?, copy))
    }

    /// The table is right by now, so a failure here is only worth a word.
    async fn remember(&self, notes: Notes, copy: Option<Sorted>) {
        let source = self.source.clone();
        let save = move || {
            source.save(&notes)?;
            copy.map_or(Ok(()), |records| source.save_copy(&records))
        };
        if let Err(error) = blocking(save).await {
            self.owner.options.caution(Caution::NotRemembered(error.to_string()));
        }
    }
}

impl Applied {
    /// A reshare keeps the digest, and an update that names single keys leaves none.
    fn is_of(&self, call: &Call<'_>, table: &Table) -> bool {
        self.version == call.manifest.version || Some(self.digest) == table.digest
    }
}
