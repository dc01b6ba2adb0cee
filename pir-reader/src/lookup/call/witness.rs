//! Asking servers which version is current, while a call does its own work.

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use pir_protocol::{LinkError, TableName, Version};

use crate::lookup::rounds::Witnesses;
use crate::transport::link::Link;
use crate::{Fault, Host};

type Said = Vec<(Arc<Link>, Result<Version, Fault>)>;

impl Witnesses<Arc<Link>> {
    /// Runs `work`, and meanwhile asks them all. They get a little longer than the work takes.
    pub(super) async fn hear_during<T>(
        self,
        host: &Host,
        table: &TableName,
        work: impl Future<Output = T>,
    ) -> (T, Said) {
        let (start, (done, is_done)) = (host.runtime.now(), tokio::sync::oneshot::channel::<()>());
        let (work, is_done) = (work.inspect(move |_| drop(done)), is_done.shared());
        let too_late = |least_wait: Duration| {
            let wait = move || (host.runtime.now() - start).clamp(least_wait, host.grace());
            is_done.clone().then(move |_| host.sleep(wait()))
        };
        let for_outsiders = self.least.map_or(host.grace() / 10, |_| host.grace());
        let (result, spares, outsiders) = tokio::join!(
            work,
            hear(self.spares, table, 0, too_late(host.grace())),
            hear(self.outsiders, table, self.least.unwrap_or(0), too_late(for_outsiders)),
        );
        (result, [spares, outsiders].concat())
    }
}

/// What each of `links` says is current. It waits until `least` have answered, and then until
/// `too_late`, after which the rest count as silent.
async fn hear(
    links: Vec<Arc<Link>>,
    table: &TableName,
    least: usize,
    too_late: impl Future<Output = ()>,
) -> Said {
    let mut said = vec![Err(LinkError::Silent.into()); links.len()];
    let mut polls = FuturesUnordered::new();
    for (index, link) in links.iter().enumerate() {
        polls.push(async move { (index, link.current(table).await) });
    }
    let (mut too_late, mut answers) = (std::pin::pin!(too_late), 0);
    while let Some((index, current)) = tokio::select! {
        biased;
        next = polls.next() => next,
        () = &mut too_late, if answers >= least => None,
    } {
        answers += usize::from(!matches!(current, Err(Fault::Link(_))));
        said[index] = current;
    }
    drop(polls);
    links.into_iter().zip(said).collect()
}
