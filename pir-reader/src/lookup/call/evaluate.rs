//! The round of evaluation: the same blinded elements to each seat, and the check of each proof.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use parking_lot::Mutex;
use pir_protocol::internal::oprf::{
    Blinded, ELEMENT_BYTES, Evaluated, Output, PROOF_BYTES, PublicKey,
};
use pir_protocol::internal::{Request, Response};
use pir_protocol::{LinkError, Version};

use super::query::Query;
use crate::Fault;
use crate::layout::encryption::Input;
use crate::lookup::rounds::{Heard, Verdict, Witnesses};
use crate::transport::host::aside;
use crate::transport::link::Link;

/// The slowest server that is waited for takes this long for an element.
const ELEMENT_TIME: Duration = Duration::from_millis(2);

/// One request's elements, and what the seats have made of them so far.
pub(crate) struct Evaluation {
    blinded: Arc<Blinded<Input>>,
    /// How many elements the job needs after these.
    more: u64,
    /// Each with the share that made it. A seat that has answered is not asked again, since every
    /// answer counts against the quota.
    evaluated: Mutex<Vec<(PublicKey, Evaluated)>>,
}

impl Evaluation {
    pub(crate) fn new(blinded: Arc<Blinded<Input>>, more: usize) -> Self {
        Self { blinded, more: more as u64, evaluated: Mutex::default() }
    }

    /// For after a round that was accepted, and so has left an answer of each seat and no other.
    pub(crate) fn finalize(self) -> Vec<Output> {
        let seats = self.evaluated.into_inner().into_iter().map(|(_, evaluated)| evaluated);
        self.blinded.finalize(&Vec::from_iter(seats))
    }
}

impl Query<'_> {
    /// With `if_current`, a server that is at a later version says so and counts nothing.
    pub(super) async fn evaluate(
        &self,
        evaluation: &Evaluation,
        if_current: bool,
        witnesses: Witnesses<Arc<Link>>,
    ) -> Heard<Arc<Link>> {
        let shares = &self.manifest.outline.encryption().expect("the table is encrypted").shares;
        let mut kept = std::mem::take(&mut *evaluation.evaluated.lock());
        let asks = self.chosen.iter().zip(shares).map(|(link, &share)| {
            let kept =
                kept.iter().position(|(own, _)| *own == share).map(|at| kept.swap_remove(at));
            async move {
                let (current, answer) = match kept {
                    Some(kept) => (link.current(self.table).await.map(Some), Some(kept)),
                    None => match self.evaluate_at(link, share, evaluation, if_current).await {
                        Ok((current, evaluated)) => (Ok(current), Some((share, evaluated))),
                        Err(fault) => (Err(fault), None),
                    },
                };
                evaluation.evaluated.lock().extend(answer);
                current
            }
        });
        let asks = join_all(Vec::from_iter(asks));
        let (chosen, witnesses) = witnesses.hear_during(&self.session.host, self.table, asks).await;
        let wrong = (0..chosen.len()).filter(|&seat| chosen[seat] == Err(Fault::WrongAnswer));
        let verdict = match chosen.iter().all(Result::is_ok) {
            true => Verdict::Accepted,
            false => Verdict::Rejected(wrong.collect()),
        };
        Heard { chosen, witnesses, verdict }
    }

    async fn evaluate_at(
        &self,
        link: &Link,
        share: PublicKey,
        Evaluation { blinded, more, .. }: &Evaluation,
        if_current: bool,
    ) -> Result<(Option<Version>, Evaluated), Fault> {
        let (table, version) = (self.table.clone(), self.manifest.version);
        let (len, count) = (blinded.message().len(), blinded.message().len() / ELEMENT_BYTES);
        let request = Request::Evaluate { table, version, count, more: *more, if_current };
        let body = [Bytes::copy_from_slice(blinded.message())];
        let reply = link.ask_once(&request, &body, ELEMENT_TIME * count as u32).await;
        let (Response::Answer { current }, mut body) =
            reply.map_err(|fault| self.manifest.explain(fault))?
        else {
            return Err(LinkError::Malformed.into());
        };
        if body.remaining() != (len + PROOF_BYTES) as u64 {
            return Err(Fault::WrongAnswer);
        }
        let (answer, blinded) = (body.read(len + PROOF_BYTES).await?, blinded.clone());
        let evaluated = aside(&*self.session.host.runtime, move || blinded.check(&answer, share));
        Ok((current, evaluated.await.ok_or(Fault::WrongAnswer)?))
    }
}
