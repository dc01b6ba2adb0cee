//! A spelled indicator: its code, and what it covers.

use super::pattern;
use crate::kinds::depth::{Cuts, Ladder, ends};
use crate::kinds::network::{self, Network};
use crate::kinds::{Force, domain};

/// A boundary in a manifest is no longer. Past this, the reader alone tells entries apart.
const CODE_BYTES: usize = 1024;

/// A code's first byte, where it is not a network's width.
const DOMAIN: u8 = 1;
const HASH: u8 = 2;
/// What follows a host's code. No domain's label and no network's bit is one of these.
const URL: u8 = 3;
const MAIL: u8 = 4;

/// The pattern of a rule for a whole host.
pub(super) const WHOLE: &str = "^";
pub(super) const IMPORTANT: &str = "$important";

pub(super) struct Entry<'a> {
    force: Force,
    host: &'a str,
    form: Form<'a>,
}

enum Form<'a> {
    /// The digits stand in the host's place.
    Hash,
    /// The part before the `@`.
    Mail(&'a str),
    /// All that follows the host.
    Url(&'a str),
    /// With its pattern. A plain host is a rule for all of it.
    Rule(Scope, &'a str),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    HostAndBelow,
    OnlyBelow,
    OnlyHost,
}

impl Scope {
    /// Takes the anchor off a rule.
    pub(super) fn split(rule: &str) -> Option<(Self, &str)> {
        let scopes = [Self::HostAndBelow, Self::OnlyBelow, Self::OnlyHost];
        scopes.into_iter().find_map(|scope| Some((scope, rule.strip_prefix(scope.anchor())?)))
    }

    pub(super) fn anchor(self) -> &'static str {
        match self {
            Self::HostAndBelow => "||",
            Self::OnlyBelow => "|*.",
            Self::OnlyHost => "|",
        }
    }
}

impl<'a> Entry<'a> {
    /// Any text gives some entry.
    pub(super) fn of(text: &'a str) -> Self {
        let (mut force, text) = match text.strip_prefix("@@") {
            Some(excepted) => (Force::Exception, excepted),
            None => (Force::Plain, text),
        };
        let (host, form) = if let Some(url) = text.strip_prefix("//") {
            let (host, rest) = split_host(url, &[':', '/', '?']);
            (host, Form::Url(rest))
        } else if let Some((scope, mut rule)) = Scope::split(text) {
            if let Some(plain) = rule.strip_suffix(IMPORTANT) {
                (force, rule) = (Force::Important, plain);
            }
            let (host, pattern) = split_host(rule, &['^', '/', '?']);
            (host, Form::Rule(scope, pattern))
        } else if let Some((local, host)) = text.split_once('@') {
            (host, Form::Mail(local))
        } else if text.contains(['.', ':']) {
            (text.trim_start_matches('.'), Form::Rule(Scope::HostAndBelow, WHOLE))
        } else {
            (text, Form::Hash)
        };
        Self { force, host, form }
    }

    pub(super) fn code(&self) -> Vec<u8> {
        let mut code = match (&self.form, Network::parse(self.host)) {
            (Form::Hash, _) => return [&[HASH], self.host.as_bytes(), &[0]].concat(),
            (_, Ok(network)) => network.code(),
            (_, Err(_)) => [&[DOMAIN], &domain::code(self.host.as_bytes())[..]].concat(),
        };
        match self.form {
            Form::Mail(local) => code.extend([&[MAIL], local.as_bytes(), &[0]].concat()),
            Form::Url(rest) => {
                let (path, query) = split_query(rest);
                code.extend([&[URL], path.as_bytes(), b"/", query.as_bytes()].concat());
            }
            Form::Hash | Form::Rule(..) => {}
        }
        code.truncate(CODE_BYTES);
        code
    }

    /// What it says of `key`, given that its code is a prefix of the key's.
    pub(super) fn force(&self, key: &Self) -> Option<Force> {
        let covers = match (&self.form, &key.form) {
            (Form::Url(own), Form::Url(its)) => its.strip_prefix(own).is_some_and(|more| {
                more.is_empty() || (!own.contains('?') && more.starts_with(['/', '?']))
            }),
            (Form::Rule(Scope::OnlyHost, _), _) if !self.has_host_of(key) => false,
            (Form::Rule(Scope::OnlyBelow, _), _) if self.has_host_of(key) => false,
            (Form::Rule(_, WHOLE), _) | (Form::Hash, _) => true,
            (Form::Rule(_, pattern), Form::Url(rest)) => {
                let (path, query) = split_query(rest.trim_start_matches(|c| c != '/' && c != '?'));
                // The key has lost any final slash, which the pattern may have.
                let with = |slash| format!("{path}{slash}{query}").to_ascii_lowercase();
                ["", "/"].into_iter().any(|slash| pattern::matches(pattern, &with(slash)))
            }
            (Form::Mail(own), Form::Mail(its)) => own == its,
            _ => false,
        };
        covers.then_some(self.force)
    }

    fn has_host_of(&self, key: &Self) -> bool {
        self.host.trim_matches(['[', ']']) == key.host.trim_matches(['[', ']'])
    }
}

/// Those of its host, and then of its path. A code that was cut short covers only its equals.
pub(super) fn cuts(code: &[u8]) -> Cuts {
    let code = &code[..code.len().min(CODE_BYTES - 1)];
    let host = code.split(|&byte| byte == URL || byte == MAIL).next().unwrap_or_default();
    let cuts = match host.first() {
        Some(&DOMAIN) => Cuts::default().with(Ladder::Labels, ends(host, 0, 0)),
        _ => network::cuts(host),
    };
    if code.get(host.len()) != Some(&URL) {
        return cuts;
    }
    let query = (host.len()..code.len()).find(|&at| code[at] == b'?').unwrap_or(code.len());
    cuts.with(Ladder::Steps, ends(&code[..query], host.len(), b'/'))
}

/// An IPv6 address is in brackets, and has colons of its own.
pub(super) fn split_host<'a>(text: &'a str, ends: &[char]) -> (&'a str, &'a str) {
    let bracket = text.strip_prefix('[').and_then(|_| text.find(']')).unwrap_or(0);
    text.split_at(text[bracket..].find(ends).map_or(text.len(), |end| bracket + end))
}

/// The query keeps its `?`.
fn split_query(rest: &str) -> (&str, &str) {
    rest.split_at(rest.find('?').unwrap_or(rest.len()))
}
