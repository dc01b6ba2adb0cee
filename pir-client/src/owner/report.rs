//! Asking servers what they hold. Nothing vouches for their answers.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use pir_protocol::internal::{Report, Request, Response};
use pir_protocol::{LinkError, TableName};
use pir_reader::Fault;
use pir_reader::internal::Link;

pub(super) async fn report(link: &Link) -> Result<Report, Fault> {
    match link.ask(&Request::Status, &[], Duration::ZERO).await? {
        (Response::Status(report), _)
            if report.tables.len() <= pir_protocol::internal::limits::TABLES =>
        {
            Ok(report)
        }
        _ => Err(LinkError::Malformed.into()),
    }
}

/// The tables that any of `links` says it holds, and how many say so.
pub(super) async fn held_tables(links: &[Arc<Link>]) -> BTreeMap<TableName, usize> {
    let reports = join_all(links.iter().map(|link| report(link))).await;
    let mut held = BTreeMap::new();
    for table in reports.into_iter().flatten().flat_map(|report| report.tables.into_keys()) {
        *held.entry(table).or_default() += 1;
    }
    held
}
