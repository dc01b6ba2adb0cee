//! Lookups that all come from one version of a table.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use pir_protocol::Version;

use crate::layout::table::{Asked, Typed};
use crate::lookup::answers::{About, Fetched};
use crate::lookup::call::Call;
use crate::lookup::columns::{Lookup, choose};
use crate::session::Session;
use crate::{Error, Record, Usage};

/// A lookup stays on a version while servers keep it, so only one that is slower than that moves
/// this often.
const MOVES: usize = 32;

/// Looks a long list up a part at a time, in the version that its first part finds current.
pub struct Snapshot<'a> {
    session: &'a Arc<Session>,
    call: Call<'a>,
    typed: Typed,
    /// Once results have been given.
    version: Option<Version>,
    has_warned: AtomicBool,
}

impl<'a> Snapshot<'a> {
    pub(crate) fn new(session: &'a Arc<Session>, call: Call<'a>) -> Self {
        Self { session, call, typed: Typed::Keys, version: None, has_warned: false.into() }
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
        let answers = self.fetch(self.typed.all(keys)).await?.answers().await;
        Ok(answers.into_records(self.session, &self.has_warned).collect::<Result<_, _>>()?)
    }

    /// The half of that which servers can time, for a program that disconnects or asks on before it decodes.
    #[doc(hidden)]
    pub async fn fetch(&mut self, keys: Vec<Asked>) -> Result<Fetched, Error> {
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
            if lookup.fetch(call, &keys).await? {
                self.version = self.version.or((!keys.is_empty()).then_some(manifest.version));
                return Ok(Fetched { lookup, keys, manifest, session: self.session.clone() });
            }
        }
        Err(Usage::Changed(call.table.clone()).into())
    }

    /// The most keys that go in one request.
    #[doc(hidden)]
    pub fn room(&self) -> usize {
        let segments = self.call.manifest.segments();
        let most = |_| choose(&segments, u32::MAX as usize, false).1;
        self.call.manifest.outline.table().map_or(1, most)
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
