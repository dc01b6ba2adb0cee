//! Limits on what may be stored, and on how it is seated.

/// As many as the largest scheme has.
pub const SEATS: usize = 9;
/// The most servers in one seat.
pub const REPLICAS: usize = 8;
/// The most that all records of one key may take, as they share a column.
pub const KEY_BYTES: u64 = 16 << 20;
/// The same for the hashes of passwords that share five digits, when they are loaded.
pub const GROUP_BYTES: u64 = 1 << 20;
/// The most that all records of a table may take.
pub const TABLE_BYTES: u64 = 2 << 40;
/// The most entries in a matrix: a share of 1 GiB.
pub const ENTRIES: usize = 1 << 25;
/// Every integer of this many digits is below q/2.
pub(crate) const DIGITS: i64 = 76;
/// The most terms in a polynomial.
pub const TERMS: u64 = 1 << 24;
/// The most variables in a polynomial.
pub const VARIABLES: usize = 1 << 13;
/// The most entries of an encrypted table that a reader may have to ask for, to look one key up.
pub const CANDIDATES: usize = 128;
/// The entries of all products of one batch, which are held until the last is verified.
pub const RESULTS: usize = 1 << 24;
