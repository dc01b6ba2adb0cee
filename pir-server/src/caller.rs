//! Who is at the other end of a connection, and on whose account its requests go.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::{Duration, UNIX_EPOCH};

use pir_protocol::internal::Invitation;
use pir_protocol::{Audience, Id, Refusal, TableName};

/// Whom a limit is for. Members and strangers are guests: no grant names them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Party {
    Owner,
    Granted(Id),
    Member(Id),
    /// Anyone can make keys, so strangers are told apart by their network.
    Stranger(Network),
}

/// What one machine is likely to have to itself: an IPv4 address, or an IPv6 /64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Network(IpAddr);

#[derive(Debug)]
pub(crate) struct Caller {
    pub(crate) party: Party,
    /// A member's, whose signature has been checked.
    pub(crate) invitation: Option<Invitation>,
    /// Whether its release knows to wait when it is told that it is queued.
    pub(crate) can_wait: bool,
}

impl Party {
    pub(crate) fn is_guest(self) -> bool {
        matches!(self, Self::Member(_) | Self::Stranger(_))
    }

    /// All members share one turn at the scan, and all strangers another. So however many they
    /// are, they delay a granted reader by at most two full passes.
    pub(crate) fn turn(self) -> Self {
        match self {
            Self::Member(_) => Self::Member(Id::AUDIENCE),
            Self::Stranger(_) => Self::Stranger(Network(Ipv4Addr::UNSPECIFIED.into())),
            named => named,
        }
    }
}

impl Network {
    pub(crate) fn of(address: IpAddr) -> Self {
        Self(match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        })
    }
}

impl Caller {
    pub(crate) fn new(party: Party, invitation: Option<Invitation>) -> Self {
        Self { party, invitation, can_wait: false }
    }

    /// Strangers at one address share their limits through no fault of their own. So one whose
    /// request will fit later is told to wait for that, in place of `refusal`.
    pub(crate) fn queued_or(&self, refusal: Refusal) -> Refusal {
        let is_stranger = matches!(self.party, Party::Stranger(_));
        if is_stranger && self.can_wait { Refusal::Queued } else { refusal }
    }

    /// Whether a segment of `table` that has this audience is open to it, if any grant covers it.
    pub(crate) fn is_in(&self, audience: Audience, table: &TableName) -> bool {
        let is_invited = self.invitation.as_ref().is_some_and(|own| own.tables.contains(table));
        !self.party.is_guest()
            || audience == Audience::Public
            || (audience == Audience::Members && is_invited)
    }

    /// Until its invitation expires, by this machine's clock.
    pub(crate) fn time_left(&self) -> Duration {
        let expires = self.invitation.as_ref().and_then(Invitation::expires);
        let now = UNIX_EPOCH.elapsed().unwrap_or(Duration::MAX);
        expires.map_or(Duration::MAX, |end| Duration::from_secs(end).saturating_sub(now))
    }
}
