//! The clock and the tasks that connections run on: Tokio's, or a browser's.

use std::time::Duration;

#[cfg(target_family = "wasm")]
pub use browser::{Instant, Runtime, sleep, spawn};
#[cfg(not(target_family = "wasm"))]
pub use {quinn::TokioRuntime as Runtime, std::time::Instant, tokio::spawn, tokio::time::sleep};

/// The result of `work`, unless `wait` passes first.
pub async fn within<T>(wait: Duration, work: impl Future<Output = T>) -> Option<T> {
    tokio::select! {
        biased;
        result = work => Some(result),
        () = async { sleep(wait).await } => None,
    }
}

/// A page has one thread, so `SendWrapper`, which checks that, never panics there.
#[cfg(target_family = "wasm")]
mod browser {
    use std::pin::Pin;
    use std::task::{Context, Poll, ready};
    use std::time::Duration;

    use gloo_timers::future::TimeoutFuture;
    use quinn::AsyncTimer;
    use send_wrapper::SendWrapper;
    pub use wasm_bindgen_futures::spawn_local as spawn;
    pub use web_time::Instant;

    /// A browser takes any wait past 2³¹ ms for none.
    const LONGEST_WAIT: Duration = Duration::from_secs(3600);

    /// Completes once `wait` has passed.
    pub fn sleep(wait: Duration) -> impl Future<Output = ()> + Send {
        let mut timer = Timer { end: Instant::now().checked_add(wait), set: None };
        std::future::poll_fn(move |context| Pin::new(&mut timer).poll(context))
    }

    /// What QUIC runs on.
    #[derive(Debug)]
    pub struct Runtime;

    impl quinn::Runtime for Runtime {
        fn new_timer(&self, end: Instant) -> Pin<Box<dyn AsyncTimer>> {
            Box::pin(Timer { end: Some(end), set: None })
        }

        fn spawn(&self, task: Pin<Box<dyn Future<Output = ()> + Send>>) {
            spawn(task);
        }
    }

    #[derive(Debug)]
    struct Timer {
        /// `None` is never.
        end: Option<Instant>,
        set: Option<SendWrapper<TimeoutFuture>>,
    }

    impl AsyncTimer for Timer {
        fn reset(mut self: Pin<&mut Self>, end: Instant) {
            *self = Self { end: Some(end), set: None };
        }

        fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
            let Some(end) = self.end else { return Poll::Pending };
            loop {
                let left = end.saturating_duration_since(Instant::now()).min(LONGEST_WAIT);
                if left.is_zero() {
                    return Poll::Ready(());
                }
                let set = || SendWrapper::new(TimeoutFuture::new(left.as_millis() as u32 + 1));
                ready!(Pin::new(self.set.get_or_insert_with(set)).poll(context));
                self.set = None;
            }
        }
    }
}
