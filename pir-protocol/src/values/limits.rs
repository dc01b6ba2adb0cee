//! Limits that are part of the protocol. A server's own settings come on top of these.

use std::ops::RangeInclusive;
use std::time::Duration;

/// The longest message to or from a reader, without its raw body.
pub const READER_MESSAGE_BYTES: usize = 1 << 10;
/// The longest message to or from the owner, without its raw body.
pub const OWNER_MESSAGE_BYTES: usize = 16 << 20;
/// The most keys in one request that has a query for each.
pub const QUERIES: usize = 128;
/// The most keys in a request that has buckets. Its answer may take [`VECTOR_BYTES`].
pub(crate) const BUCKET_KEYS: usize = 4096;
/// The most columns of a segment that is asked so, which bounds the lists of them at about 64 MiB.
pub const BUCKET_COLUMNS: usize = 1 << 21;
/// The columns in a group of hints. Narrower groups would save a server little, and wider ones would
/// make a set-up too long.
pub(crate) const HINT_WIDTHS: RangeInclusive<usize> = 4..=4096;
/// The most groups of a segment, which bounds a list at 128 KiB.
pub(crate) const HINT_GROUPS: usize = 1 << 16;
/// The most hints, refills or lists that one request may ask of a segment.
pub(crate) const SUMS: usize = 1024;
/// The most blinded elements in one request, which take a core about a tenth of a second.
pub const ELEMENTS: usize = 1024;
/// The most that a request of several queries and its answer, or of several columns, may take.
pub const BATCH_BYTES: usize = 8 << 20;
/// How much of a share a broken link can cost, and what a cluster keeps in one object.
pub(crate) const PART_BYTES: usize = 8 << 20;
/// The longest column, and the longest input vector.
pub const VECTOR_BYTES: usize = 32 << 20;
/// The largest share.
pub const SHARE_BYTES: u64 = 1 << 43;
/// The longest sealed manifest.
pub const MANIFEST_BYTES: usize = 128 << 20;
/// The most segments in a version.
pub const SEGMENTS: usize = 16;
/// The most tables on a server.
pub const TABLES: usize = 4096;
/// The most readers at one time.
pub const READERS: usize = 1024;
/// The most readers ever revoked.
pub const REVOKED: usize = 1 << 17;
/// The most that the registers on one server may take, which is twice the largest.
pub const REGISTER_BYTES: usize = 32 << 20;
/// The most registers on one server. There are several only while homes write at one time.
pub const REGISTERS: usize = 16;
/// The most tables that one grant may list.
pub const GRANTED_TABLES: usize = 128;
/// The longest invitation, which names at most that many tables.
pub const INVITATION_BYTES: usize = 9 << 10;
/// The most requests open at once on a connection.
pub const STREAMS: u32 = 32;
/// Bytes a second over all of a client's connections, below which its transfers run out of time.
pub const SLOWEST_UPLINK: u32 = 4 << 10;
/// The same for one connection, which may have only a small part of its client's link.
pub const SLOWEST_LINE: u32 = 512;
/// The longest time-out that a client may have.
pub const LONGEST_SILENCE: Duration = Duration::from_secs(3600);
