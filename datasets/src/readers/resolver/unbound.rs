//! Unbound: `local-zone:` for a domain and all below it, and `local-data:` for one name.

use super::{Line, Rule, Scope, Syntax};
use crate::recognising::opening::Opening;

/// The types of zone under which a name is resolved as usual.
const TRANSPARENT: [&str; 4] =
    ["transparent", "typetransparent", "always_transparent", "nodefault"];

pub(crate) fn fits(opening: &Opening<'_>) -> bool {
    opening.mostly(50, |line| matches!(Unbound.read(line), Some(Line::Rules(_))))
}

pub(super) struct Unbound;

impl Syntax for Unbound {
    fn read(&mut self, line: &str) -> Option<Line> {
        let line = line.split('#').next()?.trim();
        let line = line.strip_prefix("server:").unwrap_or(line).trim();
        if line.is_empty() {
            return Some(Line::Setting);
        }
        let (option, value) = line.split_once(':')?;
        let mut words = value.split(['"', '\'', ' ', '\t']).filter(|word| !word.is_empty());
        let scope = match option {
            "local-zone" => Scope::HostAndBelow,
            "local-data" => Scope::OnlyHost,
            _ => {
                let is_option = option.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
                return (is_option && !value.starts_with("//")).then_some(Line::Setting);
            }
        };
        let (name, action) = (words.next()?, Vec::from_iter(words).join(" "));
        Some(match name {
            "." => Line::Unheld,
            _ => {
                Line::Rules(vec![Rule::new(name, scope, TRANSPARENT.contains(&&*action), &action)])
            }
        })
    }
}
