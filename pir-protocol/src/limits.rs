//! Limits that are part of the protocol. A server's own settings come on top of these.

use std::time::Duration;

/// The longest message to or from a reader, without its raw body.
pub const READER_MESSAGE_BYTES: usize = 1 << 10;
/// The longest message to or from the owner, without its raw body.
pub const OWNER_MESSAGE_BYTES: usize = 16 << 20;
/// The most queries, and so keys, in one request.
pub const QUERIES: usize = 128;
/// The most that a request of several queries and its answer, or of several columns, may take.
pub const BATCH_BYTES: usize = 8 << 20;
/// The longest column, and the longest input vector.
pub const VECTOR_BYTES: usize = 32 << 20;
/// The largest share.
pub const SHARE_BYTES: u64 = 1 << 38;
/// The longest sealed manifest.
pub const MANIFEST_BYTES: usize = 128 << 20;
/// The most tables on a server.
pub const TABLES: usize = 4096;
/// The most readers at one time.
pub const READERS: usize = 1024;
/// The most readers ever revoked.
pub const REVOKED: usize = 1 << 17;
/// The most tables that one grant may list.
pub const GRANTED_TABLES: usize = 128;
/// The most requests open at once on a connection.
pub const STREAMS: u32 = 32;
/// A transfer that stays below this many bytes a second runs out of time.
pub const SLOWEST_BYTES_PER_SECOND: u32 = 64 << 10;
/// A connection on which nothing arrives for this long, not even a keep-alive, is dead.
pub const IDLE: Duration = Duration::from_secs(7);
