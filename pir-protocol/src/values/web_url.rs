//! The address of a server's tunnel.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::InvalidValue;

const LONGEST: usize = 256;

/// `wss://HOST[:PORT][/PATH]`, where a TLS proxy passes WebSockets on to a server's TCP port.
/// With `ws://` there is no TLS around the server's own.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "&str")]
pub struct WebUrl(Arc<str>);

impl WebUrl {
    /// Its text, which is plain ASCII.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether it has TLS, its host without brackets, and its port.
    #[doc(hidden)]
    pub fn parts(&self) -> (bool, &str, u16) {
        split(&self.0).expect("it was checked when it was made")
    }
}

fn split(url: &str) -> Option<(bool, &str, u16)> {
    let (has_tls, rest) = match url.split_once("://")? {
        ("wss", rest) => (true, rest),
        ("ws", rest) => (false, rest),
        _ => return None,
    };
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let (host, port) = match authority.rsplit_once(':').filter(|_| !authority.ends_with(']')) {
        Some((host, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => {
            (host, port.parse().ok().filter(|&port| port > 0)?)
        }
        Some(_) => return None,
        None => (authority, if has_tls { 443 } else { 80 }),
    };
    let is_made_of = |text: &str, marks: &str| {
        text.chars().all(|c| c.is_ascii_alphanumeric() || marks.contains(c))
    };
    let host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(inside) => inside.parse::<std::net::Ipv6Addr>().is_ok().then_some(inside)?,
        None => (!host.is_empty() && is_made_of(host, "-._")).then_some(host)?,
    };
    (url.len() <= LONGEST && is_made_of(path, "-._~/%")).then_some((has_tls, host, port))
}

impl TryFrom<&str> for WebUrl {
    type Error = InvalidValue;

    fn try_from(text: &str) -> Result<Self, InvalidValue> {
        split(text).map(|_| Self(text.into())).ok_or(InvalidValue::WebUrl)
    }
}

impl FromStr for WebUrl {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        text.trim().try_into()
    }
}

impl fmt::Display for WebUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_plain_websocket_address_passes() {
        assert_eq!(split("wss://a.example.com/pir"), Some((true, "a.example.com", 443)));
        assert_eq!(split("ws://[::1]"), Some((false, "::1", 80)));
        assert_eq!(split("wss://[::1]:8443/"), Some((true, "::1", 8443)));
        let bad =
            "https://a wss:// wss://u:p@a wss://a:0 wss://a:+1 wss://a/?q wss://::1 wss://a/\r\n";
        for text in bad.split(' ').chain([&format!("wss://a/{}", "p".repeat(LONGEST))[..]]) {
            assert_eq!(split(text), None, "{text:?}");
        }
    }
}
