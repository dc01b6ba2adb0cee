//! The messages. A variant's position is its tag on the wire, so new ones go at the end.
//!
//! A client takes a response that it cannot decode for a lie, so a new response may only answer
//! a new request. A message may gain last fields that an old peer can safely pass over.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::num::NonZeroU64;
use std::time::{Duration, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use crate::wire::access::{AccessList, Tag};
use crate::wire::batch::Form;
use crate::{Audience, Geometry, Id, TableName};

/// Rises with each load of a name, not always by one.
///
/// It is the time of the load in microseconds since 1970, so that no copy of a home gives it out
/// again. Tables that an earlier release loaded count from 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Version(pub u64);

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What a client asks. Those after `Drop` need `pir/2`, and those after `SharedKey` need `pir/3`.
///
/// A version is a segment of its own, which may rest on an earlier version. Its number names both.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Request {
    /// Which version is current? Answered by [`Response::Current`].
    Current {
        /// The table.
        table: TableName,
    },
    /// The caller's manifest of the current version. Answered by [`Response::Manifest`].
    Manifest {
        /// The table.
        table: TableName,
    },
    /// Compute. The body is each query's input shares. Answered by [`Response::Answer`].
    Query {
        /// The table.
        table: TableName,
        /// Any version that the server holds, published or not.
        version: Version,
        /// How many queries.
        count: usize,
    },
    /// What does the server hold? Answered by [`Response::Status`].
    Status,
    /// Merges a list into the server's own.
    Admit(AccessList),
    /// Stores a seat's shares. The body is, for each block of columns, that block of each share.
    Stage {
        /// The table.
        table: TableName,
        /// Newer than any that the server holds.
        version: Version,
        /// The scheme, field and shape.
        geometry: Geometry,
        /// The server's seat, from 0.
        seat: usize,
        /// Columns in each block but the last.
        block: usize,
    },
    /// Stores the manifests in the body, end to end, and then makes the version current.
    Publish {
        /// The table.
        table: TableName,
        /// A staged version, or the current one.
        version: Version,
        /// Whom each manifest is for, and its length.
        manifests: Vec<(Id, usize)>,
    },
    /// Columns of a share. Answered by [`Response::Share`].
    ReadShare {
        /// The table.
        table: TableName,
        /// Any version that the server holds.
        version: Version,
        /// u, from 0.
        share: usize,
        /// The first column.
        first: usize,
        /// How many columns.
        count: usize,
    },
    /// Removes a version unless it is published. It is refused for one that is pledged.
    Discard {
        /// The table.
        table: TableName,
        /// The version.
        version: Version,
    },
    /// Removes every version of a table, unless one after `up_to` is published or pledged.
    Drop {
        /// The table.
        table: TableName,
        /// The newest version that the owner means.
        up_to: Version,
    },
    /// The caller's manifest of a version that a later one rests on. Answered by
    /// [`Response::Manifest`].
    ManifestOf {
        /// The table.
        table: TableName,
        /// Any version that the server holds.
        version: Version,
    },
    /// As `Query`, on several segments or in another form. The body, and that of the answer, is each segment's in turn.
    QuerySegments {
        /// The table.
        table: TableName,
        /// Any version that the server holds, published or not.
        version: Version,
        /// How many of its segments, from the newest down.
        segments: usize,
        /// For how many keys.
        count: usize,
        /// How each segment is asked.
        form: Form,
    },
    /// As `Stage`, for some columns. Parts come in order, and one may come again.
    StagePart {
        /// The table.
        table: TableName,
        /// Newer than any that the server holds.
        version: Version,
        /// The whole segment's scheme, field and shape.
        geometry: Geometry,
        /// The server's seat, from 0.
        seat: usize,
        /// The version that it rests on.
        below: Option<Version>,
        /// Who may query it, for as long as it exists.
        audience: Audience,
        /// Columns in each block but the last.
        block: usize,
        /// The first column.
        first: usize,
        /// How many columns.
        count: usize,
    },
    /// The first request of a reader whom no grant names. The body is its invitation, or nothing
    /// if it asks only for public tables. It gets no response, so the next need not wait. The
    /// server closes the connection if the invitation is no good.
    Guest,
    /// The audience's manifest of a version, with their shared verification key in it. Answered by
    /// [`Response::Manifest`].
    SharedKey {
        /// The table.
        table: TableName,
        /// Any version that the server holds.
        version: Version,
    },
    /// What does the server keep for the owner's homes? Answered by [`Response::Register`].
    Register {
        /// A register that the caller has, and that need not be sent.
        known: Tag,
        /// The same for an access list.
        known_list: Tag,
    },
    /// As `Admit`, and keeps the register in the body, which only the owner can open.
    KeepRegister {
        /// The access list.
        list: AccessList,
        /// What the owner calls the register.
        tag: Tag,
        /// The registers that it has taken in. Any other stays beside it.
        replaces: Vec<Tag>,
    },
    /// Promises that a staged version is the next to be published. The body is what another of the
    /// owner's homes needs to finish it. A version counts as made once all its servers have pledged.
    Pledge {
        /// The table.
        table: TableName,
        /// The staged version.
        version: Version,
        /// What it follows. The server refuses unless this is current and nothing else is pledged.
        after: Option<Version>,
    },
    /// The body of a pledge. Answered by [`Response::Manifest`].
    PledgeOf {
        /// The table.
        table: TableName,
        /// The pledged version.
        version: Version,
    },
    /// Removes a version unless it is published, even if it is pledged.
    Abort {
        /// The table.
        table: TableName,
        /// The version.
        version: Version,
    },
    /// Keeps the body, which is the seat's share of the key of encrypted records, with a segment that
    /// rests on none.
    KeepKeyShare {
        /// The table.
        table: TableName,
        /// The staged version.
        version: Version,
        /// What a credential with no quota of its own may have evaluated in a day.
        quota: Option<NonZeroU64>,
    },
    /// Evaluates the blinded elements in the body. Answered by [`Response::Answer`], whose body is
    /// the evaluated elements and a proof.
    Evaluate {
        /// The table.
        table: TableName,
        /// Any version that the server holds. Its oldest segment has the share.
        version: Version,
        /// How many elements.
        count: usize,
        /// How many more the call will need. It is refused unless the quota has room for all.
        more: u64,
        /// Has it refused, at no cost to the quota, if a later version is current.
        if_current: bool,
    },
    /// What has each credential had evaluated today? Answered by [`Response::Usage`].
    Usage,
    /// As `QuerySegments`, with a form and a count for each segment. It is only for granted readers
    /// and the owner.
    QueryEach {
        /// The table.
        table: TableName,
        /// Any version that the server holds, published or not.
        version: Version,
        /// From the newest segment down. One whose count is 0 is not asked.
        segments: Vec<(Form, usize)>,
    },
}

impl Request {
    /// The table, if this is a request that readers may make.
    pub fn table_to_read(&self) -> Option<&TableName> {
        match self {
            Self::Current { table }
            | Self::Manifest { table }
            | Self::ManifestOf { table, .. }
            | Self::SharedKey { table, .. }
            | Self::Query { table, .. }
            | Self::Evaluate { table, .. }
            | Self::QueryEach { table, .. }
            | Self::QuerySegments { table, .. } => Some(table),
            _ => None,
        }
    }
}

/// What a server replies.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Response {
    /// Nothing was done.
    Refused(Refusal),
    /// The change is on disk.
    Done,
    /// The newest published version.
    Current(Version),
    /// The body is a sealed manifest of this version.
    Manifest(Version),
    /// The body is each query's products, end to end.
    Answer {
        /// The newest published version, so that a stale reader finds out.
        current: Option<Version>,
    },
    /// The body is the columns asked for.
    Share,
    /// What the server holds.
    Status(Report),
    /// The body is the registers, end to end.
    Register(RegisterReport),
    /// The body is an encoded list of [`Use`].
    Usage,
}

/// Why a server did nothing. There is no free text, so a server cannot write to a terminal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The request does not decode, or its lengths or values do not fit the table.
    #[error("it could not understand the request; it may be an older release")]
    Malformed,
    /// The caller may not do that.
    #[error("this credential does not allow it; ask the owner for a wider grant")]
    Forbidden,
    /// No version of the table is published there.
    #[error("it does not hold the table")]
    NoSuchTable,
    /// The version is not there, or is too old to stage or publish.
    #[error("it is at version {current} of the table")]
    OtherVersion {
        /// The version that it has instead.
        current: Version,
    },
    /// The version has no manifest for the caller.
    #[error("it has no manifest for this reader")]
    NoManifest,
    /// The request is past one of the protocol's limits.
    #[error("the request is past a limit on keys, bytes, tables or readers")]
    TooLarge,
    /// Too much work is queued, in all or for the caller.
    #[error("it has too much work queued; try again later")]
    Busy,
    /// The caller has used up its rate.
    #[error("this reader is past its rate of queries; slow down, or raise its --max-rate")]
    RateLimited,
    /// Storing it would pass the server's limit.
    #[error("it would pass its --max-stored; drop a table or raise the limit")]
    Full,
    /// A write failed.
    #[error("it could not write to its disk; see its log")]
    WriteFailed,
    /// A stored file is missing, cut short or unreadable.
    #[error("its copy of the table is damaged")]
    Damaged,
    /// Others at the caller's address are ahead of it, and the same request will get its turn.
    /// It needs `pir/3`.
    #[error(
        "too many others at this address are asking; try later, or raise its --max-stranger-rate"
    )]
    Queued,
    /// Another change of the table has come first, or this one is pledged and cannot be discarded.
    #[error("another copy of this home has changed the table meanwhile; run this command again")]
    Contested,
    /// The call would take the credential past its quota for the table.
    #[error("{}", over_quota(*.until, *.left))]
    OverQuota {
        /// When the count starts again, in seconds since 1970.
        until: u64,
        /// How much of the quota is left until then.
        left: u64,
    },
    /// A reason that a later release has added. No server sends this one, and new ones go before it.
    #[error("it gave a reason that this release does not know; upgrade this program")]
    #[serde(other)]
    Unknown,
}

fn over_quota(until: u64, left: u64) -> String {
    // The end of the year 9999, after which a time cannot be written.
    let until = UNIX_EPOCH + Duration::from_secs(until.min(253_402_300_799));
    let until = humantime::format_rfc3339_seconds(until);
    match left {
        0 => format!("this credential has used up its daily quota, until {until}"),
        _ => format!(
            "this would pass the credential's daily quota, which has {left} left until {until}"
        ),
    }
}

/// A credential, a table, and how many elements a server has evaluated for them today.
pub type Use = (Id, TableName, u64);

/// A server's own account of itself, which nothing vouches for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// Shares and manifests of all versions.
    pub stored_bytes: u64,
    /// The readers that it admits, and the revision of each one's grant.
    pub readers: BTreeMap<Id, u64>,
    /// The tables that it holds.
    pub tables: BTreeMap<TableName, TableReport>,
}

/// One table in a [`Report`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TableReport {
    /// The newest published version.
    pub current: Option<Version>,
    /// Every version held: old, current and staged.
    pub versions: BTreeSet<Version>,
    /// Whether a file of the current version is missing or has the wrong length.
    pub damaged: bool,
}

/// What a server keeps for the owner's homes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegisterReport {
    /// Whether it has lost some of its access list, and so lets in only the owner and strangers.
    pub is_shut: bool,
    /// Its access list, unless that is the known one.
    pub list: Option<AccessList>,
    /// Each register, and its length in the body, which is 0 for the known one.
    pub registers: BTreeMap<Tag, usize>,
    /// The versions that are pledged and not yet published.
    pub pledges: BTreeMap<TableName, Version>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_release_may_add_fields_and_reasons() {
        let decode = crate::values::codec::decode_start::<Response>;
        assert_eq!(decode(&[2, 7, 1, 2, 3]), Some(Response::Current(Version(7))));
        assert_eq!(decode(&[0, 40, 1, 2, 3]), Some(Response::Refused(Refusal::Unknown)));
        assert_eq!(decode(&[40]), None);
    }
}
