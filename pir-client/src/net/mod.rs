//! Talking to servers: a [`Link`] to each, a [`Session`] for each party, a [`Call`] for each job.

mod call;
mod link;
mod query;
mod session;

pub(crate) use call::Call;
pub(crate) use link::{Link, response};
pub(crate) use session::Session;

/// Runs disk or CPU work off the async threads.
pub(crate) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop this task too.
        Err(Err(_)) => std::future::pending().await,
    }
}
