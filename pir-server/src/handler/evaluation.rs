//! The requests of encrypted tables: keeping a share of the key, evaluating with it, and the counts.

use std::num::NonZeroU64;

use pir_protocol::internal::frame::Body;
use pir_protocol::internal::oprf::{ELEMENT_BYTES, Key};
use pir_protocol::internal::{Response, codec, limits};
use pir_protocol::{Id, Refusal, TableName, Version};
use zeroize::Zeroizing;

use super::{Handler, unread};
use crate::caller::{Caller, Party};
use crate::quotas::{Now, Spending};
use crate::service::Reply;
use crate::store::{KeyShare, on_disk};

/// An element and its answer, as bytes and as points of the curve.
const ELEMENT_MEMORY: usize = 600;

/// As the request has it.
pub(super) struct Evaluate {
    pub(super) table: TableName,
    pub(super) version: Version,
    pub(super) count: usize,
    pub(super) more: u64,
    pub(super) if_current: bool,
}

impl Handler {
    pub(super) async fn keep_key_share(
        &self,
        table: TableName,
        version: Version,
        quota: Option<NonZeroU64>,
        mut body: Body,
    ) -> Result<(), Refusal> {
        let key = Key::from_bytes(&Zeroizing::new(body.read_all(32).await.map_err(unread)?));
        let file = KeyShare { key: key.ok_or(Refusal::Malformed)?, quota }.to_bytes();
        let store = self.store.clone();
        on_disk(move || store.put_manifest(&table, version, Id::KEY_SHARE, &file)).await
    }

    /// The elements are counted before they are looked at, so invalid ones count too.
    pub(super) async fn evaluate(
        &self,
        caller: &Caller,
        Evaluate { table, version, count, more, if_current }: Evaluate,
        mut body: Body,
    ) -> Result<Reply, Refusal> {
        let current = self.store.current(&table);
        let oldest = self.segments(caller, &table, version, limits::SEGMENTS)?.pop();
        let oldest = oldest.ok_or(Refusal::Damaged)?;
        if let Some(current) = current.filter(|&current| if_current && current > version) {
            return Err(Refusal::OtherVersion { current });
        }
        if count > limits::ELEMENTS {
            return Err(Refusal::TooLarge);
        }
        if count == 0 || body.remaining() != (count * ELEMENT_BYTES) as u64 {
            return Err(Refusal::Malformed);
        }
        let reader = match caller.party {
            Party::Owner => None,
            Party::Granted(reader) | Party::Member(reader) => Some(reader),
            Party::Stranger(_) => return Err(Refusal::Forbidden),
        };
        let lease = self.lease(caller, count * ELEMENT_MEMORY)?;
        let blinded = body.read(count * ELEMENT_BYTES).await.map_err(unread)?;

        let (quotas, own_quota) = (self.quotas.clone(), self.access.quota(caller));
        let spend = move || {
            let share = oldest.key_share()?;
            if let Some(reader) = reader {
                let (account, quota) = ((reader, table), own_quota.or(share.quota));
                quotas
                    .spend(Spending { account, count: count as u64, more, quota }, Now::read())?;
            }
            Ok(share)
        };
        let share = self.on_medium(spend).await?;
        let answer = self.scheduler.run(caller.party, move || share.key.evaluate(&blinded)).await?;
        self.metrics.count_evaluations(count);
        let answer = answer.ok_or(Refusal::Malformed)?;
        Ok(Reply::with_body(Response::Answer { current }, vec![answer], lease))
    }

    pub(super) async fn usage(&self, caller: &Caller) -> Result<Reply, Refusal> {
        let quotas = self.quotas.clone();
        let body = on_disk(move || Ok(codec::encode(&quotas.report(Now::read())?))).await?;
        let lease = self.lease(caller, body.len())?;
        Ok(Reply::with_body(Response::Usage, vec![body], lease))
    }
}
