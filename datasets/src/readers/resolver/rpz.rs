//! Response policy zones: `ads.example CNAME .` for one name, and `*.ads.example` for those below.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::{Line, NAME_BYTES, Rule, Scope, Syntax};
use crate::recognising::opening::Opening;

/// The types that answer in a name's place, and those that only keep the zone.
const ACTIONS: [&str; 6] = ["CNAME", "A", "AAAA", "TXT", "MX", "DNAME"];
const UPKEEP: [&str; 8] = ["SOA", "NS", "RRSIG", "NSEC", "NSEC3", "NSEC3PARAM", "DNSKEY", "ZONEMD"];
/// These rules are for who asks, or for the servers that a name has.
const OTHER_TRIGGERS: [&str; 3] = [".rpz-client-ip", ".rpz-nsdname", ".rpz-nsip"];

pub(crate) fn fits(opening: &Opening<'_>) -> bool {
    let after = |line: &str, kind: &str, test: fn(&str) -> bool| {
        let mut words = line.split_whitespace().skip_while(|word| !word.eq_ignore_ascii_case(kind));
        words.nth(1).is_some_and(test)
    };
    let is_policy = |target: &str| matches!(target, "." | "*.") || target.starts_with("rpz-");
    let has_start = opening.lines.iter().take(20).any(|line| after(line, "SOA", |_| true));
    let share = if has_start { 1 } else { 50 };
    opening.mostly(share, |line| after(line, "CNAME", is_policy))
        || (has_start && opening.extension() == "rpz")
        || (has_start && opening.mostly(50, |line| after(line, "CNAME", |_| true)))
}

/// Names are in small letters, with no final dot.
#[derive(Default)]
pub(super) struct Zone {
    /// What a name with no final dot is relative to.
    origin: String,
    /// The zone's own name, which every name in it ends with.
    apex: Option<String>,
    is_in_parentheses: bool,
}

impl Syntax for Zone {
    fn read(&mut self, line: &str) -> Option<Line> {
        let line = line.split(';').next()?;
        let was_inside = self.is_in_parentheses;
        if let Some(last) =
            line.split('"').step_by(2).flat_map(|part| part.matches(['(', ')'])).last()
        {
            self.is_in_parentheses = last == "(";
        }
        let words = Vec::from_iter(line.split_whitespace());
        let Some((&first, rest)) = words.split_first().filter(|_| !was_inside) else {
            return Some(Line::Setting);
        };
        if first.eq_ignore_ascii_case("$ORIGIN") {
            self.origin =
                Some(self.whole_name(rest.first()?)).filter(|name| name.len() <= NAME_BYTES)?;
            // A zone that began as `@` is named only now.
            if self.apex.as_deref() == Some("") && rest[0].ends_with('.') {
                self.apex = Some(self.origin.clone());
            }
            return Some(Line::Setting);
        }
        // A line with no name is about that of the line before.
        let is_nameless = line.starts_with([' ', '\t']) && data(&words).is_some();
        if is_nameless || first.eq_ignore_ascii_case("$TTL") {
            return Some(Line::Setting);
        }
        let (name, data) = (self.whole_name(first), data(rest)?);
        if data[0].eq_ignore_ascii_case("SOA") && name.len() <= NAME_BYTES {
            self.apex.get_or_insert_with(|| name.clone());
        }
        let apex = self.apex.as_ref().unwrap_or(&self.origin);
        if name == *apex || is_among(data[0], &UPKEEP) {
            return Some(Line::Setting);
        }
        let name = name.strip_suffix(&format!(".{apex}")).unwrap_or(&name);
        let is_exception = data.get(1).is_some_and(|to| to.eq_ignore_ascii_case("rpz-passthru."));
        let rule = |host: &str, scope| Rule::new(host, scope, is_exception, &data.join(" "));
        Some(match name.strip_suffix(".rpz-ip") {
            Some(reversed) => Line::Rules(vec![rule(&network(reversed)?, Scope::Network)]),
            None if name == "*" || OTHER_TRIGGERS.iter().any(|end| name.ends_with(end)) => {
                Line::Unheld
            }
            None => Line::Rules(vec![rule(name, Scope::OnlyHost)]),
        })
    }
}

impl Zone {
    fn whole_name(&self, name: &str) -> String {
        let name = name.to_ascii_lowercase();
        match name.strip_suffix('.') {
            Some(whole) => whole.to_owned(),
            None if name == "@" => self.origin.clone(),
            None if self.origin.is_empty() => name,
            None => format!("{name}.{}", self.origin),
        }
    }
}

/// The type and what follows it, after any time to live and class.
fn data<'a>(words: &'a [&'a str]) -> Option<&'a [&'a str]> {
    let is_time =
        |word: &str| word.starts_with(|c: char| c.is_ascii_digit()) && !word.contains('.');
    let start = words.iter().position(|word| !is_time(word) && !word.eq_ignore_ascii_case("IN"))?;
    (is_among(words[start], &ACTIONS) || is_among(words[start], &UPKEEP)).then(|| &words[start..])
}

fn is_among(word: &str, types: &[&str]) -> bool {
    types.iter().any(|one| one.eq_ignore_ascii_case(word))
}

/// From the length and then the address backwards, in which `zz` stands for `::`.
fn network(reversed: &str) -> Option<String> {
    let (length, address) = reversed.split_once('.')?;
    let parts = Vec::from_iter(address.rsplit('.'));
    if let Ok(address) = parts.join(".").parse::<Ipv4Addr>() {
        return Some(format!("{address}/{length}"));
    }
    let address = parts.join(":").replace(":zz:", "::").replace("zz", ":");
    Some(format!("{}/{length}", address.parse::<Ipv6Addr>().ok()?))
}
