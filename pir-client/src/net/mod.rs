//! Talking to servers: a [`Link`] to each, a [`Session`] for each party, a [`Call`] for each job.

mod call;
mod exchange;
mod link;
mod proof;
mod query;
mod session;

pub(crate) use call::Call;
pub(crate) use exchange::Exchange;
pub(crate) use link::Link;
pub(crate) use session::{Floor, Session};

/// Starts disk or CPU work off the async threads, at once.
pub(crate) fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = T> {
    let task = tokio::task::spawn_blocking(work);
    async {
        match task.await.map_err(|error| error.try_into_panic()) {
            Ok(result) => result,
            Err(Ok(panic)) => std::panic::resume_unwind(panic),
            // The runtime is shutting down, and is about to drop this task too.
            Err(Err(_)) => std::future::pending().await,
        }
    }
}
