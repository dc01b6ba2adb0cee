//! IP addresses and networks, each of which covers the addresses inside it.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{KeyKind, Mismatch};

pub(super) const KIND: KeyKind = KeyKind {
    name: "network",
    spelling: Some(|key| Network::parse(key).map(|network| network.to_string().into())),
    takes_any_text: false,
    // No network's code starts with this byte, so what is no network covers none.
    cover: Some(|key| {
        Network::parse(&String::from_utf8_lossy(key)).map_or(vec![0xff], Network::code)
    }),
    resembles: |sample, _| sample.has_slash && sample.is_mostly(|key| Network::parse(key).is_ok()),
    hint: ("networks", "192.0.2.7 would find 192.0.2.0/24"),
};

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
