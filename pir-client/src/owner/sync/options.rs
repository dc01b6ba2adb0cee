//! The options of a sync, which may repeat those of its table but not contradict them.

use pir_datasets::internal::find_column;
use pir_protocol::TableName;
use pir_reader::internal::Outline;
use pir_reader::internal::table::Layout;

use crate::{FieldKind, Scheme, TableOptions, Usage};

/// What the user has given. Whatever is left at its default is taken from the table.
#[derive(Clone)]
pub struct SyncOptions {
    /// Its `field` counts only for a first load.
    pub table: TableOptions,
    /// The field, if one was named.
    pub field: Option<FieldKind>,
    /// The same for the scheme.
    pub scheme: Option<Scheme>,
    /// Only counts what would change.
    pub is_dry_run: bool,
}

impl SyncOptions {
    pub(super) fn check(
        &self,
        table: &TableName,
        outline: &Outline,
        layout: &Layout,
    ) -> Result<(), Usage> {
        let (key, several) = (&self.table.key, layout.keys.several.clone().unwrap_or_default());
        let column =
            |given: &str| find_column(given, &layout.names).map(|at| layout.names[at].clone());
        let name = |given: &String| {
            let joined = || given.split('+').map(column).collect::<Result<Vec<_>, _>>();
            column(given)
                .or_else(|_| joined().map(|parts| parts.join("+")))
                .unwrap_or(given.clone())
        };
        let differ = |given: &[String], own: &[String]| {
            !given.is_empty() && !given.iter().map(name).eq(own.iter().map(name))
        };
        let range_end = several.range_end.as_ref().or(layout.key.first()).cloned();
        let kind_option = match key.matching {
            Some(kind) if kind.option().starts_with("--passwords") => "--passwords",
            _ => "--match",
        };
        let conflicts = [
            ("--key", differ(&key.columns, &layout.key)),
            ("--by-row", key.by_row && !layout.key.is_empty()),
            (kind_option, is_other(key.matching.map(Some), layout.matching)),
            (
                "--ignore-case",
                key.ignore_case && layout.kind().takes_any_text && !layout.ignore_case,
            ),
            ("--also-key", differ(&key.also, &several.also)),
            ("--split", is_other(key.split.map(Some), several.split)),
            ("--range-end", differ(key.range_end.as_slice(), range_end.as_slice())),
            ("--audience", is_other(self.table.audience, outline.audience())),
            ("--short-queries", self.table.short_queries && !layout.short_queries),
            ("--encrypt-records", self.table.encrypt_records && layout.encryption.is_none()),
            ("--allow-lag", self.table.allow_lag && !layout.allows_lag),
            ("--quota", is_other(self.table.quota.map(Some), layout.quota())),
            ("--field", is_other(self.field, outline.geometry.field())),
            ("--scheme", is_other(self.scheme, outline.geometry.scheme())),
        ];
        match conflicts.into_iter().find(|&(_, conflicts)| conflicts) {
            Some((option, _)) => Err(Usage::OtherOption { table: table.clone(), option }),
            None => Ok(()),
        }
    }
}

fn is_other<T: PartialEq>(given: Option<T>, own: T) -> bool {
    given.is_some_and(|given| given != own)
}
