//! The metrics as a page in Prometheus's text format, and the listener that serves it.

use std::fmt::{Display, Write};
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use crate::metrics::Counts;

const SCRAPES: usize = 8;
const SCRAPE_PATIENCE: Duration = Duration::from_secs(5);
const REQUEST_BYTES: u64 = 16 << 10;

/// Answers `/ready` with a status, for a probe, and any other path with the page. It never ends.
pub(crate) async fn serve(listener: Option<&TcpListener>, page: impl Fn() -> Page) {
    let Some(listener) = listener else { return std::future::pending().await };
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

async fn answer(mut stream: TcpStream, page: Page) -> std::io::Result<()> {
    let mut request = BufReader::new((&mut stream).take(REQUEST_BYTES)).lines();
    let (status, page) = match request.next_line().await?.unwrap_or_default().split(' ').nth(1) {
        Some("/ready") if page.is_ready => ("200 OK", String::new()),
        Some("/ready") => ("503 Service Unavailable", String::new()),
        _ => ("200 OK", page.text),
    };
    while request.next_line().await?.is_some_and(|line| !line.is_empty()) {}
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n{page}",
        page.len()
    );
    stream.write_all(response.as_bytes()).await?;
    stream.shutdown().await
}

/// Writing to a `String` cannot fail. Labels are reasons and table names, which need no escapes.
pub(crate) struct Page {
    text: String,
    is_ready: bool,
}

impl Page {
    pub(crate) fn new(is_ready: bool, counts: &Counts) -> Self {
        let mut page = Self { text: String::new(), is_ready };
        page.single("queries_total", "Queries computed.", counts.queries);
        page.single("passes_total", "Passes over a share.", counts.passes);
        page.single(
            "compute_seconds_total",
            "Time spent in passes.",
            counts.computing.as_secs_f64(),
        );
        page.single("failed_handshakes_total", "Handshakes that failed.", counts.failed_handshakes);
        page
    }

    pub(crate) fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.describe(name, help);
        let _ = writeln!(self.text, "pir_{name} {value}");
    }

    pub(crate) fn labelled(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        values: impl IntoIterator<Item = (impl Display, impl Display)>,
    ) {
        self.describe(name, help);
        for (labelled, value) in values {
            let _ = writeln!(self.text, "pir_{name}{{{label}=\"{labelled}\"}} {value}");
        }
    }

    fn describe(&mut self, name: &str, help: &str) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.text, "# HELP pir_{name} {help}\n# TYPE pir_{name} {kind}");
    }
}
