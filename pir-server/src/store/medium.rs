//! Where a store keeps things: in a folder, or in a cluster's object storage.
//!
//! All methods but `standing` and `is_whole` may block, and what they change is durable once they
//! return.

use std::fmt::Debug;
use std::ops::Range;

use msvc_core::Backend;
use pir_protocol::internal::AccessList;
use pir_protocol::{FileError, Id, Refusal, TableName, Version};

use super::register::Register;
use super::seat::SeatFile;
use super::tally::Tally;
use super::upload::{Part, Pieces};
use crate::scan::{Answers, Queries};

/// A whole segment, and the bytes that it takes with its manifests.
pub(crate) struct Segment {
    pub(crate) file: SeatFile,
    pub(crate) shares: Box<dyn Shares>,
    pub(crate) bytes: u64,
}

/// Makes an upload into a version of its table.
pub(crate) type Install<'a> = Box<dyn FnOnce() -> Result<Segment, Refusal> + 'a>;

/// What a server may do, given that another may have taken its medium over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(not(feature = "cluster"), expect(dead_code, reason = "a folder has a lock"))]
pub(crate) enum Standing {
    Nothing,
    Read,
    Change,
}

pub(crate) trait Medium: Debug + Send + Sync {
    fn standing(&self) -> Standing;

    /// The room that is left, where there is a limit that can be told.
    fn free_bytes(&self) -> Option<u64> {
        None
    }

    fn save_access(&self, list: &AccessList) -> Result<(), Refusal>;

    fn save_register(&self, register: &Register) -> Result<(), Refusal>;

    /// One that was never saved is empty, and one that is damaged is `None`.
    fn load_tally(&self, part: usize) -> Result<Option<Tally>, Refusal>;

    fn save_tally(&self, part: usize, tally: &Tally) -> Result<(), Refusal>;

    /// Keeps one part, after those before it. The last one gives the way to install them all.
    fn write<'a>(
        &'a self,
        table: &'a TableName,
        version: Version,
        part: &Part,
        pieces: Pieces,
    ) -> Result<Option<Install<'a>>, Refusal>;

    fn remove_uploads(
        &self,
        table: &TableName,
        chosen: &dyn Fn(Version) -> bool,
    ) -> Result<(), Refusal>;

    /// Removes the uploads that have stood still for [`ABANDONED`](super::upload::ABANDONED).
    fn sweep_uploads(&self);

    fn set_current(&self, table: &TableName, version: Option<Version>) -> Result<(), Refusal>;

    /// With `leave_mark`, it is found as discarded when the medium is next opened.
    fn erase_version(
        &self,
        table: &TableName,
        version: Version,
        leave_mark: bool,
    ) -> Result<(), Refusal>;

    fn erase_table(&self, table: &TableName) -> Result<(), Refusal>;
}

/// One segment's shares and manifests.
pub(crate) trait Shares: Debug + Send + Sync {
    /// Whether nothing is known to be missing.
    fn is_whole(&self) -> bool;

    /// As [`Scan::answer`](crate::scan::Scan::answer).
    fn compute(&self, requests: &[&Queries], backend: Backend) -> Result<Vec<Answers>, FileError>;

    /// Columns of the share that has this position among the seat's.
    fn read(&self, position: usize, columns: Range<usize>) -> Result<Vec<u8>, Refusal>;

    /// How many pieces of about one size the shares are read back in.
    fn pages(&self) -> u64;

    /// Reads one back, and tells whether it is as it was written, if that can be told now.
    fn is_sound(&self, page: u64) -> Option<bool>;

    /// Whether the last word of [`mark`](Self::mark), also in an earlier run, was of damage.
    fn is_marked(&self) -> bool {
        false
    }

    fn mark(&self, _is_damaged: bool) {}

    fn manifest_len(&self, reader: Id) -> Result<u64, Refusal>;

    fn manifest(&self, reader: Id) -> Result<Vec<u8>, Refusal>;

    /// Gives the length of the one that it replaces.
    fn put_manifest(&self, reader: Id, sealed: &[u8]) -> Result<u64, Refusal>;
}
