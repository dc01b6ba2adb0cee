//! Kinds of key: how each is spelled, and apart from that, whether its entries cover other keys.

mod code;
mod depth;
mod domain;
mod hash;
mod indicator;
mod name;
mod network;
mod phone;
mod prefix;

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use data_encoding::{HEXUPPER, HEXUPPER_PERMISSIVE};
pub use depth::{Cuts, Depths};
pub use network::{address, range_between};
use serde::{Deserialize, Serialize};

macro_rules! kinds {
    ($($(#[$doc:meta])* $name:ident => $kind:path,)*) => {
        /// The kind of a table's keys, which says when a stored key answers for one that is looked up.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Match { $($(#[$doc])* $name,)* }

        const KINDS: &[(Match, KeyKind)] = &[$((Match::$name, $kind),)*];
    };
}

// A file is said to resemble the first kind that it could have.
kinds! {
    /// `example.com` covers itself and `a.b.example.com`.
    Domain => domain::KIND,
    /// `192.0.2.0/24` covers `192.0.2.7`, and likewise in IPv6.
    Network => network::KIND,
    /// `4470` covers `4470001234`.
    Prefix => prefix::KIND,
    /// Hexadecimal digits, in any case.
    Hash => hash::KIND,
    /// `Q99.1` is `q991`.
    Code => code::KIND,
    /// `Pat Placeholder` is `PLACEHOLDER, Pat`. There is no fuzzy matching.
    Name => name::KIND,
    /// `+1 (202) 555-0103` is `0012025550103`, and `+1202555*` covers it.
    Phone => phone::KIND,
    /// Domains, addresses, URLs, e-mail addresses and hashes, as threat feeds mix them.
    Indicator => indicator::KIND,
    /// The SHA-1 hashes of passwords, which a reader makes of those that are typed.
    Sha1Passwords => hash::SHA1_PASSWORDS,
    /// The same with NTLM hashes.
    NtlmPasswords => hash::NTLM_PASSWORDS,
}

const EXACT: KeyKind = KeyKind {
    name: "exact",
    spelling: None,
    typed: None,
    takes_any_text: true,
    joins_columns: false,
    has_ranges: false,
    is_hex: false,
    password: None,
    cover: None,
    cuts: |_| Cuts::default(),
    force: |_, _| Some(Force::Plain),
    grouping: Grouping::Key,
    resembles: |_, _| false,
    hint: ("", ""),
};

/// What the kinds with rules of their own for case start from.
const SPELLED: KeyKind = KeyKind { takes_any_text: false, ..EXACT };

/// The keys of a file that decide which kind it resembles.
const SAMPLE_KEYS: usize = 1000;
const SAMPLE_KEY_BYTES: usize = 4096;

type Spelling = fn(&str) -> Result<Cow<'_, str>, Mismatch>;

/// Gives the code of a stored key. One key covers another only if its code is a prefix of the other's.
pub type Cover = fn(&[u8]) -> Vec<u8>;

/// All that differs between kinds of key. Stored tables depend on it.
pub struct KeyKind {
    name: &'static str,
    /// The one spelling of a key, which is trimmed and not empty.
    spelling: Option<Spelling>,
    /// The same for a key that is looked up, where that has other rules.
    typed: Option<Spelling>,
    /// Whether any text may be looked up, and its case folded. Other kinds have their own rules.
    pub takes_any_text: bool,
    /// Whether several columns may make one key, which is then typed with no commas.
    pub joins_columns: bool,
    /// Whether a stored key may be a range of addresses.
    pub has_ranges: bool,
    /// Whether keys are hexadecimal digits, which are stored as bytes.
    pub is_hex: bool,
    password: Option<fn(&str) -> Vec<u8>>,
    /// Without one, an entry answers only for its own key.
    pub cover: Option<Cover>,
    /// Every prefix of a key's code that an entry which covers other keys may have as its code.
    pub cuts: fn(code: &[u8]) -> Cuts,
    /// What an entry says of a key, given that its code is a prefix of the key's.
    pub force: fn(entry: &str, key: &str) -> Option<Force>,
    /// Which keys must stand in one column.
    pub grouping: Grouping,
    resembles: fn(&Sample, &str) -> bool,
    /// What such keys are called, and what the kind would do for them.
    pub hint: (&'static str, &'static str),
}

/// How an entry answers for a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Force {
    /// With its records.
    Plain,
    /// The same, whatever exceptions there are.
    Important,
    /// By hiding the plain entries that are no more specific than it is.
    Exception,
}

/// What the keys that must stand in one column have in common.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Grouping {
    /// Each key stands alone.
    Key,
    /// Their code.
    Code,
    /// Their first five hexadecimal digits.
    FiveDigits,
}

/// Why a key is not of the kind that its table matches. It completes a sentence about the key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mismatch(&'static str);

/// What has been seen of a file's keys.
#[derive(Default)]
pub struct Sample {
    keys: Vec<String>,
    has_slash: bool,
}

impl KeyKind {
    /// A table that names no kind has exact keys.
    pub fn of(matching: Option<Match>) -> &'static Self {
        matching.map_or(&EXACT, |matching| &KINDS[matching as usize].1)
    }

    /// The names of the kinds that `--match` offers, as `a, b or c`.
    pub fn names() -> String {
        let offered = KINDS.iter().filter(|(_, kind)| !kind.has_passwords());
        let names = Vec::from_iter(offered.map(|(_, kind)| kind.name));
        format!("{} or {}", names[..names.len() - 1].join(", "), names[names.len() - 1])
    }

    /// Whether its keys are the hashes of passwords.
    pub fn has_passwords(&self) -> bool {
        self.password.is_some()
    }

    /// The key of a password, which is taken exactly as it is.
    pub fn hash_password(&self, password: &str) -> Option<String> {
        Some(HEXUPPER.encode(&self.password?(password)))
    }

    /// Shows `each` the entries that a trimmed key is stored as. Only a range has more than one.
    #[inline]
    pub fn entries(&self, key: &str, mut each: impl FnMut(&str)) -> Result<(), Mismatch> {
        match self.has_ranges.then(|| network::range(key)).flatten() {
            Some(networks) => networks?.iter().for_each(|network| each(&network.to_string())),
            None => each(&self.spell(key)?),
        }
        Ok(())
    }

    /// A trimmed key as it is stored.
    #[inline]
    pub fn spell<'a>(&self, key: &'a str) -> Result<Cow<'a, str>, Mismatch> {
        match self.spelling {
            None => Ok(key.into()),
            Some(_) if key.is_empty() => Err(Mismatch("is empty")),
            Some(spell) => spell(key),
        }
    }

    /// The same for one that is looked up.
    pub fn spell_typed<'a>(&self, key: &'a str) -> Result<Cow<'a, str>, Mismatch> {
        match self.typed {
            _ if self.takes_any_text => Ok(key.into()),
            Some(spell) if !key.is_empty() => spell(key),
            _ => self.spell(key),
        }
    }

    /// The bytes that a column has for a spelled key.
    #[inline]
    pub fn pack<'a>(&self, key: &'a str) -> Cow<'a, [u8]> {
        let packed = self.is_hex.then(|| HEXUPPER_PERMISSIVE.decode(key.as_bytes()).ok());
        packed.flatten().map_or(key.as_bytes().into(), Cow::Owned)
    }

    /// The inverse of [`pack`](Self::pack).
    pub fn unpack<'a>(&self, key: &'a [u8]) -> Cow<'a, str> {
        if self.is_hex { HEXUPPER.encode(key).into() } else { String::from_utf8_lossy(key) }
    }
}

impl Match {
    /// The kind for passwords under the digest `sha1` or `ntlm`.
    ///
    /// # Errors
    /// For any other name.
    pub fn passwords(digest: &str) -> Result<Self, &'static str> {
        format!("{digest}-passwords").parse().map_err(|_| "expected sha1 or ntlm")
    }

    /// The option of a load that asks for it, such as `--match domain`.
    pub fn option(self) -> String {
        match KeyKind::of(Some(self)).name.strip_suffix("-passwords") {
            Some(digest) => format!("--passwords {digest}"),
            None => format!("--match {self}"),
        }
    }
}

impl Mismatch {
    /// For a hash that is looked up in a table of other hashes.
    pub const LENGTH: Self = Self("has a length that none of the table's hashes has");
}

impl Sample {
    /// Takes in the next key.
    #[inline]
    pub fn add(&mut self, key: &str) {
        self.has_slash = self.has_slash || key.contains('/');
        if self.keys.len() < SAMPLE_KEYS && key.len() <= SAMPLE_KEY_BYTES {
            self.keys.push(key.to_owned());
        }
    }

    /// The kind that the keys of the column with this name look suited to.
    pub fn resembles(&self, column: &str) -> Option<Match> {
        let fits = |kind: &KeyKind| !self.keys.is_empty() && (kind.resembles)(self, column);
        KINDS.iter().find(|(_, kind)| fits(kind)).map(|(name, _)| *name)
    }

    fn is_mostly(&self, is_such: impl Fn(&str) -> bool) -> bool {
        10 * self.count(is_such) >= 9 * self.keys.len()
    }

    fn count(&self, is_such: impl Fn(&str) -> bool) -> usize {
        self.keys.iter().filter(|key| is_such(key)).count()
    }
}

impl FromStr for Match {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        static EXPECTED: LazyLock<String> =
            LazyLock::new(|| format!("expected {}", KeyKind::names()));
        KINDS.iter().find(|(_, kind)| kind.name == text).map(|(name, _)| *name).ok_or(&EXPECTED)
    }
}

impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(KeyKind::of(Some(*self)).name)
    }
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for Mismatch {}
