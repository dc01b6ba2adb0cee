//! Domain names, each of which covers the names below it.

use std::borrow::Cow;
use std::net::IpAddr;

use idna::uts46::{AsciiDenyList, DnsLength, Hyphens, Uts46};

use super::depth::{Cuts, Ladder, ends};
use super::{KeyKind, Mismatch, SPELLED, Sample};

pub(super) const KIND: KeyKind = KeyKind {
    name: "domain",
    spelling: Some(|key| spell(without_wildcard(key))),
    typed: Some(spell),
    cover: Some(code),
    cuts: |code| Cuts::default().with(Ladder::Labels, ends(code, 0, 0)),
    resembles,
    hint: ("domains", "a.example.com would find example.com"),
    ..SPELLED
};

/// Lists write a domain and all below it as `*.example.com` or `.example.com`.
pub(super) fn without_wildcard(key: &str) -> &str {
    key.strip_prefix("*.").or_else(|| key.strip_prefix('.')).unwrap_or(key)
}

pub(super) fn spell(key: &str) -> Result<Cow<'_, str>, Mismatch> {
    const NO_DOMAIN: Mismatch = Mismatch("is not a domain, such as example.com");
    if key.starts_with("*.") || (key.starts_with('.') && key.len() > 1) {
        return Err(Mismatch(
            "is a wildcard and not a domain; a domain alone covers itself and all below it",
        ));
    }
    // Lists have names that IDNA forbids, such as bad Punycode, and resolvers still serve them.
    let mut name = match key.is_ascii() {
        true if key.bytes().any(|byte| byte.is_ascii_uppercase()) => {
            key.to_ascii_lowercase().into()
        }
        true => Cow::Borrowed(key),
        false => Uts46::new()
            .to_ascii(key.as_bytes(), AsciiDenyList::EMPTY, Hyphens::Allow, DnsLength::Ignore)
            .map_err(|_| NO_DOMAIN)?,
    };
    if name.ends_with('.') {
        name.to_mut().pop();
    }
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    if name.parse::<IpAddr>().is_ok() {
        return Err(Mismatch("is an address and not a domain"));
    }
    if name.len() <= 253 && name.split('.').all(is_label) { Ok(name) } else { Err(NO_DOMAIN) }
}

/// Its labels from the last to the first, each ended by a zero byte.
pub(super) fn code(key: &[u8]) -> Vec<u8> {
    let mut code = Vec::with_capacity(key.len() + 1);
    for label in key.rsplit(|&byte| byte == b'.') {
        code.extend_from_slice(label);
        code.push(0);
    }
    code
}

fn resembles(sample: &Sample, _column: &str) -> bool {
    let is_top_level = |label: &str| label.len() > 1 && label.starts_with(char::is_alphabetic);
    sample.is_mostly(|key| {
        let top_level = key.trim_end_matches('.').rsplit_once('.').map(|(_, last)| last);
        top_level.is_some_and(is_top_level) && spell(without_wildcard(key)).is_ok()
    })
}
