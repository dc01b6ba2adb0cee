//! The part of a manifest that is the same for every reader, and its bytes.

use std::collections::HashMap;

use msvc_core::{Field, VerificationKey};
use pir_protocol::internal::{WebUrls, codec, limits};
use pir_protocol::{Audience, FieldKind, Geometry, Scheme, ServerAddress, Version, with_field};
use pir_text::Match;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::Usage;
use crate::layout::signed::Signing;
use crate::layout::table::Layout;
use crate::layout::{Content, place};

/// What a segment is, and where.
#[derive(Clone, Serialize, Deserialize)]
pub struct Outline {
    pub geometry: Geometry,
    /// For each seat, its servers.
    pub seats: Vec<Vec<ServerAddress>>,
    pub content: Content,
    /// It is encoded after the rest, where the first release passes over it.
    #[serde(skip)]
    pub history: History,
    /// For a table with an audience.
    #[serde(skip)]
    pub signing: Option<Signing>,
}

/// What an owner must know of a table to change it.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct History {
    /// The sum of a hash of each record of the whole version, if the owner has seen them all.
    pub digest: Option<[u8; 16]>,
    pub update: Option<Layer>,
    /// How many keys an oldest segment has, or 0 where that is not told.
    pub keys: u64,
}

/// A segment of a table that has been updated.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Layer {
    /// The version that it rests on, unless it has been merged with all of them.
    pub below: Option<Version>,
    /// What the changes in it count as, in bytes. Its shape follows from this and not from them.
    pub weight: u64,
    /// The row that the next new record gets.
    pub next_row: u64,
}

/// What format 2 has after the history. The layout before it lists no boundaries.
#[derive(Serialize, Deserialize)]
struct Additions<'a> {
    signing: Option<Signing>,
    matching: Option<Match>,
    short_queries: bool,
    web_urls: WebUrls,
    boundaries: &'a [u8],
}

impl Outline {
    pub fn servers(&self) -> impl Iterator<Item = &ServerAddress> {
        self.seats.iter().flatten()
    }

    /// The version that it rests on.
    pub fn below(&self) -> Option<Version> {
        self.history.update?.below
    }

    pub fn audience(&self) -> Audience {
        self.signing.map_or(Audience::Granted, |signing| signing.audience)
    }

    pub fn table(&self) -> Option<&Layout> {
        if let Content::Table(layout) = &self.content { Some(layout) } else { None }
    }

    /// A column's payload, less any signature.
    pub fn records<'a>(&self, column: &'a [u8]) -> &'a [u8] {
        &column[..column.len().saturating_sub(Signing::room(self.audience()))]
    }

    /// Whether a manifest with this outline is one that servers and readers take.
    pub fn check_size(&self) -> Result<(), Usage> {
        let (covering, shape) = (self.geometry.scheme().covering(), self.geometry.shape());
        let key = with_field!(self.geometry.field(), F => VerificationKey::<F>::encoded_len(covering, shape));
        let codes = self
            .table()
            .iter()
            .flat_map(|layout| layout.boundaries.iter())
            .fold(0, |sum, one| sum + one.code.len());
        let rest = self.encode().len() + codes + 128;
        if key.is_ok_and(|key| key + rest <= limits::MANIFEST_BYTES) {
            return Ok(());
        }
        Err(Usage::ManifestTooLarge)
    }

    pub(crate) fn is_seated_like(&self, other: &Self) -> bool {
        self.geometry.scheme() == other.geometry.scheme() && self.seats == other.seats
    }

    /// Whether it can be the next segment above `below`.
    pub(crate) fn fits_on(&self, below: &Self) -> bool {
        let nature = |one: &Self| {
            (
                one.geometry.field(),
                one.audience(),
                one.table().map(|layout| (layout.matching, layout.short_queries)),
            )
        };
        self.is_seated_like(below)
            && nature(self) == nature(below)
            && self.signing.and_then(|own| own.below) == below.signing.map(|its| its.segment)
    }

    /// It is 1 only if a reader of the first release would read it as it is meant.
    pub(crate) fn format(&self) -> u32 {
        let is_new = self.table().is_some_and(|one| one.matching.is_some() || one.short_queries);
        if is_new || self.history.update.is_some() || self.signing.is_some() { 2 } else { 1 }
    }

    pub(crate) fn encode(&self) -> Zeroizing<Vec<u8>> {
        let Some(layout) = self.table().filter(|_| self.format() == 2) else {
            return codec::encode(&(self, self.history, WebUrls::of(self.servers()))).into();
        };
        let encode = |records, history: History, boundaries| {
            let content =
                Content::Table(Layout { records, boundaries: [].into(), ..layout.clone() });
            let additions = Additions {
                signing: self.signing,
                matching: layout.matching,
                short_queries: layout.short_queries,
                web_urls: WebUrls::of(self.servers()),
                boundaries,
            };
            Zeroizing::new(codec::encode(&(
                self.geometry,
                &self.seats,
                content,
                history,
                additions,
            )))
        };
        let packed = place::pack(&layout.boundaries);
        let bytes = encode(layout.records, self.history, &packed);
        if self.below().is_none() {
            return bytes;
        }
        // Small numbers take fewer bytes, so an update's outline is padded to the length that it
        // would have with the largest, and with ample boundaries. It then shows only the shape.
        let mut room =
            (layout.boundaries.len() + 16) * if layout.matching.is_some() { 32 } else { 4 };
        while room < packed.len() {
            room *= 2;
        }
        let layer = Layer { below: Some(Version(u64::MAX)), weight: u64::MAX, next_row: u64::MAX };
        let (widest, room) =
            (History { digest: Some([0; 16]), update: Some(layer), keys: 0 }, vec![0; room]);
        let mut padded = encode(u64::MAX, widest, &room);
        padded.fill(0);
        padded[..bytes.len()].copy_from_slice(&bytes);
        padded
    }

    pub(crate) fn decode(bytes: &[u8], format: u32) -> Option<Self> {
        let (mut outline, web_urls) = if format == 1 {
            // The first release ends with the outline.
            let first =
                || Some((codec::decode_start(bytes)?, History::default(), WebUrls::default()));
            let (outline, history, web_urls) = codec::decode_start(bytes).or_else(first)?;
            (Self { history, ..outline }, web_urls)
        } else {
            let (mut outline, history, more): (Self, _, Additions<'_>) =
                codec::decode_start(bytes)?;
            let Content::Table(layout) = &mut outline.content else { return None };
            let (count, has_codes) = (outline.geometry.shape().columns, more.matching.is_some());
            let unpacked =
                place::unpack(more.boundaries, count, has_codes, 2 * limits::MANIFEST_BYTES);
            (layout.boundaries, layout.matching) = (unpacked?.into(), more.matching);
            layout.short_queries = more.short_queries;
            (Self { history, signing: more.signing, ..outline }, more.web_urls)
        };
        web_urls.restore(outline.seats.iter_mut().flatten());
        (outline.format() == format && outline.is_consistent()).then_some(outline)
    }

    /// Such a server would get two shares of each query. One address is one server, whatever its keys.
    pub(crate) fn seats_a_server_twice(&self) -> bool {
        let (mut ids, mut addresses) = (HashMap::new(), HashMap::new());
        self.seats.iter().enumerate().any(|(seat, servers)| {
            servers.iter().any(|server| {
                *ids.entry(server.id).or_insert(seat) != seat
                    || *addresses.entry(server.at.place()).or_insert(seat) != seat
            })
        })
    }

    fn is_consistent(&self) -> bool {
        let (scheme, field, shape) =
            (self.geometry.scheme(), self.geometry.field(), self.geometry.shape());
        let height = shape.rows * with_field!(field, F => F::PAYLOAD_BYTES);
        let fits = match &self.content {
            Content::Table(layout) => {
                layout.fits(self.geometry) && height > Signing::room(self.audience())
            }
            Content::Matrix(layout) => field == FieldKind::Prime && layout.fits(shape),
            Content::Polynomial(layout) => field == FieldKind::Prime && layout.fits(shape),
        };
        let seated = self.seats.len() == scheme.seats() && !self.seats.iter().any(Vec::is_empty);
        fits && seated && (scheme != Scheme::Two || self.audience() == Audience::Public)
    }
}
