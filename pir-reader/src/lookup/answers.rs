//! From verified columns to a result for each key. Only here does anything depend on the keys.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pir_protocol::Version;
use pir_text::{KeyKind, Match};

use crate::formats::manifest::Manifest;
use crate::layout::encryption::EntryKey;
use crate::layout::found::{Found, Hit};
use crate::layout::table::{Asked, Layout, Typed};
use crate::lookup::columns::Lookup;
use crate::session::Session;
use crate::transport::host::aside;
use crate::{Notice, Record, Unlike, Usage};

/// Verified columns that have yet to be searched.
pub struct Fetched {
    pub(super) lookup: Lookup,
    pub(super) keys: Vec<Asked>,
    /// In an encrypted table, those of each key's candidates in turn.
    pub(super) entries: Option<Vec<EntryKey>>,
    pub(super) manifest: Arc<Manifest>,
    pub(super) session: Arc<Session>,
}

/// One version of a table, as a program that reads it may describe it.
#[derive(Clone)]
pub struct About {
    pub version: Version,
    pub columns: Arc<[String]>,
    pub key: Vec<String>,
    pub matching: Option<Match>,
    pub is_encrypted: bool,
    /// What the columns that are fetched for one key take, which bounds its records.
    pub column_bytes: usize,
}

/// What one version has for some keys.
pub struct Answers {
    pub about: About,
    /// A key that the table's kind cannot hold has an error.
    pub each: Vec<Result<Answer, Usage>>,
}

pub struct Answer {
    /// The most specific first. None at all is a verified "no such key".
    pub hits: Vec<Hit>,
    /// Why an absent key may be in the table all the same.
    pub doubt: Option<Notice>,
}

impl Fetched {
    /// The session says no goodbye at a time that would show how long this took.
    pub async fn answers(self) -> Answers {
        let (session, usual) = (self.session.clone(), self.lookup.decoding_time());
        session.quietly(usual, self.decode()).await
    }

    /// The same, for a program whose goodbye waits for no decoding.
    pub async fn decode(self) -> Answers {
        let Self { lookup, keys, entries, manifest, session } = self;
        let (runtime, is_encrypted) = (&*session.host.runtime, entries.is_some());
        let found = lookup.search(runtime).await;
        let finish = move || Answers::new(&manifest, &keys, entries.as_deref(), found);
        // Only entries that are present get opened, so that must hold up no packet.
        if is_encrypted { aside(runtime, finish).await } else { finish() }
    }
}

impl About {
    pub(super) fn of(manifest: &Arc<Manifest>, layout: &Layout) -> Self {
        let heights =
            manifest.segments().into_iter().map(|one| one.outline.geometry.column_bytes());
        Self {
            version: manifest.version,
            columns: layout.names.clone(),
            key: layout.key.clone(),
            matching: layout.matching,
            is_encrypted: layout.encryption.is_some(),
            column_bytes: layout.candidates().saturating_mul(heights.sum()),
        }
    }

    pub fn kind(&self) -> &'static KeyKind {
        KeyKind::of(self.matching)
    }
}

impl Answers {
    fn new(
        manifest: &Arc<Manifest>,
        keys: &[Asked],
        entries: Option<&[EntryKey]>,
        found: Vec<Found>,
    ) -> Self {
        let layout = manifest.outline.table().expect("only a table is fetched");
        let found = match entries {
            None => Vec::from_iter(found.into_iter().map(Ok)),
            Some(entries) => {
                let count = layout.candidates();
                let each = keys.iter().zip(entries.chunks(count).zip(found.chunks(count)));
                each.map(|(key, (entries, found))| open(layout, key, entries, found)).collect()
            }
        };
        let each = keys.iter().zip(found).map(|(key, found)| Answer::new(layout, key, found?));
        Self { about: About::of(manifest, layout), each: each.collect() }
    }

    /// The records of each key. The session's listener hears of the first doubt, unless it has been warned.
    pub fn into_records(
        self,
        session: &Session,
        has_warned: &AtomicBool,
    ) -> impl Iterator<Item = Result<Vec<Record>, Usage>> {
        self.each.into_iter().map(|answer| {
            let Answer { hits, doubt } = answer?;
            if let Some(notice) = doubt.filter(|_| !has_warned.swap(true, Relaxed)) {
                session.host.tell(notice);
            }
            Ok(hits.into_iter().flat_map(|hit| hit.records).collect())
        })
    }
}

impl Answer {
    fn new(layout: &Layout, key: &Asked, found: Found) -> Result<Self, Usage> {
        // Only now, so that the servers cannot tell a mistyped key from any other.
        layout.spell(key)?;
        let hits = found.into_hits(layout.kind());
        let is_doubtful = hits.is_empty() && key.typed == Typed::Keys;
        Ok(Self { hits, doubt: is_doubtful.then(|| doubt(layout, &key.text)).flatten() })
    }
}

/// What the entries under a key's tags say of it.
fn open(
    layout: &Layout,
    key: &Asked,
    entries: &[EntryKey],
    under: &[Found],
) -> Result<Found, Usage> {
    let (sought, mut found) = (layout.sought(key), Found::default());
    for (entry, under) in entries.iter().zip(under) {
        for body in &under.sealed {
            found.overrule(layout.find_among(&sought, &entry.open(body).ok_or(Usage::Unopened)?));
        }
    }
    Ok(found)
}

fn doubt(layout: &Layout, key: &str) -> Option<Notice> {
    if layout.lacks_parts(key) {
        return Some(Notice::PartialKey(layout.key.clone()));
    }
    Some(Notice::UnlikeKey(Unlike(layout.keys.look?.difference(&layout.rule().normalize(key))?)))
}
