//! Lookups that all come from one version of a table.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pir_protocol::Version;

use crate::formats::manifest::Manifest;
use crate::layout::table::{Layout, Typed};
use crate::lookup::call::Call;
use crate::lookup::columns::Lookup;
use crate::{Error, Host, Notice, Record, Unlike, Usage};

/// A lookup stays on a version while servers keep it, so only one that is slower than that moves
/// this often.
const MOVES: usize = 32;

/// Looks a long list up a part at a time, in the version that its first part finds current.
pub struct Snapshot<'a> {
    call: Call<'a>,
    typed: Typed,
    /// Once results have been given.
    version: Option<Version>,
    has_warned: Arc<AtomicBool>,
}

/// Verified columns that have yet to be searched. Nothing so far has depended on the keys.
pub struct Fetched {
    lookup: Lookup,
    typed: Typed,
    manifest: Arc<Manifest>,
    host: Host,
    has_warned: Arc<AtomicBool>,
}

impl<'a> Snapshot<'a> {
    pub(crate) fn new(call: Call<'a>) -> Self {
        Self { call, typed: Typed::Keys, version: None, has_warned: Arc::default() }
    }

    /// Takes the texts for passwords, as [`Reader::get_passwords`](crate::Reader::get_passwords) does.
    #[must_use]
    pub fn of_passwords(self) -> Self {
        Self { typed: Typed::Passwords, ..self }
    }

    /// As [`Reader::get_many`](crate::Reader::get_many).
    ///
    /// # Errors
    /// Also [`Usage::Changed`], if the servers no longer keep the version of the earlier results.
    pub async fn get_many(
        &mut self,
        keys: &[impl AsRef<str> + Sync],
    ) -> Result<Vec<Vec<Record>>, Error> {
        let fetched = self.fetch(keys).await?;
        self.call.session.quietly(fetched.lookup.decoding_time(), fetched.records(keys)).await
    }

    /// The first half of that, for a program that disconnects or asks on before it decodes.
    #[doc(hidden)]
    pub async fn fetch(&mut self, keys: &[impl AsRef<str> + Sync]) -> Result<Fetched, Error> {
        let (call, mut lookup) = (&mut self.call, Lookup::default());
        for _ in 0..MOVES {
            let manifest = call.manifest.clone();
            if self.version.is_some_and(|version| version != manifest.version) {
                break;
            }
            if manifest.outline.table().is_none() {
                if call.refresh().await? {
                    continue;
                }
                return Err(call.wrong_kind());
            }
            if lookup.fetch(call, keys, self.typed).await? {
                self.version = self.version.or((!keys.is_empty()).then_some(manifest.version));
                let (host, has_warned) = (call.session.host.clone(), self.has_warned.clone());
                return Ok(Fetched { lookup, typed: self.typed, manifest, host, has_warned });
            }
        }
        Err(Usage::Changed(call.table.clone()).into())
    }

    /// Tells the listener of each server that the lookups had to do without.
    pub fn finish(self) {
        self.call.finish();
    }
}

impl Fetched {
    /// The records of the keys that were fetched, unless one is not of the table's kind.
    pub async fn records(self, keys: &[impl AsRef<str> + Sync]) -> Result<Vec<Vec<Record>>, Error> {
        Ok(self.results(keys).await.into_iter().collect::<Result<_, _>>()?)
    }

    /// The result of each by itself.
    pub async fn results(self, keys: &[impl AsRef<str> + Sync]) -> Vec<Result<Vec<Record>, Usage>> {
        let layout = self.manifest.outline.table().expect("only a table is fetched");
        let found = self.lookup.records(&*self.host.runtime).await;
        // Only now, so that the servers cannot tell a mistyped key from any other.
        let result = |(key, records): (&str, Vec<_>)| {
            layout.spell(key, self.typed)?;
            if let Some(notice) = records.is_empty().then(|| doubt(layout, key)).flatten()
                && !self.has_warned.swap(true, Relaxed)
            {
                self.host.tell(notice);
            }
            Ok(records)
        };
        keys.iter().map(AsRef::as_ref).zip(found).map(result).collect()
    }

    /// The names of the table's columns.
    pub fn columns(&self) -> Arc<[String]> {
        self.manifest.outline.table().expect("only a table is fetched").names.clone()
    }
}

/// Why an absent key may be in the table all the same.
fn doubt(layout: &Layout, key: &str) -> Option<Notice> {
    if layout.lacks_parts(key) {
        return Some(Notice::PartialKey(layout.key.clone()));
    }
    Some(Notice::UnlikeKey(Unlike(layout.keys.look?.difference(&layout.rule().normalize(key))?)))
}

impl fmt::Debug for Snapshot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("version", &self.version).finish_non_exhaustive()
    }
}
