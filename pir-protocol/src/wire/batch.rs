//! The forms in which a request asks for its keys, and the lengths that follow from each.

use std::ops::RangeInclusive;

use msvc_core::internal::hints::{self, Groups, Kind};
use msvc_core::internal::point;
use msvc_core::{Field, Input};
use serde::{Deserialize, Serialize};

use crate::values::limits;
use crate::wire::buckets::{Buckets, Seed};
use crate::{FieldKind, Geometry};

/// Up to this many keys, a query for each moves less than buckets, and costs a server little more.
const FEW_KEYS: usize = 64;

/// The unit vectors of a batch, the column that each selects and, with buckets, those that it is over.
pub type Units<F> = (Vec<Input<F>>, Vec<usize>, Option<Vec<Vec<u32>>>);

/// How the shares of a request's queries travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Form {
    /// Each key has a query, and each share has an entry for every column.
    Plain,
    /// Each key has a query, and each share is a key of a point function.
    Short,
    /// Each bucket has a query, and each share has an entry for every column of that bucket.
    Buckets(Seed),
    /// A seed and a number stand for a run of hints, on groups of this width.
    Hints(usize),
    /// The same for both sides of each.
    Refills(usize),
    /// Each key has a list of one column of each group.
    Lists(usize),
}

/// The widths of groups that hints on a segment may have, unless it can have none.
pub fn hint_widths(segment: Geometry) -> Option<RangeInclusive<usize>> {
    let suits = segment.field() == FieldKind::Binary && hints::suits(segment.scheme().covering());
    let least = segment.shape().columns.div_ceil(limits::HINT_GROUPS);
    suits.then(|| least.max(*limits::HINT_WIDTHS.start())..=*limits::HINT_WIDTHS.end())
}

impl Form {
    /// This form, or buckets if they suit so many keys better, and how many go in one request.
    pub fn or_buckets(self, segments: &[Geometry], keys: usize) -> (Self, usize) {
        let buckets = Self::Buckets(Seed::default());
        match buckets.most_keys(segments) {
            most if most.min(keys) > FEW_KEYS => (buckets, keys.div_ceil(keys.div_ceil(most))),
            _ => (self, self.most_keys(segments)),
        }
    }

    /// The form in which these sums travel.
    pub fn of_sums(kind: Kind, width: usize) -> Self {
        match kind {
            Kind::Hints => Self::Hints(width),
            Kind::Refills => Self::Refills(width),
            Kind::Lists => Self::Lists(width),
        }
    }

    /// The inverse of that.
    pub fn sums(self) -> Option<(Kind, usize)> {
        match self {
            Self::Hints(width) => Some((Kind::Hints, width)),
            Self::Refills(width) => Some((Kind::Refills, width)),
            Self::Lists(width) => Some((Kind::Lists, width)),
            Self::Plain | Self::Short | Self::Buckets(_) => None,
        }
    }

    /// With this seed, if it has one.
    pub fn seeded(self, seed: Seed) -> Self {
        if let Self::Buckets(_) = self { Self::Buckets(seed) } else { self }
    }

    /// The most keys in one request that asks all these segments. It is 0 if they cannot take
    /// this form.
    pub fn most_keys(self, segments: &[Geometry]) -> usize {
        let is_binary = |one: &Geometry| one.field() == FieldKind::Binary;
        let has_two_shares = |one: &Geometry| one.scheme().covering().input_shares() == 2;
        let is_narrow = |one: &Geometry| one.shape().columns <= limits::BUCKET_COLUMNS;
        match self {
            Self::Short if !segments.iter().all(|one| is_binary(one) && has_two_shares(one)) => 0,
            Self::Plain | Self::Short => Geometry::batch_queries_on(segments.iter().copied()),
            Self::Buckets(_) if !segments.iter().all(|one| is_binary(one) && is_narrow(one)) => 0,
            Self::Buckets(_) => {
                // No seat has more products than the first.
                let bytes: usize = segments.iter().map(|one| one.answer_bytes(0)).sum();
                let fits = |&keys: &usize| {
                    Buckets::count_for(keys).saturating_mul(bytes) <= limits::VECTOR_BYTES
                };
                (0..=limits::BUCKET_KEYS).rev().step_by(16).find(fits).unwrap_or(0)
            }
            Self::Hints(width) | Self::Refills(width) | Self::Lists(width) => match *segments {
                [one] if hint_widths(one).is_some_and(|widths| widths.contains(&width)) => {
                    let each = 2 * (one.column_bytes() + one.shape().columns.div_ceil(width));
                    (limits::BATCH_BYTES / each).clamp(1, limits::SUMS)
                }
                _ => 0,
            },
        }
    }
}

/// What a request asks of one segment.
#[derive(Clone, Copy, Debug)]
pub struct Batch {
    /// The segment's.
    pub geometry: Geometry,
    /// How it asks.
    pub form: Form,
    /// For how many, which must be within the form's [limit](Form::most_keys).
    pub keys: usize,
}

impl Batch {
    /// Its buckets, if it has that form.
    pub fn buckets(&self) -> Option<Buckets> {
        let Form::Buckets(seed) = self.form else { return None };
        Some(Buckets::new(seed, self.geometry.shape().columns, self.keys))
    }

    /// What it has a seat add up, and on which groups, if it has one of the forms of hints.
    pub fn sums(&self) -> Option<(Kind, Groups)> {
        let (kind, width) = self.form.sums()?;
        Some((kind, Groups::new(self.geometry.shape().columns, width).ok()?))
    }

    /// Whether one pass can answer it together with others.
    pub fn shares_a_pass(&self) -> bool {
        matches!(self.form, Form::Plain | Form::Short)
    }

    /// The column that each key, or each bucket, is to fetch. `None` if they do not fit their buckets.
    pub fn place(&self, columns: impl Iterator<Item = usize>) -> Option<Vec<Option<usize>>> {
        match self.buckets() {
            Some(buckets) => buckets.place(columns),
            None => Some(columns.map(Some).collect()),
        }
    }

    /// Index PIR for what [`place`](Self::place) gave. Two keys of one column still cost two
    /// queries, and a bucket that is not needed fetches its first column.
    ///
    /// # Panics
    /// If the segment has no such column.
    pub fn units<F: Field>(&self, wanted: &[Option<usize>]) -> Units<F> {
        let unit =
            |len, index| Input::unit(len, index).expect("a wanted column is the segment's own");
        let Some(buckets) = self.buckets() else {
            let (len, columns) = (self.geometry.shape().columns, wanted.iter().flatten().copied());
            return (
                columns.clone().map(|column| unit(len, column)).collect(),
                columns.collect(),
                None,
            );
        };
        let (mut inputs, mut columns, mut asked) = (Vec::new(), Vec::new(), Vec::new());
        for (members, wanted) in buckets.members().into_iter().zip(wanted) {
            let Some(&first) = members.first() else { continue };
            let column = wanted.unwrap_or(first as usize);
            // It goes through all the members, so that its time tells nothing.
            inputs.push(unit(
                members.len(),
                members.iter().filter(|&&j| (j as usize) < column).count(),
            ));
            columns.push(column);
            asked.push(members);
        }
        (inputs, columns, Some(asked))
    }

    /// What it sends to `seat`.
    pub fn query_bytes(&self, seat: usize) -> usize {
        if let Some((kind, groups)) = self.sums() {
            return kind.request_bytes(groups, self.keys);
        }
        let share = match (self.buckets(), self.form) {
            (Some(buckets), _) => buckets.input_bytes(),
            (_, Form::Short) => self.keys * point::key_bytes(self.geometry.shape().columns),
            _ => self.keys * self.geometry.input_bytes(),
        };
        share * self.geometry.scheme().covering().seat(seat).input_shares().len()
    }

    /// The most that its queries and its answer take in the memory of `seat`.
    pub fn memory_bytes(&self, seat: usize) -> usize {
        let (query, answer) = (self.geometry.query_bytes(seat), self.geometry.answer_bytes(seat));
        match (self.buckets(), self.sums()) {
            (Some(buckets), _) => self.query_bytes(seat) + buckets.count() * answer,
            (_, Some((kind, _))) => self.query_bytes(seat) + self.keys * kind.sums() * answer,
            _ => self.keys * (query + answer),
        }
    }
}
