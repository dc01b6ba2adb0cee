//! The metrics as a page in Prometheus's text format, and the listener that serves it.

use std::fmt::{Display, Write};
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use crate::Honest;

const SCRAPES: usize = 8;
const SCRAPE_PATIENCE: Duration = Duration::from_secs(5);
const REQUEST_BYTES: u64 = 16 << 10;

/// Answers every HTTP request with `page`, whatever its path.
pub(crate) async fn serve(listener: &TcpListener, page: impl Fn() -> String) {
    let scrapes = Arc::new(Semaphore::new(SCRAPES));
    while let Ok(permit) = scrapes.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of file descriptors, most likely: do not spin.
            tokio::time::sleep(SCRAPE_PATIENCE).await;
            continue;
        };
        let scrape = tokio::time::timeout(SCRAPE_PATIENCE, answer(stream, page()));
        tokio::spawn(async move { drop((scrape.await, permit)) });
    }
}

async fn answer(mut stream: TcpStream, page: String) -> std::io::Result<()> {
    let mut request = BufReader::new((&mut stream).take(REQUEST_BYTES)).lines();
    while request.next_line().await?.is_some_and(|line| !line.is_empty()) {}
    let response = format!(
        "HTTP/1.1 200 OK\r\nContent-Type: text/plain; version=0.0.4\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n{page}",
        page.len()
    );
    stream.write_all(response.as_bytes()).await?;
    stream.shutdown().await
}

pub(crate) fn page(server: &Honest, connections: usize) -> String {
    let counts = server.metrics.counts();
    let mut page = Page(String::new());
    page.single("queries_total", "Queries computed.", counts.queries);
    page.single("passes_total", "Passes over a share.", counts.passes);
    page.single("compute_seconds_total", "Time spent in passes.", counts.computing.as_secs_f64());
    page.single("failed_handshakes_total", "Handshakes that failed.", counts.failed_handshakes);
    page.single("connections", "Open, authenticated connections.", connections);
    page.single("queued_bytes", "Queries and answers in progress.", server.queued_bytes());
    page.single("stored_bytes", "Shares and manifests on disk.", server.store.stored_bytes());
    page.single("readers", "Readers admitted.", server.access.readers().len());
    page.labelled("refusals_total", "Refusals.", "reason", counts.refusals);
    let tables = server.store.report();
    let versions = tables.iter().filter_map(|(name, table)| Some((name, table.current?)));
    page.labelled("table_version", "The published version.", "table", versions);
    let damaged = tables.iter().map(|(name, table)| (name, u8::from(table.damaged)));
    page.labelled("table_damaged", "1 if a share is missing or cut short.", "table", damaged);
    page.0
}

/// Writing to a `String` cannot fail. Labels are reasons and table names, which need no escapes.
struct Page(String);

impl Page {
    fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.describe(name, help);
        let _ = writeln!(self.0, "pir_{name} {value}");
    }

    fn labelled(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        values: impl IntoIterator<Item = (impl Display, impl Display)>,
    ) {
        self.describe(name, help);
        for (labelled, value) in values {
            let _ = writeln!(self.0, "pir_{name}{{{label}=\"{labelled}\"}} {value}");
        }
    }

    fn describe(&mut self, name: &str, help: &str) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.0, "# HELP pir_{name} {help}\n# TYPE pir_{name} {kind}");
    }
}
