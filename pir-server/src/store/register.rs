//! The second record of who may read, by which a server notices that the first has gone back.

use std::collections::BTreeMap;

use pir_protocol::internal::stored::Stored;
use pir_protocol::internal::{AccessList, Tag};
use serde::{Deserialize, Serialize};

/// The file or object `register`. It is written after the access list, so it is never ahead of that.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Register {
    pub(crate) list: AccessList,
    /// What the owner's homes tell each other. The server cannot open it.
    pub(crate) sealed: BTreeMap<Tag, Vec<u8>>,
}

impl Stored for Register {
    const KIND: &str = "register";
    const FORMAT: u32 = 3;
}

/// Who may read, as far as a medium could tell when it was opened.
#[derive(Debug)]
pub(crate) struct Recovered {
    /// All that is left of the two records.
    pub(crate) register: Register,
    /// Whether a revocation may be missing from it.
    pub(crate) is_shut: bool,
}

impl Recovered {
    /// `None` is a record that was lost. One that was never written is empty.
    pub(crate) fn of(list: Option<AccessList>, register: Option<Register>) -> Self {
        let is_whole =
            list.as_ref().zip(register.as_ref()).is_some_and(|(a, b)| a.includes(&b.list));
        let mut register = register.unwrap_or_default();
        register.list.merge(list.unwrap_or_default());
        if !is_whole {
            tracing::error!(
                "the list of readers is missing, damaged or older than it was, so none is let in; \
                 the owner's next command, such as `pir status`, mends it"
            );
        }
        Self { register, is_shut: !is_whole }
    }
}
