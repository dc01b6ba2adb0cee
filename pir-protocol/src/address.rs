//! Where a server is, and which key it must prove.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Id, InvalidValue};

/// `HOST:PORT`, where the host is a DNS name, an IPv4 address, or an IPv6 address in brackets.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "(&str, u16)")]
pub struct HostPort(String, u16);

impl HostPort {
    /// The host, without brackets.
    pub fn host(&self) -> &str {
        &self.0
    }

    /// The UDP port.
    pub fn port(&self) -> u16 {
        self.1
    }

    /// The same host with another port.
    pub fn with_port(&self, port: u16) -> Self {
        Self(self.0.clone(), port)
    }

    /// Whether the host is `0.0.0.0` or `::`, on which one can listen but to which nobody can connect.
    pub fn is_wildcard(&self) -> bool {
        self.0.parse::<IpAddr>().is_ok_and(|ip| ip.is_unspecified())
    }
}

impl TryFrom<(&str, u16)> for HostPort {
    type Error = InvalidValue;

    fn try_from((host, port): (&str, u16)) -> Result<Self, InvalidValue> {
        let in_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        let is_name = (1..=253).contains(&host.len()) && host.chars().all(in_name);
        if !is_name && host.parse::<Ipv6Addr>().is_err() {
            return Err(InvalidValue::HostPort);
        }
        Ok(Self(host.to_owned(), port))
    }
}

impl FromStr for HostPort {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let (host, port) = text.trim().rsplit_once(':').ok_or(InvalidValue::HostPort)?;
        let bracketed = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
        if bracketed.is_some() != host.contains(':') {
            return Err(InvalidValue::HostPort);
        }
        (bracketed.unwrap_or(host), port.parse().map_err(|_| InvalidValue::HostPort)?).try_into()
    }
}

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(host, port) = self;
        let (open, close) = if host.contains(':') { ("[", "]") } else { ("", "") };
        f.pad(&format!("{open}{host}{close}:{port}"))
    }
}

/// `SERVER_ID@HOST:PORT`: the line that a server prints once it is ready.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ServerAddress {
    /// The key that the server must prove.
    pub id: Id,
    /// Where it listens.
    pub at: HostPort,
}

impl FromStr for ServerAddress {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let (id, at) = text.split_once('@').ok_or(InvalidValue::ServerAddress)?;
        Ok(Self { id: id.parse()?, at: at.parse()? })
    }
}

impl fmt::Display for ServerAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.id, self.at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_both_families_read_back_as_written() {
        for text in ["db.example.com:4433", "192.0.2.7:1", "[2001:db8::1]:65535", "localhost:0"] {
            assert_eq!(text.parse::<HostPort>().unwrap().to_string(), text);
        }
        for text in ["host", ":1", "::1:4433", "[host]:1", "a:65536", "a b:1", "a\x1b:1", "a:"] {
            assert_eq!(text.parse::<HostPort>(), Err(InvalidValue::HostPort), "{text:?}");
        }
    }
}
