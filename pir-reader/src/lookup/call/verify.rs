//! Verify: accepts a round's answers, or names the servers whose answers are wrong.
//!
//! A granted reader has the paper's check, which judges each answer by itself. A reader of an
//! audience checks the owner's signature on their sum, and turns to a shared key only for a name.

use std::sync::Arc;
use std::time::Duration;

use msvc_core::internal::verify_sum;
use msvc_core::{Field, Query, SecretBytes, Verified, verify};
use pir_protocol::{Id, TableName};

use crate::Fault;
use crate::formats::manifest::Manifest;
use crate::lookup::question::{Question, Sharing};
use crate::lookup::rounds::Verdict;
use crate::session::Session;
use crate::session::proof::{Proof, Wanted};
use crate::transport::host::aside;
use crate::transport::link::Link;

/// Some tens of times what checking the signatures takes, with this much for each round, for each
/// column and for each byte of an answer.
const QUIET: [Duration; 3] =
    [Duration::from_millis(100), Duration::from_millis(2), Duration::from_nanos(20)];

/// The queries of one round on one segment, and what came back.
pub(super) struct Hearing<F: Field> {
    segment: Arc<Manifest>,
    queries: Vec<Query<F>>,
    /// The column that each query selects, if the segment is a table's.
    columns: Vec<usize>,
    /// With buckets, the columns that each query is on.
    members: Option<Arc<[Vec<u32>]>>,
    /// Each seat's products end to end, unless it gave none.
    answers: Vec<Option<SecretBytes>>,
}

pub(super) struct Check<'a> {
    pub(super) session: &'a Session,
    pub(super) table: &'a TableName,
    pub(super) chosen: &'a [Arc<Link>],
    /// Those who have sent a forged manifest for the shared key.
    pub(super) liars: Vec<(Arc<Link>, Fault)>,
}

impl Check<'_> {
    /// The verdict, and if it accepts them, F·x for each query of each segment.
    pub(super) async fn run<F: Field>(
        &mut self,
        hearings: Vec<Hearing<F>>,
    ) -> (Verdict, Vec<Vec<Verified<F>>>) {
        let mut is_wrong = vec![false; self.chosen.len()];
        let is_whole = hearings[0].answers.iter().all(Option::is_some);
        match hearings[0].segment.signer {
            None => {
                let check = |hearing: Hearing<F>| {
                    let own = hearing.segment.clone();
                    hearing.check_each(&own, &mut is_wrong)
                };
                let products = hearings.into_iter().map(check).collect();
                if is_whole && !is_wrong.contains(&true) {
                    return (Verdict::Accepted, products);
                }
            }
            Some(_) if !is_whole => {}
            Some(owner) => {
                let failed = match self.check_signatures(owner, hearings).await {
                    Ok(columns) => return (Verdict::Accepted, columns),
                    Err(failed) => failed,
                };
                for hearing in failed {
                    if let Some(shared) = self.shared_key(&hearing.segment).await {
                        // A server may know this r, so what passes here is not accepted.
                        drop(hearing.check_each(&shared, &mut is_wrong));
                    }
                }
                if !is_wrong.contains(&true) {
                    return (Verdict::Forged, Vec::new());
                }
            }
        }
        (
            Verdict::Rejected((0..is_wrong.len()).filter(|&seat| is_wrong[seat]).collect()),
            Vec::new(),
        )
    }

    /// The columns, or else the hearings in which one is forged.
    ///
    /// Whether the sum is wrong does not depend on the key, but how soon Ed25519 notices may. So
    /// the check holds up no packet, and a failure is told at a time that is fixed before it.
    async fn check_signatures<F: Field>(
        &self,
        owner: Id,
        hearings: Vec<Hearing<F>>,
    ) -> Result<Vec<Vec<Verified<F>>>, Vec<Hearing<F>>> {
        let (runtime, table) = (&*self.session.host.runtime, self.table.clone());
        let quiet = hearings.iter().fold(QUIET[0], |quiet, hearing| {
            let bytes = hearing.answers.iter().flatten().map(|answer| answer.len()).sum::<usize>();
            quiet + QUIET[1] * hearing.queries.len() as u32 + QUIET[2].mul_f64(bytes as f64)
        });
        let mut end = runtime.now() + quiet;
        let check = move || {
            let (mut columns, mut failed) = (Vec::new(), Vec::new());
            for hearing in hearings {
                match hearing.check_sums(owner, &table) {
                    Some(signed) => columns.push(signed),
                    None => failed.push(hearing),
                }
            }
            if failed.is_empty() { Ok(columns) } else { Err(failed) }
        };
        let outcome = aside(runtime, check).await;
        if outcome.is_err() {
            while end <= runtime.now() {
                end += quiet;
            }
            runtime.hold_until(end).await;
        }
        outcome
    }

    /// The segment's manifest with the key that its audience shares, from any of the chosen.
    async fn shared_key(&mut self, segment: &Manifest) -> Option<Arc<Manifest>> {
        if segment.with_key.get().is_none() {
            let offer = |link: &Arc<Link>| (link.clone(), std::future::ready(Ok(segment.version)));
            let offers = self.chosen.iter().map(offer).collect();
            let Proof { manifest, failed } =
                self.session.race(self.table, Wanted::SharedKey, offers).await;
            self.liars.extend(failed.into_iter().filter(|(_, fault)| fault.is_lie()));
            let id = |manifest: &Manifest| manifest.outline.signing.map(|signing| signing.segment);
            let _ = segment.with_key.set(manifest.filter(|found| id(found) == id(segment))?);
        }
        segment.with_key.get().cloned()
    }
}

impl<F: Field> Hearing<F> {
    pub(super) fn new(
        segment: &Arc<Manifest>,
        question: &Question<F>,
        sharing: Sharing<F>,
        answers: Vec<Option<SecretBytes>>,
    ) -> Self {
        let (columns, members) = (question.columns.clone(), question.members.clone());
        Self { segment: segment.clone(), queries: sharing.queries, columns, members, answers }
    }

    /// The products that pass the paper's check under the key in `manifest`. It marks each seat
    /// whose answer to some query does not.
    pub(super) fn check_each(
        mut self,
        manifest: &Manifest,
        is_wrong: &mut [bool],
    ) -> Vec<Verified<F>> {
        let key = manifest.key().expect("such a manifest has a key in the segment's field");
        let mut products = Vec::new();
        for (index, query) in std::mem::take(&mut self.queries).into_iter().enumerate() {
            let of_bucket = self.members.as_ref().map(|members| key.restrict(&members[index]));
            match verify(of_bucket.as_ref().unwrap_or(key), query, &self.answers_to(index)) {
                Ok(product) => products.push(product),
                Err(msvc_core::Error::Rejected { seats }) => {
                    seats.into_iter().for_each(|seat| is_wrong[seat] = self.answers[seat].is_some())
                }
                Err(error) => unreachable!("the key and the query are of one segment: {error}"),
            }
        }
        products
    }

    /// Every column, if all are signed. It checks them all, whatever it finds.
    fn check_sums(&self, owner: Id, table: &TableName) -> Option<Vec<Verified<F>>> {
        let (signing, shape) =
            (self.segment.outline.signing?, self.segment.outline.geometry.shape());
        let check = |(index, query)| {
            let &column = self.columns.get(index)?;
            let is_signed = |payload: &[u8]| signing.is_signed(owner, table, column, payload);
            verify_sum(shape, query, &self.answers_to(index), is_signed)
        };
        Vec::from_iter(self.queries.iter().enumerate().map(check)).into_iter().collect()
    }

    fn answers_to(&self, query: usize) -> Vec<&[u8]> {
        let mut parts = Vec::new();
        for (seat, answer) in self.answers.iter().enumerate() {
            let len = self.segment.outline.geometry.answer_bytes(seat);
            parts.push(answer.as_ref().map_or(&[][..], |all| &all[query * len..][..len]));
        }
        parts
    }
}
