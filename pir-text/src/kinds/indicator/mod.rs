//! What threat feeds mix, in one ordered code, so that one query finds all that cover a key.
//!
//! ```text
//! entry = ["@@"] (hash | host | local "@" host | "//" host [":" port] [path] ["?" query] | rule)
//! rule  = ("||" | "|" | "|*.") host pattern ["$important"]
//! ```
//!
//! A host is a domain or a network. A rule is in the syntax of adblock lists, and `@@` makes an exception.

mod entry;
mod pattern;
mod spell;

use self::entry::Entry;
use super::{Grouping, KeyKind, SPELLED};

pub(super) const KIND: KeyKind = KeyKind {
    name: "indicator",
    spelling: Some(|key| spell::stored(key).map(Into::into)),
    typed: Some(|key| spell::typed(key).map(Into::into)),
    has_ranges: true,
    cover: Some(|key| Entry::of(&String::from_utf8_lossy(key)).code()),
    cuts: entry::cuts,
    force: |entry, key| Entry::of(entry).force(&Entry::of(key)),
    // The rules of one host have its code, and the reader compares the rest.
    grouping: Grouping::Code,
    resembles: |sample, _| {
        // A list of addresses, or of e-mail addresses, does well enough with exact keys.
        let is_plain = |key: &str| key.contains('@') || super::address(key).is_some();
        let has_word = |key: &str| key.contains(char::is_alphabetic) || key.contains('/');
        sample.is_mostly(|key| spell::stored(key).is_ok())
            && sample.count(|key| has_word(key) && !is_plain(key)) > 0
    },
    hint: (
        "indicators",
        "a URL would find itself however it is written, and its domain or address",
    ),
    ..SPELLED
};
