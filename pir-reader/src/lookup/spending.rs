//! One request that spends hints, on the segments that have them.
//!
//! A lookup stays unsettled in its hints until its sums are verified. If its call is cancelled or
//! moves to a newer version first, the next request sends the very same list again ahead of its own.

use std::sync::{Arc, LazyLock};

use msvc_core::internal::hints::Hints;
use msvc_core::{Binary, Verified};
use pir_protocol::internal::batch::{Batch, Form};
use pir_protocol::internal::limits;
use tokio::sync::OwnedMutexGuard;

use super::call::{Call, Outcome, Part};
use super::question::Question;
use crate::formats::manifest::Manifest;
use crate::random::fresh_rng;
use crate::session::stock::{Held, Stock};
use crate::{Error, Usage};

/// The right to make a table's one hinted request.
pub(super) struct Turn {
    stock: Arc<Stock>,
    held: OwnedMutexGuard<Vec<Held>>,
    /// For each of the call's segments, the place of its hints in `held`, if they are to be used.
    places: Vec<Option<usize>>,
}

impl Turn {
    /// Unless so many keys are to go without hints. Nothing else about the keys has a say.
    pub(super) async fn take(call: &Call<'_>, keys: usize) -> Option<Self> {
        let stock = call.session.stocks.lock().get(&call.table).cloned()?;
        if !stock.is_in_its_process() {
            return None;
        }
        let version = call.manifest.version;
        stock.state.send_if_modified(|state| {
            let is_news = version > state.seen;
            state.seen = state.seen.max(version);
            is_news
        });
        let segments = call.manifest.segments();
        let geometries = Vec::from_iter(segments.iter().map(|one| one.outline.geometry));
        if keys > limits::QUERIES.min(Form::Plain.most_keys(&geometries)) {
            return None;
        }

        let held = stock.held.clone().lock_owned().await;
        let now = call.session.host.runtime.now();
        // Beyond two keys for each column of a group, the lists read more than a batch of queries.
        let suits = |held: &Held| keys <= (2 * held.width).min(room(held).div_ceil(2));
        let place =
            |one: &Arc<Manifest>| held.iter().position(|held| held.serves(one, now) && suits(held));
        let places = Vec::from_iter(segments.iter().map(place));
        let mut turn = Self { stock, held, places };
        let is_full = |held: &Held| held.hints.unsettled() + keys > room(held);
        if turn.places.iter().flatten().any(|&place| is_full(&turn.held[place])) {
            turn.lose();
        }
        turn.places.iter().any(Option::is_some).then_some(turn)
    }

    /// As [`Call::multiply`], for a batch and its columns on each of the newest segments.
    pub(super) async fn fetch(
        mut self,
        call: &mut Call<'_>,
        plans: &[(Batch, &[Option<usize>])],
    ) -> Result<Outcome<Binary>, Error> {
        let (stock, mut hints) = (&*self.stock, Vec::from_iter(self.held.iter_mut().map(Some)));
        let part = |(&(batch, wanted), place): (&(Batch, _), &Option<usize>)| match place
            .and_then(|place| hints[place].take())
        {
            Some(held) => spend(stock, &mut held.hints, wanted),
            None => Part::Shared(Question::columns(batch, wanted)),
        };
        let parts = plans.iter().zip(&self.places).map(part).collect();
        let outcome = call.add_up(parts).await.and_then(|Outcome { products, has_moved }| {
            let settled = products.into_iter().zip(plans).enumerate();
            let settled =
                settled.map(|(depth, (sums, plan))| self.settle(depth, sums, plan.0.keys));
            Ok(Outcome { products: settled.collect::<Result<_, _>>()?, has_moved })
        });
        let is_open = self.held.iter().any(|held| held.hints.unsettled() > 0);
        if matches!(outcome, Err(Error::Usage(Usage::HintsLost))) || outcome.is_err() && is_open {
            self.lose();
        }
        outcome
    }

    /// The columns of this request's own keys.
    fn settle(
        &mut self,
        depth: usize,
        verified: Vec<Verified<Binary>>,
        keys: usize,
    ) -> Result<Vec<Verified<Binary>>, Usage> {
        let Some(place) = self.places[depth] else { return Ok(verified) };
        let mut columns = self.held[place].hints.settle(verified).ok_or(Usage::HintsLost)?;
        Ok(columns.split_off(columns.len() - keys))
    }

    fn lose(&mut self) {
        self.held.clear();
        self.places.fill(None);
        self.stock.state.send_modify(|state| {
            (state.is_lost, state.planned, state.missing) = (true, None, 1.0);
        });
    }
}

/// The most lookups in one request.
fn room(held: &Held) -> usize {
    Form::Lists(held.width).most_keys(&[held.segment.outline.geometry])
}

/// The hints are spent when the lists are first needed, which is after the suppliers' request.
fn spend<'a>(stock: &'a Stock, hints: &'a mut Hints, wanted: &'a [Option<usize>]) -> Part<'a> {
    let supplied = hints.refills(wanted.len());
    let lists = move || {
        let mut rng = fresh_rng();
        for &column in wanted.iter().flatten() {
            if !stock.is_in_its_process() {
                hints.forget();
            }
            hints.spend(column, &mut rng);
        }
        hints.lists()
    };
    Part::Sums { supplied, asked: Some(LazyLock::new(Box::new(lists))) }
}
