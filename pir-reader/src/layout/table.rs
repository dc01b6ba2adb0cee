//! Records in columns, sorted so that one column answers for any key.

use std::num::NonZeroU64;
use std::sync::Arc;

use pir_protocol::Geometry;
use pir_protocol::internal::Secret;
use pir_protocol::internal::batch::Form;
use pir_text::{Force, KeyKind, KeyRule, Look, Match, Mismatch};
use rand::RngExt;
use zeroize::Zeroizing;

use super::encoding::Encoded;
use super::encryption::{Encryption, Input, input};
use super::found::Found;
use super::place::{Place, Placer};
use super::record::Record;
use crate::Usage;
use crate::random::fresh_rng;

/// A table's part of its manifest.
#[derive(Clone)]
pub struct Layout {
    pub names: Arc<[String]>,
    pub records: u64,
    /// The names of the key's columns; none when records are keyed by position.
    pub key: Vec<String>,
    pub composite: bool,
    pub ignore_case: bool,
    pub hash_secret: Secret,
    /// Where each column starts.
    pub boundaries: Arc<[Place]>,
    pub matching: Option<Match>,
    /// Whether the owner has asked for them.
    pub short_queries: bool,
    /// Whether an update may leave some replicas behind.
    pub allows_lag: bool,
    pub keys: Keys,
    /// With it, the columns have tags in place of keys, and `records` counts those.
    pub encryption: Option<Encryption>,
}

/// What formats 1 and 2 have no field for.
#[derive(Clone, Default)]
pub struct Keys {
    /// If a record may have several entries, where else they come from.
    pub several: Option<Several>,
    /// In a table of hashes, bit n is set if one has n + 1 bytes.
    pub hash_lengths: u64,
    /// That of exact keys, if there are enough to have one.
    pub look: Option<Look>,
}

/// As the options of the load had them, with the columns by name.
#[derive(Clone, Default, PartialEq)]
pub struct Several {
    pub also: Vec<String>,
    pub split: Option<char>,
    pub range_end: Option<String>,
}

/// One thing that is looked up.
#[derive(Clone)]
pub struct Asked {
    pub text: Zeroizing<String>,
    pub typed: Typed,
}

/// What the text of a lookup is.
#[derive(Clone, Copy, PartialEq)]
pub enum Typed {
    Keys,
    Passwords,
    /// The first five digits of any number of hashes, in a table of this kind of passwords.
    Range(Match),
}

/// A key as it is stored, or a tag.
#[derive(Clone)]
pub struct Sought {
    key: Zeroizing<Vec<u8>>,
    is_range: bool,
}

/// The same, with the one column of a segment that can hold it.
pub struct Target {
    sought: Sought,
    pub column: usize,
}

impl Asked {
    fn mismatch(&self, problem: Mismatch) -> Usage {
        Usage::MismatchedKey { key: self.text.to_string(), problem }
    }
}

impl Typed {
    pub fn all(self, texts: &[impl AsRef<str>]) -> Vec<Asked> {
        let asked = |text: &str| Asked { text: text.to_owned().into(), typed: self };
        texts.iter().map(AsRef::as_ref).map(asked).collect()
    }
}

impl Sought {
    pub fn tag(tag: &[u8]) -> Self {
        Self { key: tag.to_vec().into(), is_range: false }
    }

    fn is(&self, key: &[u8]) -> bool {
        match (self.is_range, key) {
            (true, &[a, b, c, ..]) => *self.key == [a, b, c & 0xf0],
            _ => *self.key == key,
        }
    }
}

impl Keys {
    /// The bit of a packed hash in [`hash_lengths`](Self::hash_lengths).
    pub fn length_bit(hash: &[u8]) -> u64 {
        1u64.unbounded_shl((hash.len() as u32).wrapping_sub(1))
    }
}

impl Layout {
    pub fn fits(&self, geometry: Geometry) -> bool {
        self.boundaries.len() == geometry.shape().columns
            && self.records <= geometry.share_bytes()
            && (!self.short_queries || Form::Short.most_keys(&[geometry]) > 0)
    }

    pub fn rule(&self) -> KeyRule {
        KeyRule::new(self.composite, self.ignore_case)
    }

    pub fn kind(&self) -> &'static KeyKind {
        KeyKind::of(self.matching)
    }

    /// Whether its columns are ordered by codes, so that one has all the entries that cover a key.
    pub fn covers(&self) -> bool {
        self.kind().cover.is_some() && self.encryption.is_none()
    }

    /// For records as a file has them.
    pub fn placer(&self) -> Placer {
        let placer = Placer::new(&self.hash_secret, self.kind());
        if self.encryption.is_some() { placer.without_ranges() } else { placer }
    }

    /// For records as the columns have them.
    pub fn column_placer(&self) -> Placer {
        let kind = if self.encryption.is_some() { KeyKind::of(None) } else { self.kind() };
        Placer::new(&self.hash_secret, kind)
    }

    /// How many columns of each segment a lookup of one key fetches.
    pub fn candidates(&self) -> usize {
        self.encryption.as_ref().map_or(1, Encryption::candidates)
    }

    /// The table's own, which only the owner's manifest has.
    pub fn quota(&self) -> Option<NonZeroU64> {
        self.encryption.as_ref()?.owners.as_ref()?.quota
    }

    /// What is looked up, as it would be stored. No error repeats what may be a password.
    pub fn spell(&self, asked: &Asked) -> Result<Zeroizing<Vec<u8>>, Usage> {
        match self.pack(asked)? {
            key if asked.typed != Typed::Keys || self.may_have(&key) => Ok(key),
            _ => Err(asked.mismatch(Mismatch::LENGTH)),
        }
    }

    /// The same whatever lengths the table's hashes have, since an update may add one.
    fn pack(&self, asked: &Asked) -> Result<Zeroizing<Vec<u8>>, Usage> {
        let (kind, text) = (self.kind(), &asked.text[..]);
        let pack = |key: &str| Zeroizing::new(kind.pack(key).into_owned());
        match asked.typed {
            Typed::Keys => {}
            Typed::Passwords => {
                return Ok(pack(&kind.hash_password(text).ok_or(Usage::NoPasswords)?));
            }
            Typed::Range(wanted) if self.matching != Some(wanted) => {
                return Err(Usage::NoRange(wanted));
            }
            Typed::Range(_) if self.encryption.is_some() => return Err(Usage::EncryptedRange),
            Typed::Range(_) => {
                let group = pack(&Zeroizing::new(format!("{text}0")));
                return if text.len() == 5 && group.len() == 3 {
                    Ok(group)
                } else {
                    Err(Usage::NotHashed)
                };
            }
        }
        match kind.spell_typed(&self.rule().normalize(text)) {
            Ok(key) => Ok(pack(&key)),
            Err(_) if kind.has_passwords() => Err(Usage::NotHashed),
            Err(problem) => Err(asked.mismatch(problem)),
        }
    }

    /// Whether a packed key is no hash of a length that the table lacks.
    pub fn may_have(&self, key: &[u8]) -> bool {
        !self.kind().is_hex || self.keys.hash_lengths & Keys::length_bit(key) != 0
    }

    /// A key that cannot be spelled is sought like any other, and is in no column.
    pub fn sought(&self, asked: &Asked) -> Sought {
        let is_range = matches!(asked.typed, Typed::Range(_));
        Sought { key: self.pack(asked).unwrap_or_default(), is_range }
    }

    /// In an encrypted table, the function's input for each entry that could answer for a key. Every
    /// key has [as many](Self::candidates), since random ones fill the list up.
    pub fn inputs(&self, asked: &Asked, encryption: &Encryption) -> Vec<Input> {
        let (kind, key) = (self.kind(), self.sought(asked).key);
        let code = kind.cover.map(|code| Zeroizing::new(code(&key)));
        let entries = match &code {
            Some(code) => encryption.depths.candidates(code, &(kind.cuts)(code)),
            None => vec![&key[..]],
        };
        let filled = entries.into_iter().chain(std::iter::repeat(&[][..]));
        // Equal inputs would have one column, and a list takes less time to place the fewer it has.
        let mut rng = fresh_rng();
        let or_random = |entry: &[u8]| {
            let random = rng.random::<[u8; 32]>();
            input(if entry.is_empty() { &random } else { entry })
        };
        filled.take(encryption.candidates()).map(or_random).collect()
    }

    pub fn locate(&self, sought: &Sought) -> Target {
        let place = self.column_placer().place(&sought.key, 0);
        let column = self.boundaries.partition_point(|first| *first <= place).saturating_sub(1);
        Target { sought: sought.clone(), column }
    }

    /// Whether `typed` has too few commas to be any record's key.
    pub fn lacks_parts(&self, typed: &str) -> bool {
        let is_whole = self.kind().joins_columns || self.keys.several.is_some();
        !is_whole && typed.split(',').count() < self.key.len()
    }

    /// What the target's column says of it.
    pub fn find(&self, Target { sought, .. }: &Target, column: &[u8]) -> Found {
        if self.encryption.is_none() {
            return self.find_among(sought, column);
        }
        let mut found = Found::default();
        let own = Encoded::all(column).filter(|(stored, _)| sought.is(stored.key));
        found.sealed.extend(own.map(|(stored, _)| stored.body.to_vec()));
        found
    }

    /// The same for plain records. Those that have no key match nothing.
    pub(crate) fn find_among(&self, sought: &Sought, records: &[u8]) -> Found {
        let (kind, text) = (self.kind(), String::from_utf8_lossy);
        let own = Zeroizing::new(kind.cover.map(|code| code(&sought.key)).unwrap_or_default());
        let mut found = Found::default();
        for (record, _) in Encoded::all(records).filter(|(record, _)| !record.key.is_empty()) {
            let (depth, force) = match kind.cover.map(|code| code(record.key)) {
                Some(code) if own.starts_with(&code) => {
                    (code.len(), (kind.force)(&text(record.key), &text(&sought.key)))
                }
                None if sought.is(record.key) => (0, Some(Force::Plain)),
                _ => continue,
            };
            if let Some(force) = force {
                let decoded = (!record.is_tombstone()).then(|| Record::decode(record, &self.names));
                found.add(depth, record.key, force, decoded);
            }
        }
        found
    }
}
