//! Keys that are empty or lack a part, and so cannot have been checked.
//!
//! The library and a plain `pir get` call them absent, as the first release did. Where each key has
//! a result of its own, they are errors.

use pir_client::Usage;
use pir_reader::Notice;
use pir_reader::internal::Answer;
use pir_reader::internal::table::Typed;

/// What `key` lacks, if anything.
pub(crate) fn gap(typed: Typed, key: &str, answer: &Result<Answer, Usage>) -> Option<String> {
    let is_empty = typed == Typed::Keys && key.split(',').all(|part| part.trim().is_empty());
    match answer {
        Ok(Answer { hits, .. }) if !hits.is_empty() => None,
        _ if is_empty => Some("the key is empty".to_owned()),
        Ok(Answer { doubt: Some(Notice::PartialKey(columns)), .. }) => {
            Some(format!("the key lacks a part; join these with commas: {}", columns.join(",")))
        }
        _ => None,
    }
}
