//! Keys into records: a column from each segment, of which the newest that knows an entry decides.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use msvc_core::{Field, Input, SecretBytes, Verified};
use pir_protocol::{Geometry, Version, with_field};

use crate::layout::table::{Entries, Layout, Target};
use crate::manifest::Manifest;
use crate::query::Round;
use crate::{Call, Error, Record, aside};

/// A batch of keys by its number, and a segment.
type Place = (usize, Version);
/// What one segment says of each key of a batch.
type Findings = Vec<Entries>;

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
    columns: Vec<SecretBytes>,
}

impl Lookup {
    /// Fetches all that is missing of the call's version. Gives `false` if the call moves to another.
    pub(crate) async fn fetch(
        &mut self,
        call: &mut Call<'_>,
        keys: &[impl AsRef<str> + Sync],
    ) -> Result<bool, Error> {
        let segments = call.manifest.segments();
        let batch = Geometry::batch_queries_on(segments.iter().map(|one| one.outline.geometry));
        let has_same_batches = std::mem::replace(&mut self.batch, batch) == batch;
        let stays =
            |place: &Place| has_same_batches && segments.iter().any(|one| one.version == place.1);
        self.fetched.retain(|place, _| stays(place));
        self.searches.retain(|place, _| stays(place));

        // A long key takes longer to hash, so all are hashed before the first request.
        let locate = |segment: &Arc<Manifest>| {
            Vec::from_iter(keys.iter().map(|key| layout(segment).locate(key.as_ref()))).into_iter()
        };
        let mut targets: Vec<_> = segments.iter().map(locate).collect();
        for number in 0..keys.len().div_ceil(batch) {
            // A search takes longer for some keys, so the next request must not wait for it.
            for (place, columns) in std::mem::take(&mut self.fetched) {
                let search = aside(&*call.session.host.runtime, move || columns.search());
                self.searches.insert(place, search.boxed());
            }
            let mut wanted: Vec<Vec<_>> =
                targets.iter_mut().map(|all| all.take(batch).collect()).collect();
            let is_missing =
                |one: &Arc<Manifest>| !self.searches.contains_key(&(number, one.version));
            let Some(oldest) = segments.iter().rposition(is_missing) else { continue };
            wanted.truncate(oldest + 1);

            let field = segments[0].outline.geometry.field();
            let (columns, has_moved) =
                with_field!(field, F => fetch::<F>(call, &segments, &wanted).await?);
            for ((segment, targets), columns) in segments.iter().cloned().zip(wanted).zip(columns) {
                self.fetched
                    .insert((number, segment.version), Columns { segment, targets, columns });
            }
            if has_moved {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The records of each key, those of the most specific entry first, once [`fetch`](Self::fetch) has all.
    pub(crate) async fn records(self) -> Vec<Vec<Record>> {
        let mut all =
            BTreeMap::from_iter(self.fetched.into_iter().map(|(at, one)| (at, one.search())));
        for (place, search) in self.searches {
            all.insert(place, search.await);
        }
        let mut decided = Findings::new();
        // Within a batch, older segments come first, and newer ones overrule them.
        for ((number, _), findings) in all {
            decided.resize(number * self.batch + findings.len(), Entries::new());
            for (entries, found) in decided[number * self.batch..].iter_mut().zip(findings) {
                entries.extend(found);
            }
        }
        decided.into_iter().map(|entries| entries.into_values().rev().flatten().collect()).collect()
    }
}

impl Columns {
    fn search(self) -> Findings {
        let find = |(target, column): (_, &SecretBytes)| {
            layout(&self.segment).find(target, self.segment.outline.records(column))
        };
        self.targets.iter().zip(&self.columns).map(find).collect()
    }
}

fn layout(segment: &Manifest) -> &Layout {
    segment.outline.table().expect("segments are of one kind")
}

/// Index PIR for each target's column. Two that are the same still cost two queries.
async fn fetch<F: Field>(
    call: &mut Call<'_>,
    segments: &[Arc<Manifest>],
    wanted: &[Vec<Target>],
) -> Result<(Vec<Vec<SecretBytes>>, bool), Error> {
    let mut inputs = Vec::new();
    for (segment, targets) in segments.iter().zip(wanted) {
        let len = segment.outline.geometry.shape().columns;
        let unit = |target: &Target| {
            Input::<F>::unit(len, target.column).expect("a layout has one boundary a column")
        };
        inputs.push(Vec::from_iter(targets.iter().map(unit)));
    }
    let columns = |targets: &Vec<Target>| targets.iter().map(|target| target.column).collect();
    let columns = Vec::from_iter(wanted.iter().map(columns));
    let Round { products, has_moved } = call.multiply(&inputs, &columns).await?;
    let payloads = |columns: Vec<_>| columns.into_iter().map(Verified::into_payload).collect();
    Ok((products.into_iter().map(payloads).collect(), has_moved))
}
