//! A server's word that a version exists counts once it has shown that version's manifest.
//!
//! A reader cannot know how long a new manifest is, so a liar could drip a huge one for many
//! minutes. Hence a slow server gets company, and one that nobody else backs gets a deadline.

use std::cmp::Reverse;
use std::pin::pin;
use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use pir_protocol::{LinkError, TableName, Version};
use tokio::sync::{Mutex, watch};
use tokio::time::{sleep, timeout};

use super::{Link, Session};
use crate::Fault;
use crate::manifest::Manifest;

/// A server's word, not yet proved, that this version is current.
pub(crate) type Claim = (Version, Arc<Link>);

#[derive(Default)]
pub(crate) struct Proof {
    pub(crate) manifest: Option<Arc<Manifest>>,
    /// The servers that were tried in vain.
    pub(crate) failed: Vec<(Arc<Link>, Fault)>,
}

impl Session {
    /// The manifest of the newest of `claims` that is true.
    pub(crate) async fn prove(&self, table: &TableName, mut claims: Vec<Claim>) -> Proof {
        claims.sort_by_key(|(claimed, _)| Reverse(*claimed));
        let mut proof = Proof::default();
        while let Some(&(newest, _)) = claims.first().filter(|_| proof.manifest.is_none()) {
            let backers = claims.extract_if(.., |(claimed, _)| *claimed == newest);
            let offers = backers.map(|(_, link)| (link, std::future::ready(Ok(newest)))).collect();
            let Proof { manifest, failed } = self.race(table, offers).await;
            proof.manifest = manifest;
            proof.failed.extend(failed);
        }
        proof
    }

    /// The first authentic manifest from any of these servers, each of which is asked for one as
    /// soon as it has offered a version and those before it have had a head start.
    pub(super) async fn race(
        &self,
        table: &TableName,
        offers: Vec<(Arc<Link>, impl Future<Output = Result<Version, Fault>>)>,
    ) -> Proof {
        let (turn, running) = (Mutex::new(()), watch::Sender::new(offers.len()));
        let mut attempts = FuturesUnordered::new();
        for (link, offer) in offers {
            let (turn, running) = (&turn, running.subscribe());
            attempts.push(async move {
                let fetched = match offer.await {
                    Ok(offered) => self.fetch_in_turn(&link, table, offered, turn, running).await,
                    Err(fault) => Err(fault),
                };
                (link, fetched)
            });
        }
        let mut failed = Vec::new();
        while let Some((link, fetched)) = attempts.next().await {
            match fetched {
                Ok(manifest) => return Proof { manifest: Some(manifest), failed },
                Err(fault) => failed.push((link, fault)),
            }
            running.send_replace(attempts.len());
        }
        Proof { manifest: None, failed }
    }

    async fn fetch_in_turn(
        &self,
        link: &Link,
        table: &TableName,
        offered: Version,
        turn: &Mutex<()>,
        mut running: watch::Receiver<usize>,
    ) -> Result<Arc<Manifest>, Fault> {
        let turn = turn.lock().await;
        let mut fetch = pin!(self.fetch(link, table, offered));
        if let Ok(fetched) = timeout(self.options.grace(), &mut fetch).await {
            return fetched;
        }
        drop(turn);
        let alone_too_long = async {
            let _ = running.wait_for(|&running| running == 1).await;
            sleep(self.options.timeout).await;
        };
        tokio::select! {
            fetched = fetch => fetched,
            () = alone_too_long => Err(LinkError::Stalled.into()),
        }
    }
}
