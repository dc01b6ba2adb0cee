//! dnsmasq: `address=/ads.example/0.0.0.0`, for a domain and all below it.

use super::{Line, NAME_BYTES, Rule, Scope, Syntax};
use crate::recognising::opening::Opening;

/// The options that take domains between slashes.
const OPTIONS: [&str; 5] = ["address", "server", "local", "ipset", "nftset"];

pub(crate) fn fits(opening: &Opening<'_>) -> bool {
    opening.mostly(50, |line| matches!(Dnsmasq.read(line), Some(Line::Rules(_))))
}

pub(super) struct Dnsmasq;

impl Syntax for Dnsmasq {
    fn read(&mut self, line: &str) -> Option<Line> {
        let line = line.split(" #").next()?.split("\t#").next()?.trim();
        let (option, value) = line.split_once('=').unwrap_or((line, ""));
        let (option, value) = (option.trim(), value.trim());
        if !OPTIONS.contains(&option) || (option == "server" && !value.starts_with('/')) {
            let is_option = option.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
            return is_option.then_some(Line::Setting);
        }
        let (names, target) = value.strip_prefix('/')?.rsplit_once('/')?;
        if target.len() > NAME_BYTES {
            return None;
        }
        if names.split('/').any(|name| name.is_empty() || name == "#") {
            return Some(Line::Unheld);
        }
        // Such a name goes to the usual servers, whatever is said of those above it.
        let is_exception = target == "#" && option != "address";
        let action = format!("{option} {target}");
        let rule = |name| Rule::new(name, Scope::HostAndBelow, is_exception, action.trim_end());
        Some(Line::Rules(names.split('/').map(rule).collect()))
    }
}
