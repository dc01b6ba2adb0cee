//! The round of queries where segments are asked for sums of columns, in a set-up or with hints.

use std::sync::{Arc, LazyLock};
use std::task::Poll;

use futures_util::future::join_all;
use msvc_core::internal::hints::{Sums, supplies};
use msvc_core::{Binary, SecretBytes, Verified};
use parking_lot::Mutex;
use pir_protocol::internal::Ability;
use pir_protocol::internal::batch::{Batch, Form};
use pir_protocol::{Geometry, Refusal};

use super::query::{Piece, Query, products_of};
use super::verify::Hearing;
use crate::Fault;
use crate::formats::manifest::Manifest;
use crate::lookup::question::{Question, Sharing};
use crate::lookup::rounds::{Heard, Verdict, Witnesses};
use crate::random::fresh_rng;
use crate::transport::link::Link;

/// What one request asks of one segment.
pub(crate) enum Part<'a> {
    Nothing,
    /// Every attempt has fresh shares.
    Shared(Question<Binary>),
    /// Every attempt has the very same bytes.
    Sums {
        supplied: Sums,
        asked: Option<LazyLock<Sums, MakeLists<'a>>>,
    },
}

type MakeLists<'a> = Box<dyn FnOnce() -> Sums + Send + 'a>;

pub(super) struct Hinted<'a> {
    pub(super) parts: Vec<Part<'a>>,
    /// For each part, once a round has verified them all: its products, or the asked seats' sums
    /// and then the suppliers'.
    pub(super) verified: Mutex<Vec<Vec<Verified<Binary>>>>,
}

impl Query<'_> {
    pub(super) async fn add_up(
        &self,
        Hinted { parts, verified }: &Hinted<'_>,
        witnesses: Witnesses<Arc<Link>>,
    ) -> Heard<Arc<Link>> {
        let (segments, mut rng) = (self.manifest.segments(), fresh_rng());
        let sharings = Vec::from_iter(parts.iter().map(|part| match part {
            Part::Shared(question) => Some(question.share(&mut rng)),
            _ => None,
        }));
        let ask = async |seat: usize| {
            let is_supplier = supplies(self.manifest.outline.geometry.scheme().covering(), seat);
            if !is_supplier {
                let_others_send().await;
            }
            let piece = |depth: usize| match &sharings[depth] {
                Some(sharing) => Piece::of(sharing, seat),
                None => piece(segments[depth].outline.geometry, parts[depth].sums(is_supplier)),
            };
            let (link, transport) = (&self.chosen[seat], &self.session.host.transport);
            match self.ask_seat(link, seat, (0..parts.len()).map(piece).collect()).await {
                Err(Fault::Refused(Refusal::Malformed))
                    if !transport.can(&link.address, Ability::Hints) =>
                {
                    Err(Fault::TooOldFor("hints"))
                }
                outcome => outcome,
            }
        };
        let asks = join_all(Vec::from_iter((0..self.chosen.len()).map(ask)));
        let (mut answers, witnesses) =
            witnesses.hear_during(&self.session.host, self.table, asks).await;

        let (mut is_wrong, mut products) = (vec![false; answers.len()], Vec::new());
        for (depth, (segment, sharing)) in segments.iter().zip(sharings).enumerate() {
            let answers = products_of(&mut answers, depth);
            products.push(parts[depth].check(segment, sharing, answers, &mut is_wrong));
        }
        let wrong = Vec::from_iter((0..is_wrong.len()).filter(|&seat| is_wrong[seat]));
        let verdict = if wrong.is_empty() && answers.iter().all(Result::is_ok) {
            *verified.lock() = products;
            Verdict::Accepted
        } else {
            Verdict::Rejected(wrong)
        };
        let chosen = answers.into_iter().map(|answer| Ok(answer?.current)).collect();
        Heard { chosen, witnesses, verdict }
    }
}

impl Part<'_> {
    fn sums(&self, is_supplier: bool) -> Option<&Sums> {
        match self {
            Self::Sums { supplied, .. } if is_supplier => Some(supplied),
            Self::Sums { asked, .. } => asked.as_deref(),
            _ => None,
        }
    }

    /// What passes the paper's check. It marks each seat that has given something that does not.
    fn check(
        &self,
        segment: &Arc<Manifest>,
        sharing: Option<Sharing<Binary>>,
        answers: Vec<Option<SecretBytes>>,
        is_wrong: &mut [bool],
    ) -> Vec<Verified<Binary>> {
        if let (Self::Shared(question), Some(sharing)) = (self, sharing) {
            return Hearing::new(segment, question, sharing, answers).check_each(segment, is_wrong);
        }
        let key = segment.key().expect("a reader with hints has a key of its own");
        let bytes = Vec::from_iter(answers.iter().map(|one| one.as_deref().unwrap_or_default()));
        let mut verified = Vec::new();
        for sums in [self.sums(false), self.sums(true)].into_iter().flatten() {
            match sums.verify(key, segment.outline.geometry.scheme().covering(), &bytes) {
                Ok(sums) => verified.extend(sums),
                Err(msvc_core::Error::Rejected { seats }) => {
                    seats.into_iter().for_each(|seat| is_wrong[seat] = answers[seat].is_some());
                }
                Err(error) => unreachable!("the key and the sums are of one segment: {error}"),
            }
        }
        verified
    }
}

fn piece(geometry: Geometry, sums: Option<&Sums>) -> Piece {
    let Some(sums) = sums else {
        let batch = Batch { geometry, form: Form::Plain, keys: 0 };
        return Piece { batch, body: SecretBytes::default(), products: 0 };
    };
    let form = Form::of_sums(sums.kind(), sums.groups().width());
    Piece {
        batch: Batch { geometry, form, keys: sums.count() },
        body: sums.as_bytes().to_vec().into(),
        products: sums.count() * sums.kind().sums(),
    }
}

/// The suppliers know which hint has which column, so their request must not wait for the search.
async fn let_others_send() {
    let mut has_waited = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
