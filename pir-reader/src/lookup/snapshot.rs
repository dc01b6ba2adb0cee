//! Lookups that all come from one version of a table.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use pir_protocol::Version;

use crate::layout::table::{Asked, Layout, Typed};
use crate::lookup::answers::{About, Fetched};
use crate::lookup::call::Call;
use crate::lookup::columns::{Lookup, choose};
use crate::lookup::entries::Entries;
use crate::session::Session;
use crate::{Error, Record, Usage};

/// A lookup stays on a version while servers keep it, so only one that is slower than that moves
/// this often.
const MOVES: usize = 32;

/// Looks a long list up a part at a time, in the version that its first part finds current.
pub struct Snapshot<'a> {
    session: &'a Arc<Session>,
    call: Call<'a>,
    /// Once results have been given.
    version: Option<Version>,
    has_warned: AtomicBool,
    /// How many keys are known to be still to come.
    expected: usize,
}

impl<'a> Snapshot<'a> {
    pub(crate) fn new(session: &'a Arc<Session>, call: Call<'a>) -> Self {
        let has_warned = false.into();
        Self { session, call, version: None, has_warned, expected: 0 }
    }

    /// Says how many keys its parts will have in all, so that a list which would pass a quota is
    /// refused before any of it is counted.
    #[must_use]
    pub fn expecting(self, keys: usize) -> Self {
        Self { expected: keys, ..self }
    }

    /// As [`Reader::get_many`](crate::Reader::get_many).
    ///
    /// # Errors
    /// Also [`Usage::Changed`], if the servers no longer keep the version of the earlier results.
    pub async fn get_many(
        &mut self,
        keys: &[impl AsRef<str> + Sync],
    ) -> Result<Vec<Vec<Record>>, Error> {
        let answers = self.fetch(Typed::Keys.all(keys)).await?.answers().await;
        Ok(answers.into_records(self.session, &self.has_warned).collect::<Result<_, _>>()?)
    }

    /// The half of that which servers can time, for a program that disconnects or asks on before it decodes.
    #[doc(hidden)]
    pub async fn fetch(&mut self, keys: Vec<Asked>) -> Result<Fetched, Error> {
        let (call, mut lookup) = (&mut self.call, Lookup::default());
        let mut entries = None::<Entries>;
        self.expected = self.expected.saturating_sub(keys.len());
        for _ in 0..MOVES {
            let manifest = call.manifest.clone();
            if self.version.is_some_and(|version| version != manifest.version) {
                break;
            }
            let Some(layout) = manifest.outline.table() else {
                if call.refresh().await? {
                    continue;
                }
                return Err(call.wrong_kind());
            };
            // Tags of another key, or for other depths, would give a false "no such key".
            let encryption = layout.encryption.as_ref();
            let is_stale =
                |own: &mut Entries| !encryption.is_some_and(|now| now.has_tags_of(&own.encryption));
            if entries.take_if(is_stale).is_some() {
                lookup = Lookup::default();
            }
            let sought = match encryption {
                None => keys.iter().map(|key| layout.sought(key)).collect(),
                Some(encryption) => {
                    let entries =
                        entries.get_or_insert_with(|| Entries::new(layout, encryption, &keys));
                    if !entries.evaluate(call, self.expected).await? {
                        continue;
                    }
                    entries.tags()
                }
            };
            if lookup.fetch(call, &sought).await? {
                self.version = self.version.or((!keys.is_empty()).then_some(manifest.version));
                let (entries, session) = (entries.map(|own| own.keys), self.session.clone());
                return Ok(Fetched { lookup, keys, entries, manifest, session });
            }
        }
        Err(Usage::Changed(call.table.clone()).into())
    }

    /// The most keys that go in one request.
    #[doc(hidden)]
    pub fn room(&self) -> usize {
        let segments = self.call.manifest.segments();
        let most = |_| choose(&segments, u32::MAX as usize, false).1;
        (self.call.manifest.outline.table().map_or(1, most) / self.candidates()).max(1)
    }

    /// What one key counts as, against a quota.
    #[doc(hidden)]
    pub fn candidates(&self) -> usize {
        self.call.manifest.outline.table().map_or(1, Layout::candidates)
    }

    /// The newest version, if every seat has a server that says that it holds it. It makes no query.
    #[doc(hidden)]
    pub async fn probe(mut self) -> Result<About, Error> {
        self.call.freshen().await?;
        let manifest = self.call.manifest.clone();
        let layout = manifest.outline.table().ok_or_else(|| self.call.wrong_kind())?;
        self.call.require_every_seat().await?;
        self.finish();
        Ok(About::of(&manifest, layout))
    }

    /// Tells the listener of each server that the lookups had to do without.
    pub fn finish(self) {
        self.call.finish();
    }
}

impl fmt::Debug for Snapshot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("version", &self.version).finish_non_exhaustive()
    }
}
