//! Kinds of key: how each is spelled, and apart from that, whether its entries cover other keys.

mod domain;
mod network;
mod prefix;

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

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

// A kind's position is its number in a manifest, so new ones go at the end.
kinds! {
    /// `example.com` covers itself and `a.b.example.com`.
    Domain => domain::KIND,
    /// `192.0.2.0/24` covers `192.0.2.7`, and likewise in IPv6.
    Network => network::KIND,
    /// `4470` covers `4470001234`.
    Prefix => prefix::KIND,
}

const EXACT: KeyKind = KeyKind {
    name: "exact",
    spelling: None,
    takes_any_text: true,
    cover: None,
    resembles: |_, _| false,
    hint: ("", ""),
};

/// The keys of a file that decide which kind it resembles.
const SAMPLE_KEYS: usize = 1000;

type Spelling = fn(&str) -> Result<Cow<'_, str>, Mismatch>;

/// Gives the code of a stored key. One key covers another just if its code is a prefix of the other's.
pub type Cover = fn(&[u8]) -> Vec<u8>;

/// All that differs between kinds of key. Stored tables depend on it.
pub struct KeyKind {
    name: &'static str,
    /// The one spelling of a key, which is trimmed and not empty.
    spelling: Option<Spelling>,
    /// Whether any text may be looked up, and its case folded. Other kinds have their own rules.
    pub takes_any_text: bool,
    /// Without one, an entry answers only for its own key.
    pub cover: Option<Cover>,
    resembles: fn(&Sample, &str) -> bool,
    /// What such keys are called, and what the kind would do for them.
    pub hint: (&'static str, &'static str),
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

    /// The names of all kinds, as `a, b or c`.
    pub fn names() -> String {
        let names = Vec::from_iter(KINDS.iter().map(|(_, kind)| kind.name));
        format!("{} or {}", names[..names.len() - 1].join(", "), names[names.len() - 1])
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
        if self.takes_any_text { Ok(key.into()) } else { self.spell(key) }
    }
}

impl Sample {
    /// Takes in the next key.
    #[inline]
    pub fn add(&mut self, key: &str) {
        self.has_slash = self.has_slash || key.contains('/');
        if self.keys.len() < SAMPLE_KEYS {
            self.keys.push(key.to_owned());
        }
    }

    /// The kind that the keys of the column with this name look suited to.
    pub fn resembles(&self, column: &str) -> Option<Match> {
        KINDS.iter().find(|(_, kind)| (kind.resembles)(self, column)).map(|(name, _)| *name)
    }

    fn is_mostly(&self, is_such: impl Fn(&str) -> bool) -> bool {
        10 * self.keys.iter().filter(|key| is_such(key)).count() >= 9 * self.keys.len()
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

#[cfg(test)]
mod tests {
    use super::KeyKind;
    use super::Match::*;

    #[test]
    fn spellings_of_one_key_agree_and_other_text_is_refused() {
        let same = [
            (Domain, "BÜCHER.example.", "xn--bcher-kva.example"),
            (Network, "2001:DB8:0::7/32", "2001:db8::/32"),
            (Domain, "Faß.DE.", "xn--fa-hia.de"),
            (Domain, "例え。テスト。", "xn--r8jz45g.xn--zckzah"),
            (Domain, "XN--BCHER-KVA.example", "xn--bcher-kva.example"),
            (Domain, "_dmarc.-a-.xn--0.com", "_dmarc.-a-.xn--0.com"),
            (Network, "192.0.2.77/26", "192.0.2.64/26"),
            (Network, "192.0.2.7/32", "192.0.2.7"),
            (Network, "::FFFF:192.0.2.7", "192.0.2.7"),
            (Network, "::ffff:0:0/96", "::ffff:0.0.0.0/96"),
            (Network, "9.9.9.9/0", "0.0.0.0/0"),
        ];
        for (matching, typed, spelled) in same {
            assert_eq!(KeyKind::of(Some(matching)).spell(typed).unwrap(), spelled);
            assert_eq!(KeyKind::of(Some(matching)).spell(spelled).unwrap(), spelled);
        }
        let long = "a".repeat(64);
        for key in ["", ".", "a..b", "a.b..", "*.a", ".a", "a b", "a\0b", "a/b", "1.2.3.4", &long] {
            assert!(KeyKind::of(Some(Domain)).spell(key).is_err(), "{key:?}");
        }
        for key in ["a.b", "1.2.3", "01.2.3.4", "1.2.3.4/", "1.2.3.4/33", "::/+1", "::1%eth0"] {
            assert!(KeyKind::of(Some(Network)).spell(key).is_err(), "{key:?}");
        }
    }
}
