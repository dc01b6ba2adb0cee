//! IP addresses and networks, each of which covers the addresses inside it.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::depth::{Cuts, Ladder};
use super::{KeyKind, Mismatch, SPELLED, Sample};

pub(super) const KIND: KeyKind = KeyKind {
    name: "network",
    spelling: Some(|key| Network::parse(key).map(|network| network.to_string().into())),
    has_ranges: true,
    // No network's code starts with this byte, so what is no network covers none.
    cover: Some(|key| {
        Network::parse(&String::from_utf8_lossy(key)).map_or(vec![0xff], Network::code)
    }),
    cuts,
    resembles,
    hint: ("networks", "192.0.2.7 would find 192.0.2.0/24"),
    ..SPELLED
};

/// Those of the network that `code` starts with.
pub(super) fn cuts(code: &[u8]) -> Cuts {
    let (ladder, bits) = match code {
        [32, bits @ ..] => (Ladder::V4Bits, bits),
        [128, bits @ ..] => (Ladder::V6Bits, bits),
        _ => return Cuts::default(),
    };
    Cuts::default().with(ladder, 1..=1 + bits.iter().take_while(|&&bit| bit <= 1).count())
}

/// A list of plain addresses does well enough with exact keys.
fn resembles(sample: &Sample, _column: &str) -> bool {
    let is_network = |key: &str| Network::parse(key).is_ok() || range(key).is_some();
    let is_respelled = |key: &str| is_network(key) && key.parse::<IpAddr>().is_err();
    sample.is_mostly(is_network) && (sample.has_slash || sample.count(is_respelled) > 0)
}

/// An IP address as lists write it. Any port is dropped, and numbers padded with zeros are decimal.
pub fn address(text: &str) -> Option<IpAddr> {
    if let Ok(address) = text.parse() {
        return Some(address);
    }
    let host = without_port(text);
    if let Some(inside) = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        return inside.parse().ok().map(IpAddr::V6);
    }
    let byte = |part: &str| (part.len() <= 3 && is_number(part)).then(|| part.parse().ok())?;
    let (mut parts, mut bytes) = (host.split('.'), [0u8; 4]);
    for place in &mut bytes {
        *place = byte(parts.next()?)?;
    }
    parts.next().is_none().then(|| bytes.into())
}

pub(super) fn without_port(text: &str) -> &str {
    let is_port = |port: &str| is_number(port) && port.parse::<u16>().is_ok();
    text.rsplit_once(':').filter(|(_, port)| is_port(port)).map_or(text, |(host, _)| host)
}

fn is_number(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The key of the range between two cells, which may give its ends as integers.
pub fn range_between(first: &str, last: &str) -> String {
    let integer = |cell: &str| is_number(cell).then(|| cell.parse::<u128>().ok())?;
    let Some(ends) = integer(first).zip(integer(last)) else { return format!("{first}-{last}") };
    match (u32::try_from(ends.0), u32::try_from(ends.1)) {
        (Ok(first), Ok(last)) => format!("{}-{}", Ipv4Addr::from(first), Ipv4Addr::from(last)),
        _ => format!("{}-{}", Ipv6Addr::from(ends.0), Ipv6Addr::from(ends.1)),
    }
}

/// The fewest networks that make up `first-last`, if the key is two addresses with a dash between.
pub(super) fn range(key: &str) -> Option<Result<Vec<Network>, Mismatch>> {
    let (first, last) = key.split_once(['-', '–'])?;
    let (mut next, last, width) = match (address(first.trim())?, address(last.trim())?) {
        (IpAddr::V4(a), IpAddr::V4(b)) if a <= b => (a.to_bits().into(), b.to_bits().into(), 32),
        (IpAddr::V6(a), IpAddr::V6(b)) if a <= b => (a.to_bits(), b.to_bits(), 128),
        _ => return Some(Err(Mismatch("is a range that runs backwards, or from IPv4 to IPv6"))),
    };
    let mut networks = Vec::new();
    loop {
        let room = (last - next).checked_add(1).map_or(128, u128::ilog2);
        let free = next.trailing_zeros().min(room);
        networks.push(Network::new(next << (128 - width), width - free, width));
        match next | !u128::MAX.unbounded_shl(free) {
            end if end < last => next = end + 1,
            _ => return Some(Ok(networks)),
        }
    }
}

/// The first `len` of an address's `width` bits, which stand highest in `bits`.
#[derive(Clone, Copy)]
pub(super) struct Network {
    bits: u128,
    len: u32,
    width: u32,
}

impl Network {
    pub(super) fn parse(key: &str) -> Result<Self, Mismatch> {
        const NO_NETWORK: Mismatch =
            Mismatch("is not an address or a network, such as 192.0.2.7 or 2001:db8::/32");
        let (host, len) = key.split_once('/').map_or((key, None), |(a, len)| (a, Some(len)));
        let (bits, width) = match address(host).ok_or(NO_NETWORK)? {
            IpAddr::V4(address) => (u128::from(address.to_bits()) << 96, 32),
            IpAddr::V6(address) => (address.to_bits(), 128),
        };
        let len = len.map_or(Some(width), |len| is_number(len).then(|| len.parse().ok())?);
        Ok(Self::new(bits, len.filter(|&len| len <= width).ok_or(NO_NETWORK)?, width))
    }

    fn new(bits: u128, len: u32, width: u32) -> Self {
        let bits = bits & !u128::MAX.unbounded_shr(len);
        // A dual-stack socket shows an IPv4 peer so. The whole range stays IPv6, since lists of
        // bogus addresses have it, and do not mean all of IPv4.
        if len > 96 && bits >> 32 == 0xffff {
            return Self { bits: bits << 96, len: len - 96, width: 32 };
        }
        Self { bits, len, width }
    }

    /// Its width, and then a byte for each bit.
    pub(super) fn code(self) -> Vec<u8> {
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
