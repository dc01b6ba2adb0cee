//! Wraps the server library, so that a test can see its requests and change its replies.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use pir_protocol::Refusal;
use pir_protocol::internal::Request;
use pir_server::internal::{Call, Handler, Reply, Service};

/// A point in the handling of a request.
pub(crate) enum Step<'a> {
    /// It has arrived, and nothing is done yet.
    Before(&'a Request),
    /// It is done. This is the body of a query or an evaluation, and the body of the reply to come.
    After(&'a Request, &'a [u8], &'a mut Vec<u8>),
}

/// A counter, and how far it must rise.
type Hold = (Arc<AtomicUsize>, usize);
type Gate = (&'static str, Sender<Request>, Receiver<()>);
type Hook = Box<dyn FnMut(Step<'_>) + Send>;

/// What a wrapped server does besides its honest work. Clones direct the same server.
#[derive(Clone, Default)]
pub(crate) struct Script {
    hook: Arc<Mutex<Option<Hook>>>,
    stalls: Arc<Mutex<bool>>,
    hold: Arc<Mutex<Option<Hold>>>,
    gate: Arc<Mutex<Option<Gate>>>,
}

impl Script {
    /// Replaces the hook. It may block, and then holds up its request.
    pub(crate) fn on(&self, hook: impl FnMut(Step<'_>) + Send + 'static) {
        *self.hook.lock() = Some(Box::new(hook));
    }

    /// Calls `forge` with the body of each query, and the true answer to change.
    pub(crate) fn on_answer(&self, mut forge: impl FnMut(&[u8], &mut Vec<u8>) + Send + 'static) {
        self.on(move |step| {
            if let Step::After(
                Request::Query { .. } | Request::QuerySegments { .. } | Request::QueryEach { .. },
                query,
                answer,
            ) = step
            {
                forge(query, answer);
            }
        });
    }

    pub(crate) fn be_honest(&self) {
        *self.hook.lock() = None;
    }

    /// From now on it takes queries and never answers them.
    pub(crate) fn stall(&self) {
        *self.stalls.lock() = true;
    }

    /// From now on each query waits until `counter` has risen by `steps`. Other requests go on.
    pub(crate) fn hold_queries(&self, counter: Arc<AtomicUsize>, steps: usize) {
        *self.hold.lock() = Some((counter, steps));
    }

    /// The next request whose name starts so is told to `reached`, and waits until `released` ends.
    /// A message there refuses it. Other requests go on.
    pub(crate) fn hold(
        &self,
        name: &'static str,
        reached: Sender<Request>,
        released: Receiver<()>,
    ) {
        *self.gate.lock() = Some((name, reached, released));
    }

    pub(super) fn around(self, honest: Handler) -> impl Service {
        Scripted { script: self, honest }
    }

    fn reach(&self, step: Step<'_>) {
        tokio::task::block_in_place(|| self.hook.lock().as_mut().map(|hook| hook(step)));
    }
}

struct Scripted {
    script: Script,
    honest: Handler,
}

impl Service for Scripted {
    async fn call(&self, mut call: Call) -> Reply {
        let (request, mut query) = (call.request.clone(), Bytes::new());
        self.script.reach(Step::Before(&request));
        let gate =
            self.script.gate.lock().take_if(|(name, ..)| format!("{request:?}").starts_with(*name));
        if let Some((_, reached, released)) = gate {
            reached.send(request.clone()).unwrap();
            if tokio::task::block_in_place(|| released.recv()).is_ok() {
                return Refusal::Busy.into();
            }
        }
        if let Request::Evaluate { .. } = request {
            query = call.body.read_all(usize::MAX).await.unwrap_or_default().into();
            call.body = query.clone().into();
        }
        if matches!(
            request,
            Request::Query { .. } | Request::QuerySegments { .. } | Request::QueryEach { .. }
        ) {
            if *self.script.stalls.lock() {
                std::future::pending::<()>().await;
            }
            let hold = self.script.hold.lock().clone();
            if let Some((counter, steps)) = hold {
                let goal = counter.load(Relaxed) + steps;
                while counter.load(Relaxed) < goal {
                    tokio::time::sleep(Duration::from_millis(1)).await;
                }
            }
            query = call.body.read_all(usize::MAX).await.unwrap_or_default().into();
            call.body = query.clone().into();
        }
        let mut reply = self.honest.call(call).await;
        let mut body = reply.body.concat();
        self.script.reach(Step::After(&request, &query, &mut body));
        reply.body = vec![body.into()];
        reply
    }
}
