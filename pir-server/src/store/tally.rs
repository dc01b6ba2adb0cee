//! One day's counts of evaluated elements, for one part of all credentials, as a medium keeps them.

use std::collections::BTreeMap;

use pir_protocol::internal::stored::Stored;
use pir_protocol::{Id, TableName};
use serde::{Deserialize, Serialize};

/// The file or object `tally/PART`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tally {
    /// In days since 1970.
    pub(crate) day: u64,
    /// Whether the day's earlier counts were damaged, so that every quota must count as used up.
    pub(crate) is_lost: bool,
    /// No less than has been answered under a quota.
    pub(crate) counts: BTreeMap<(Id, TableName), u64>,
}

impl Stored for Tally {
    const KIND: &str = "tally";
    const FORMAT: u32 = 3;
}
