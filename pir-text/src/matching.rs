//! Keys that cover other keys: domains, networks and prefixes.

use std::borrow::Cow;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use idna::uts46::{AsciiDenyList, DnsLength, Hyphens, Uts46};
use serde::{Deserialize, Serialize};

/// The longest stored prefix, in bytes.
const PREFIX_BYTES: usize = 1024;

/// What it means for a stored key to cover a key that is looked up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Match {
    /// `example.com` covers itself and `a.b.example.com`.
    Domain,
    /// `192.0.2.0/24` covers `192.0.2.7`, and likewise in IPv6.
    Network,
    /// `4470` covers `4470001234`.
    Prefix,
}

/// Why a key is not of the kind that its table matches. It completes a sentence about the key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mismatch(&'static str);

impl Match {
    /// The one spelling of a key, which is already trimmed. Stored tables depend on it.
    ///
    /// ```
    /// use pir_text::Match;
    /// assert_eq!(Match::Domain.spell("BÜCHER.example.").unwrap(), "xn--bcher-kva.example");
    /// assert_eq!(Match::Network.spell("2001:DB8:0::7/32").unwrap(), "2001:db8::/32");
    /// ```
    ///
    /// # Errors
    /// If it cannot be stored in such a table.
    #[doc(hidden)]
    pub fn spell(self, key: &str) -> Result<Cow<'_, str>, Mismatch> {
        match self {
            _ if key.is_empty() => Err(Mismatch("is empty")),
            Self::Domain => domain(key),
            Self::Network => Network::parse(key).map(|network| network.to_string().into()),
            Self::Prefix if key.len() > PREFIX_BYTES => Err(Mismatch("is longer than 1,024 bytes")),
            Self::Prefix => Ok(key.into()),
        }
    }

    /// The code of a key as [`spell`](Self::spell) gave it. One key covers another just if its
    /// code is a prefix of the other's.
    #[doc(hidden)]
    pub fn code(self, key: &[u8]) -> Vec<u8> {
        match self {
            Self::Domain => {
                let mut code = Vec::with_capacity(key.len() + 1);
                for label in key.rsplit(|&byte| byte == b'.') {
                    code.extend_from_slice(label);
                    code.push(0);
                }
                code
            }
            // No network's code starts with this byte, so what is no network covers none.
            Self::Network => {
                Network::parse(&String::from_utf8_lossy(key)).map_or(vec![0xff], Network::code)
            }
            Self::Prefix => key.to_vec(),
        }
    }
}

fn domain(key: &str) -> Result<Cow<'_, str>, Mismatch> {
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

/// The first `len` of an address's `width` bits, which stand highest in `bits`.
#[derive(Clone, Copy)]
struct Network {
    bits: u128,
    len: u32,
    width: u32,
}

impl Network {
    fn parse(key: &str) -> Result<Self, Mismatch> {
        const NO_NETWORK: Mismatch =
            Mismatch("is not an address or a network, such as 192.0.2.7 or 2001:db8::/32");
        let (address, len) = key.split_once('/').map_or((key, None), |(a, len)| (a, Some(len)));
        let (bits, width) = match address.parse().map_err(|_| NO_NETWORK)? {
            IpAddr::V4(address) => (u128::from(address.to_bits()) << 96, 32),
            IpAddr::V6(address) => (address.to_bits(), 128),
        };
        let is_number = |len: &&str| len.bytes().all(|byte| byte.is_ascii_digit());
        let len = len.map_or(Some(width), |len| Some(len).filter(is_number)?.parse().ok());
        let len = len.filter(|&len| len <= width).ok_or(NO_NETWORK)?;
        let bits = bits & !u128::MAX.unbounded_shr(len);
        // A dual-stack socket shows an IPv4 peer so. The whole range stays IPv6, since lists of
        // bogus addresses have it, and do not mean all of IPv4.
        if len > 96 && bits >> 32 == 0xffff {
            return Ok(Self { bits: bits << 96, len: len - 96, width: 32 });
        }
        Ok(Self { bits, len, width })
    }

    /// Its width, and then a byte for each bit.
    fn code(self) -> Vec<u8> {
        let bits = (0..self.len).map(|place| (self.bits >> (127 - place)) as u8 & 1);
        std::iter::once(self.width as u8).chain(bits).collect()
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.width {
            32 => write!(f, "{}", Ipv4Addr::from_bits((self.bits >> 96) as u32))?,
            _ => write!(f, "{}", Ipv6Addr::from_bits(self.bits))?,
        }
        if self.len < self.width { write!(f, "/{}", self.len) } else { Ok(()) }
    }
}

impl FromStr for Match {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let mut all = [Self::Domain, Self::Network, Self::Prefix].into_iter();
        all.find(|one| one.to_string() == text).ok_or("expected domain, network or prefix")
    }
}

impl fmt::Display for Match {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["domain", "network", "prefix"][*self as usize])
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
    use super::Match::*;

    #[test]
    fn spellings_of_one_key_agree_and_other_text_is_refused() {
        let same = [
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
            assert_eq!(matching.spell(typed).unwrap(), spelled);
            assert_eq!(matching.spell(spelled).unwrap(), spelled);
        }
        let long = "a".repeat(64);
        for key in ["", ".", "a..b", "a.b..", "*.a", ".a", "a b", "a\0b", "a/b", "1.2.3.4", &long] {
            assert!(Domain.spell(key).is_err(), "{key:?}");
        }
        for key in ["a.b", "1.2.3", "01.2.3.4", "1.2.3.4/", "1.2.3.4/33", "::/+1", "::1%eth0"] {
            assert!(Network.spell(key).is_err(), "{key:?}");
        }
    }
}
