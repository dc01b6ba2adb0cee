//! Who may read a table besides its granted readers, and how a member proves to be one.

use std::collections::BTreeSet;
use std::fmt;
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
    /// The first second since 1970 at which it no longer holds.
    pub expires: Option<u64>,
    signature: Signature,
}

impl Invitation {
    /// One for `reader`.
    pub fn new(
        owner: &Signer,
        reader: Id,
        tables: BTreeSet<TableName>,
        expires: Option<u64>,
    ) -> Self {
        let terms = codec::encode(&(reader, &tables, expires));
        Self { tables, expires, signature: owner.sign(Purpose::Invitation, &terms) }
    }

    /// Whether `owner` made it for `reader`.
    pub fn is_from(&self, owner: Id, reader: Id) -> bool {
        let terms = codec::encode(&(reader, &self.tables, self.expires));
        self.signature.is_by(owner, Purpose::Invitation, &terms)
    }
}
