//! Keys into records: a column from each segment, of which the newest that knows an entry decides.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use msvc_core::{Field, SecretBytes, Verified};
use pir_protocol::internal::batch::{Batch, Form};
use pir_protocol::{Geometry, Version, with_field};
use rand::RngExt;

use crate::formats::manifest::Manifest;
use crate::layout::found::Found;
use crate::layout::table::{Layout, Sought, Target};
use crate::lookup::call::{Call, Outcome};
use crate::lookup::question::Question;
use crate::lookup::spending::Turn;
use crate::random::fresh_rng;
use crate::transport::host::aside;
use crate::{Error, Runtime, Usage};

/// A longer search could hold up the acknowledgement of the last packets, which is due after 25 ms.
const IN_LINE: Duration = Duration::from_millis(10);

/// A batch of keys by its number, and a segment.
type Place = (usize, Version);
/// What one segment says of each key of a batch.
type Findings = Vec<Found>;

/// What one call has verified so far. It outlasts a change of version, for the segments that stay.
#[derive(Default)]
pub(crate) struct Lookup {
    batch: usize,
    /// The columns of the last request.
    fetched: BTreeMap<Place, Columns>,
    searches: BTreeMap<Place, BoxFuture<'static, Findings>>,
}

struct Columns {
    segment: Arc<Manifest>,
    targets: Vec<Target>,
    columns: Numbered,
}

/// Columns with their numbers. They are indexed only in the search, since repeats change its time.
type Numbered = Vec<(usize, SecretBytes)>;

/// What one request is to ask of one segment.
struct Plan {
    batch: Batch,
    targets: Vec<Target>,
    /// The column for each key, or for each bucket.
    wanted: Vec<Option<usize>>,
}

impl Lookup {
    /// Fetches all that is missing of the call's version. Gives `false` if the call moves to another.
    pub(crate) async fn fetch(
        &mut self,
        call: &mut Call<'_>,
        keys: &[Sought],
    ) -> Result<bool, Error> {
        let segments = call.manifest.segments();
        let mut turn = Turn::take(call, keys.len()).await;
        let avoids_buckets = call.standing.get_mut().avoids_buckets || turn.is_some();
        let (form, batch) = choose(&segments, keys.len(), avoids_buckets);
        let has_same_batches = std::mem::replace(&mut self.batch, batch) == batch;
        let stays =
            |place: &Place| has_same_batches && segments.iter().any(|one| one.version == place.1);
        self.fetched.retain(|place, _| stays(place));
        self.searches.retain(|place, _| stays(place));

        // Some keys take longer to hash or to place, so that is done for all before the first request.
        let mut requests = Vec::new();
        for keys in keys.chunks(batch) {
            let form = form.seeded(fresh_rng().random());
            let plans = segments.iter().map(|segment| Plan::new(segment, form, keys));
            requests.push(plans.collect::<Result<Vec<_>, _>>()?);
        }
        for (number, mut plans) in requests.into_iter().enumerate() {
            // A search takes longer for some keys, so the next request must not wait for it.
            self.search_aside(&*call.session.host.runtime);
            let is_missing =
                |one: &Arc<Manifest>| !self.searches.contains_key(&(number, one.version));
            let Some(oldest) = segments.iter().rposition(is_missing) else { continue };
            plans.truncate(oldest + 1);

            let field = segments[0].outline.geometry.field();
            let (columns, has_moved) = match turn.take() {
                Some(turn) => fetch_with_hints(turn, call, &plans).await?,
                None => with_field!(field, F => fetch::<F>(call, &plans).await?),
            };
            for ((segment, Plan { targets, .. }), columns) in
                segments.iter().cloned().zip(plans).zip(columns)
            {
                self.fetched
                    .insert((number, segment.version), Columns { segment, targets, columns });
            }
            if has_moved {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn search_aside(&mut self, runtime: &dyn Runtime) {
        for (place, columns) in std::mem::take(&mut self.fetched) {
            self.searches.insert(place, aside(runtime, move || columns.search()).boxed());
        }
    }

    /// A time that [`search`](Self::search) seldom takes: each key passes over its column, and
    /// one of them has all the records in it.
    pub(crate) fn decoding_time(&self) -> Duration {
        let nanos = |one: &Columns| {
            one.segment.outline.geometry.column_bytes() as u64 * (50 + one.targets.len() as u64)
        };
        Duration::from_nanos(self.fetched.values().map(nanos).sum())
    }

    /// What the table has for each key, once [`fetch`](Self::fetch) has all.
    pub(crate) async fn search(mut self, runtime: &dyn Runtime) -> Findings {
        if self.decoding_time() > IN_LINE {
            self.search_aside(runtime);
        }
        let mut all =
            BTreeMap::from_iter(self.fetched.into_iter().map(|(at, one)| (at, one.search())));
        for (place, search) in self.searches {
            all.insert(place, search.await);
        }
        let mut decided = Findings::new();
        // Within a batch, older segments come first, and newer ones overrule them.
        for ((number, _), findings) in all {
            decided.resize(number * self.batch + findings.len(), Found::default());
            for (entries, found) in decided[number * self.batch..].iter_mut().zip(findings) {
                entries.overrule(found);
            }
        }
        decided
    }
}

/// The form for this many keys, and how many of them go in one request. Nothing else about the
/// keys has a say.
pub(super) fn choose(
    segments: &[Arc<Manifest>],
    keys: usize,
    avoids_buckets: bool,
) -> (Form, usize) {
    let geometries: Vec<Geometry> = segments.iter().map(|one| one.outline.geometry).collect();
    let each = if layout(&segments[0]).short_queries { Form::Short } else { Form::Plain };
    each.or_buckets(&geometries, if avoids_buckets { 1 } else { keys })
}

impl Plan {
    fn new(segment: &Manifest, form: Form, keys: &[Sought]) -> Result<Self, Usage> {
        let batch = Batch { geometry: segment.outline.geometry, form, keys: keys.len() };
        let targets = Vec::from_iter(keys.iter().map(|key| layout(segment).locate(key)));
        // A second seed would be drawn only for some keys, so there is none.
        let wanted =
            batch.place(targets.iter().map(|target| target.column)).ok_or(Usage::Unplaced)?;
        Ok(Self { batch, targets, wanted })
    }
}

impl Columns {
    fn search(self) -> Findings {
        let (outline, layout) = (&self.segment.outline, layout(&self.segment));
        let columns = BTreeMap::from_iter(self.columns);
        let find = |target: &Target| layout.find(target, outline.records(&columns[&target.column]));
        self.targets.iter().map(find).collect()
    }
}

fn layout(segment: &Manifest) -> &Layout {
    segment.outline.table().expect("segments are of one kind")
}

/// The verified columns of each plan, and whether the call has moved.
async fn fetch<F: Field>(
    call: &mut Call<'_>,
    plans: &[Plan],
) -> Result<(Vec<Numbered>, bool), Error> {
    let questions =
        Vec::from_iter(plans.iter().map(|plan| Question::<F>::columns(plan.batch, &plan.wanted)));
    let outcome = call.multiply(&questions).await?;
    Ok(number(questions.into_iter().map(|question| question.columns), outcome))
}

async fn fetch_with_hints(
    turn: Turn,
    call: &mut Call<'_>,
    plans: &[Plan],
) -> Result<(Vec<Numbered>, bool), Error> {
    let wanted = Vec::from_iter(plans.iter().map(|plan| (plan.batch, &plan.wanted[..])));
    let outcome = turn.fetch(call, &wanted).await?;
    Ok(number(plans.iter().map(|plan| plan.wanted.iter().flatten().copied().collect()), outcome))
}

fn number<F: Field>(
    columns: impl Iterator<Item = Vec<usize>>,
    Outcome { products, has_moved }: Outcome<F>,
) -> (Vec<Numbered>, bool) {
    let numbered = |(columns, products): (Vec<usize>, Vec<_>)| {
        columns.into_iter().zip(products.into_iter().map(Verified::into_payload)).collect()
    };
    (columns.zip(products).map(numbered).collect(), has_moved)
}
