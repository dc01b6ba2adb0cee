//! An outline in format 2, which is of a table. It is released, so nothing here may change.

use pir_protocol::internal::{WebUrls, codec, limits};
use pir_protocol::{Audience, Version};
use pir_text::Match;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Extend, boundaries, v1};
use crate::formats::outline::{History, Layer, Outline};
use crate::layout::Content;
use crate::layout::signed::{SegmentId, Signing};
use crate::layout::table::Layout;

/// The kinds of key, by their numbers.
pub(super) const KINDS: [Match; 3] = [Match::Domain, Match::Network, Match::Prefix];

/// What follows the head of format 1, which lists no boundaries, and its history.
#[derive(Serialize, Deserialize)]
struct Tail<'a> {
    /// The audience, this segment's ID and that of the one below.
    signing: Option<(Audience, SegmentId, Option<SegmentId>)>,
    kind: Option<usize>,
    short_queries: bool,
    web_urls: WebUrls,
    boundaries: &'a [u8],
}

pub(super) fn is_needed(outline: &Outline) -> bool {
    let is_plain = outline.table().is_none_or(|one| one.matching.is_none() && !one.short_queries);
    !is_plain || outline.history.update.is_some() || outline.signing.is_some()
}

pub(super) fn encode(outline: &Outline, rest: &[u8]) -> Zeroizing<Vec<u8>> {
    let layout = outline.table().expect("this format holds only tables");
    let encode = |records, history: History, boundaries| {
        let content = Content::Table(Layout { records, boundaries: [].into(), ..layout.clone() });
        let head = v1::Head::of(&Outline::new(outline.geometry, outline.seats.clone(), content));
        let tail = Tail {
            signing: outline.signing.map(|own| (own.audience, own.segment, own.below)),
            kind: KINDS.iter().position(|&kind| Some(kind) == layout.matching),
            short_queries: layout.short_queries,
            web_urls: WebUrls::of(outline.servers()),
            boundaries,
        };
        let own = Zeroizing::new(codec::encode(&(head, v1::History::from(history), tail)));
        Zeroizing::new([&own, rest].concat())
    };
    let packed = boundaries::pack(&layout.boundaries);
    let bytes = encode(layout.records, outline.history, &packed);
    if outline.below().is_none() {
        return bytes;
    }
    // Small numbers take fewer bytes, so an update's outline is padded to the length that it
    // would have with the largest, and with ample boundaries. It then shows only the shape.
    let mut room = (layout.boundaries.len() + 16) * if layout.covers() { 32 } else { 4 };
    while room < packed.len() {
        room *= 2;
    }
    let layer = Layer { below: Some(Version(u64::MAX)), weight: u64::MAX, next_row: u64::MAX };
    let widest = History { digest: Some([0; 16]), update: Some(layer), keys: 0 };
    let room = vec![0; room];
    let mut padded = encode(u64::MAX, widest, &room);
    padded.fill(0);
    padded[..bytes.len()].copy_from_slice(&bytes);
    padded
}

pub(super) fn decode(bytes: &[u8], extend: Extend) -> Option<Outline> {
    let ((head, history, tail), rest) = codec::split_start::<(v1::Head, _, Tail<'_>)>(bytes)?;
    let mut outline = head.into_outline(history, tail.web_urls);
    outline.signing =
        tail.signing.map(|(audience, segment, below)| Signing { audience, segment, below });
    extend(&mut outline, rest)?;
    let (count, layout) = (outline.geometry.shape().columns, outline.table_mut()?);
    if let Some(kind) = tail.kind {
        layout.matching = Some(*KINDS.get(kind)?);
    }
    layout.short_queries = tail.short_queries;
    let room = 2 * limits::MANIFEST_BYTES;
    layout.boundaries = boundaries::unpack(tail.boundaries, count, layout.covers(), room)?.into();
    Some(outline)
}
