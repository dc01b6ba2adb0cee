//! Where a server is, and which key it must prove.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Id, InvalidValue, WebUrl};

/// `HOST:PORT`, where the host is a DNS name, an IPv4 address, or an IPv6 address in brackets.
///
/// In a server's address it may also have the server's web URL, which is neither shown nor encoded.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "(&str, u16)")]
pub struct HostPort(String, u16, #[serde(skip)] Option<WebUrl>);

impl HostPort {
    /// The host, without brackets.
    pub fn host(&self) -> &str {
        &self.0
    }

    /// The port, which is the same for UDP and TCP.
    pub fn port(&self) -> u16 {
        self.1
    }

    /// The same host with another port.
    pub fn with_port(&self, port: u16) -> Self {
        Self(self.0.clone(), port, self.2.clone())
    }

    /// The host and the port, whatever the web URL.
    #[doc(hidden)]
    pub fn place(&self) -> (&str, u16) {
        (&self.0, self.1)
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
        Ok(Self(host.to_owned(), port, None))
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
        let Self(host, port, _) = self;
        let (open, close) = if host.contains(':') { ("[", "]") } else { ("", "") };
        f.pad(&format!("{open}{host}{close}:{port}"))
    }
}

/// `SERVER_ID@HOST:PORT[,WEB_URL]`: the line that a server prints once it is ready.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ServerAddress {
    /// The key that the server must prove.
    pub id: Id,
    /// Where it listens.
    pub at: HostPort,
}

impl ServerAddress {
    /// Where its operator's TLS proxy takes the tunnel, if there is one.
    pub fn web_url(&self) -> Option<&WebUrl> {
        self.at.2.as_ref()
    }

    /// The same server, with this web URL or with none.
    pub fn with_web_url(mut self, url: Option<WebUrl>) -> Self {
        self.at.2 = url;
        self
    }
}

impl FromStr for ServerAddress {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let (id, at) = text.split_once('@').ok_or(InvalidValue::ServerAddress)?;
        let (at, url) = at.split_once(',').map_or((at, None), |(at, url)| (at, Some(url)));
        Ok(Self { id: id.parse()?, at: at.parse()? }.with_web_url(url.map(str::parse).transpose()?))
    }
}

impl fmt::Display for ServerAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.id, self.at)?;
        self.web_url().map_or(Ok(()), |url| write!(f, ",{url}"))
    }
}

/// The web URL of each server of a list, or nothing if none has one. It is stored after all else,
/// since an address in format 1 has no room for it.
#[derive(Default, Serialize, Deserialize)]
pub struct WebUrls(Vec<Option<WebUrl>>);

impl WebUrls {
    /// Those of `servers`.
    pub fn of<'a>(servers: impl IntoIterator<Item = &'a ServerAddress>) -> Self {
        let urls = Vec::from_iter(servers.into_iter().map(|server| server.at.2.clone()));
        if urls.iter().any(Option::is_some) { Self(urls) } else { Self::default() }
    }

    /// Whether no server has one.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Gives them back to the same servers.
    pub fn restore<'a>(self, servers: impl IntoIterator<Item = &'a mut ServerAddress>) {
        servers.into_iter().zip(self.0).for_each(|(server, url)| server.at.2 = url);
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
