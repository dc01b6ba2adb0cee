//! The first round trip to an encrypted table, which gives the tag and the key of each candidate.

use std::sync::Arc;

use pir_protocol::internal::limits;
use pir_protocol::internal::oprf::Blinded;

use crate::Error;
use crate::layout::encryption::{Encryption, EntryKey, Input};
use crate::layout::table::{Asked, Layout, Sought};
use crate::lookup::call::{Call, Evaluation};
use crate::transport::host::aside;

/// What one call has had evaluated so far. It outlasts retries, and any version that has the same tags.
pub(crate) struct Entries {
    pub(crate) encryption: Encryption,
    /// Each key's candidates in turn.
    inputs: Vec<Input>,
    pub(crate) keys: Vec<EntryKey>,
    /// The request for the next of them, if it has been made before.
    next: Option<Evaluation>,
}

impl Entries {
    /// Some keys take longer to spell, so that is done for all before the first request.
    pub(crate) fn new(layout: &Layout, encryption: &Encryption, keys: &[Asked]) -> Self {
        // Neither list may grow, which would leave a copy that is not wiped.
        let count = keys.len() * encryption.candidates();
        let mut inputs = Vec::with_capacity(count);
        keys.iter().for_each(|key| inputs.extend_from_slice(&layout.inputs(key, encryption)));
        Self { encryption: encryption.clone(), inputs, keys: Vec::with_capacity(count), next: None }
    }

    /// Has all that is missing evaluated. Gives `false` if the call moves to another version.
    /// `later` is the number of keys that the same job will look up after these.
    pub(crate) async fn evaluate(
        &mut self,
        call: &mut Call<'_>,
        later: usize,
    ) -> Result<bool, Error> {
        let runtime = call.session.host.runtime.clone();
        let later = later.saturating_mul(self.encryption.candidates());
        while self.keys.len() < self.inputs.len() {
            let left = &self.inputs[self.keys.len()..];
            let (inputs, rest) = left.split_at(left.len().min(limits::ELEMENTS));
            let evaluation = match self.next.take() {
                Some(begun) => begun,
                None => {
                    let inputs = inputs.to_vec();
                    let blinded = aside(&*runtime, move || Arc::new(Blinded::new(inputs))).await;
                    Evaluation::new(blinded, rest.len().saturating_add(later))
                }
            };
            if !call.evaluate(&evaluation).await? {
                self.next = Some(evaluation);
                return Ok(false);
            }
            let outputs = aside(&*runtime, move || evaluation.finalize()).await;
            self.keys.extend(outputs.iter().map(EntryKey::new));
        }
        Ok(true)
    }

    pub(crate) fn tags(&self) -> Vec<Sought> {
        self.keys.iter().map(|key| Sought::tag(&key.tag)).collect()
    }
}
