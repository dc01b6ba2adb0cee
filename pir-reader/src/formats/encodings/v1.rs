//! An outline in format 1. It is released, so nothing here may change.

use std::sync::Arc;

use pir_protocol::internal::{Secret, WebUrls, codec};
use pir_protocol::{Geometry, ServerAddress, Version};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::Extend;
use crate::formats::outline::{self, Layer, Outline};
use crate::layout::place::Place;
use crate::layout::{self, matrix, polynomial, table};

/// All that the first release wrote. It passes over what later ones put after it.
#[derive(Serialize, Deserialize)]
pub(super) struct Head(Geometry, Vec<Vec<ServerAddress>>, Content);

#[derive(Serialize, Deserialize)]
enum Content {
    Table {
        names: Arc<[String]>,
        records: u64,
        key: Vec<String>,
        composite: bool,
        ignore_case: bool,
        hash_secret: Secret,
        boundaries: Vec<u64>,
    },
    Matrix(matrix::Layout),
    Polynomial(polynomial::Layout),
}

/// The digest; the version below, the weight and the next row; and the number of keys.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct History(Option<[u8; 16]>, Option<(Option<Version>, u64, u64)>, u64);

pub(super) fn encode(outline: &Outline, rest: &[u8]) -> Zeroizing<Vec<u8>> {
    let own = (Head::of(outline), History::from(outline.history), WebUrls::of(outline.servers()));
    [&Zeroizing::new(codec::encode(&own)), rest].concat().into()
}

pub(super) fn decode(bytes: &[u8], extend: Extend) -> Option<Outline> {
    let (head, rest) = codec::split_start::<Head>(bytes)?;
    let ((history, web_urls), rest) = codec::split_start(rest).unwrap_or_default();
    let mut outline = head.into_outline(history, web_urls);
    extend(&mut outline, rest).map(|()| outline)
}

impl Head {
    pub(super) fn of(outline: &Outline) -> Self {
        let content = match outline.content.clone() {
            layout::Content::Table(layout) => Content::Table {
                boundaries: layout.boundaries.iter().map(|boundary| boundary.hash).collect(),
                names: layout.names,
                records: layout.records,
                key: layout.key,
                composite: layout.composite,
                ignore_case: layout.ignore_case,
                hash_secret: layout.hash_secret,
            },
            layout::Content::Matrix(layout) => Content::Matrix(layout),
            layout::Content::Polynomial(layout) => Content::Polynomial(layout),
        };
        Self(outline.geometry, outline.seats.clone(), content)
    }

    pub(super) fn into_outline(
        self,
        History(digest, update, keys): History,
        urls: WebUrls,
    ) -> Outline {
        let Self(geometry, mut seats, content) = self;
        urls.restore(seats.iter_mut().flatten());
        let content = match content {
            Content::Table {
                names,
                records,
                key,
                composite,
                ignore_case,
                hash_secret,
                boundaries,
            } => layout::Content::Table(table::Layout {
                names,
                records,
                key,
                composite,
                ignore_case,
                hash_secret,
                boundaries: boundaries.into_iter().map(Place::at).collect(),
                matching: None,
                short_queries: false,
                allows_lag: false,
                keys: table::Keys::default(),
                encryption: None,
            }),
            Content::Matrix(layout) => layout::Content::Matrix(layout),
            Content::Polynomial(layout) => layout::Content::Polynomial(layout),
        };
        let update = update.map(|(below, weight, next_row)| Layer { below, weight, next_row });
        let history = outline::History { digest, update, keys };
        Outline { history, ..Outline::new(geometry, seats, content) }
    }
}

impl From<outline::History> for History {
    fn from(outline::History { digest, update, keys }: outline::History) -> Self {
        Self(digest, update.map(|layer| (layer.below, layer.weight, layer.next_row)), keys)
    }
}
