//! Who may read a table besides its granted readers, and how a member proves to be one.

use std::collections::BTreeSet;
use std::fmt;
use std::num::NonZeroU64;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::values::codec;
use crate::values::signature::{Purpose, Signature, Signer};
use crate::{Id, InvalidValue, TableName};

/// Who may read a table. Granted readers always may.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Audience {
    /// Nobody else.
    #[default]
    Granted,
    /// Any number of invited readers. The servers still cannot read it.
    Members,
    /// Anyone, the servers included. What is looked up stays hidden.
    Public,
}

impl FromStr for Audience {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let mut all = [Self::Granted, Self::Members, Self::Public].into_iter();
        all.find(|audience| audience.to_string() == text).ok_or(InvalidValue::Audience)
    }
}

impl fmt::Display for Audience {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["granted", "members", "public"][*self as usize])
    }
}

/// The owner's word that one key may read these tables. It is of no use with any other key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Invitation {
    /// The tables, which count only while their audience is members.
    pub tables: BTreeSet<TableName>,
    bounds: Bounds,
    signature: Signature,
}

/// The first two have the bytes of an optional expiry, as format 2 has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Bounds {
    None,
    Expiry(u64),
    Quota(NonZeroU64, Option<u64>),
}

impl Invitation {
    /// One for `reader`.
    pub fn new(
        owner: &Signer,
        reader: Id,
        tables: BTreeSet<TableName>,
        expires: Option<u64>,
        quota: Option<NonZeroU64>,
    ) -> Self {
        let bounds = match quota {
            Some(quota) => Bounds::Quota(quota, expires),
            None => expires.map_or(Bounds::None, Bounds::Expiry),
        };
        let terms = codec::encode(&(reader, &tables, bounds));
        Self { tables, bounds, signature: owner.sign(Purpose::Invitation, &terms) }
    }

    /// The first second since 1970 at which it no longer holds.
    pub fn expires(&self) -> Option<u64> {
        match self.bounds {
            Bounds::None => None,
            Bounds::Expiry(end) => Some(end),
            Bounds::Quota(_, end) => end,
        }
    }

    /// As that of a [`Grant`](crate::internal::Grant).
    pub fn quota(&self) -> Option<NonZeroU64> {
        if let Bounds::Quota(quota, _) = self.bounds { Some(quota) } else { None }
    }

    /// Whether `owner` made it for `reader`.
    pub fn is_from(&self, owner: Id, reader: Id) -> bool {
        let terms = codec::encode(&(reader, &self.tables, self.bounds));
        self.signature.is_by(owner, Purpose::Invitation, &terms)
    }
}
