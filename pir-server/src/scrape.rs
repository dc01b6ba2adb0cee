//! The listener for metrics and probes.

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use hyper::header::CONTENT_TYPE;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use crate::exposition::Exposition;

const SCRAPES: usize = 8;
const SCRAPE_PATIENCE: Duration = Duration::from_secs(5);
const REQUEST_BYTES: usize = 16 << 10;
/// hyper formats the date for every connection, and panics at one that HTTP cannot write.
const LAST_DATE: Duration = Duration::from_secs(253_402_300_800);

/// Answers `/ready` and `/readyz` with a status, and other paths with the page. It never ends.
pub(crate) async fn serve(listener: Option<&TcpListener>, page: impl Fn() -> Page) {
    let Some(listener) = listener else { return std::future::pending().await };
    let scrapes = Arc::new(Semaphore::new(SCRAPES));
    while let Ok(permit) = scrapes.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of file descriptors, most likely: do not spin.
            tokio::time::sleep(SCRAPE_PATIENCE).await;
            continue;
        };
        if !UNIX_EPOCH.elapsed().is_ok_and(|since| since < LAST_DATE) {
            tracing::error!("cannot serve metrics, since the clock is before 1970 or after 9999");
            continue;
        }
        let scrape = tokio::time::timeout(SCRAPE_PATIENCE, answer(stream, page()));
        tokio::spawn(async move { drop((scrape.await, permit)) });
    }
}

async fn answer(stream: TcpStream, page: Page) -> hyper::Result<()> {
    let respond = |request: Request<_>| {
        let (status, text) = match request.uri().path().starts_with("/ready") {
            true if page.is_ready => (StatusCode::OK, ""),
            true => (StatusCode::SERVICE_UNAVAILABLE, ""),
            false => (StatusCode::OK, page.metrics.text()),
        };
        let response =
            Response::builder().status(status).header(CONTENT_TYPE, Exposition::CONTENT_TYPE);
        std::future::ready(response.body(text.to_owned()))
    };
    let mut http = http1::Builder::new();
    http.keep_alive(false).half_close(true).max_buf_size(REQUEST_BYTES);
    http.serve_connection(TokioIo::new(stream), service_fn(respond)).await
}

pub(crate) struct Page {
    pub(crate) metrics: Exposition,
    pub(crate) is_ready: bool,
}
