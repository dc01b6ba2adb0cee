//! A server's page of metrics.

use crate::Limits;
use crate::exposition::Exposition;
use crate::handler::Handler;

pub(crate) fn metrics(server: &Handler, limits: Limits, connections: usize) -> Exposition {
    let counts = server.metrics.counts();
    let mut page = counts.exposition();
    page.histogram("answer_seconds", "From a query's last byte to its answer.", &counts.latency);
    let help = "Elements evaluated for encrypted tables.";
    page.single("evaluations_total", help, counts.evaluations);
    page.labelled("refusals_total", "Refusals.", "reason", counts.refusals);
    page.single("connections", "Open, authenticated connections.", connections);
    page.single("queued_bytes", "Queries and answers in progress.", server.queued_bytes());
    page.single("readers", "Readers admitted.", server.access.readers().len());

    page.single("stored_bytes", "Shares and manifests on disk.", server.store.stored_bytes());
    page.single("max_stored_bytes", "The limit on those.", limits.stored_bytes);
    if let Some(free) = server.store.medium.free_bytes() {
        page.single("disk_free_bytes", "Room on the folder's disk.", free);
    }
    page.single("scrubs_total", "Times that all shares were read back.", counts.scrubs);
    page.single("scrubbed_bytes_total", "Bytes read back and found sound.", counts.scrubbed_bytes);

    let tables = server.store.report();
    let versions = tables.iter().filter_map(|(name, table)| Some((name, table.current?)));
    page.labelled("table_version", "The published version.", "table", versions);
    let damaged = tables.iter().map(|(name, table)| (name, u8::from(table.damaged)));
    let help = "1 if a share is missing, cut short or fails its checksum.";
    page.labelled("table_damaged", help, "table", damaged);
    page
}
