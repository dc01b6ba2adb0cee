//! The part of a manifest that is the same for every reader, whichever format it came in.

use std::collections::HashMap;

use msvc_core::Field;
use pir_protocol::{Audience, FieldKind, Geometry, Id, Scheme, ServerAddress, Version, with_field};

use crate::layout::Content;
use crate::layout::encryption::Encryption;
use crate::layout::signed::Signing;
use crate::layout::table::{Layout, Several};
use crate::limits::CANDIDATES;

/// What a segment is, and where.
#[derive(Clone)]
pub struct Outline {
    pub geometry: Geometry,
    /// For each seat, its servers.
    pub seats: Vec<Vec<ServerAddress>>,
    pub content: Content,
    pub history: History,
    /// For a table with an audience.
    pub signing: Option<Signing>,
    /// For an update that needs only a quorum, the replicas that took no part in it. No reader's
    /// manifest has this. A load or a reshare may change the seats, and so needs every server.
    pub absent: Option<Vec<Id>>,
}

/// Whether those that `is_in` picks are a server of every seat and a majority of all. Any two such
/// sets have a server in common.
pub fn is_quorum<S>(seats: &[Vec<S>], is_in: impl Fn(&S) -> bool) -> bool {
    let all = || seats.iter().flatten();
    seats.iter().all(|seat| seat.iter().any(&is_in))
        && 2 * all().filter(|one| is_in(one)).count() > all().count()
}

/// What an owner must know of a table to change it.
#[derive(Clone, Copy, Default)]
pub struct History {
    /// The sum of a hash of each record of the whole version, if the owner has seen them all.
    pub digest: Option<[u8; 16]>,
    pub update: Option<Layer>,
    /// How many keys an oldest segment has, or 0 where that is not told.
    pub keys: u64,
}

/// A segment of a table that has been updated.
#[derive(Clone, Copy)]
pub struct Layer {
    /// The version that it rests on, unless it has been merged with all of them.
    pub below: Option<Version>,
    /// What the changes in it count as, in bytes. Its shape follows from this and not from them.
    pub weight: u64,
    /// The row that the next new record gets.
    pub next_row: u64,
}

impl Outline {
    /// One with only what every format has.
    pub fn new(geometry: Geometry, seats: Vec<Vec<ServerAddress>>, content: Content) -> Self {
        Self { geometry, seats, content, history: History::default(), signing: None, absent: None }
    }

    pub fn servers(&self) -> impl Iterator<Item = &ServerAddress> {
        self.seats.iter().flatten()
    }

    /// The servers that take part in making this version, each after its seat.
    pub fn present(&self) -> impl Iterator<Item = (usize, &ServerAddress)> {
        let seated = self
            .seats
            .iter()
            .enumerate()
            .flat_map(|(seat, all)| all.iter().map(move |one| (seat, one)));
        seated.filter(|(_, one)| !self.is_absent(one.id))
    }

    pub fn is_absent(&self, server: Id) -> bool {
        self.absent.as_ref().is_some_and(|all| all.contains(&server))
    }

    pub fn allows_lag(&self) -> bool {
        self.table().is_some_and(|layout| layout.allows_lag)
    }

    /// Whether these servers are enough to make this version.
    pub fn are_enough(&self, is_in: impl Fn(&ServerAddress) -> bool) -> bool {
        if self.absent.is_some() {
            is_quorum(&self.seats, is_in)
        } else {
            self.servers().all(is_in)
        }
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

    pub(super) fn table_mut(&mut self) -> Option<&mut Layout> {
        if let Content::Table(layout) = &mut self.content { Some(layout) } else { None }
    }

    pub fn encryption(&self) -> Option<&Encryption> {
        self.table()?.encryption.as_ref()
    }

    pub fn encryption_mut(&mut self) -> Option<&mut Encryption> {
        self.table_mut()?.encryption.as_mut()
    }

    /// What anyone but the owner gets. For an encrypted table, that is without the owner's part and
    /// without what was computed from plain keys or records.
    pub(super) fn for_readers(&self) -> Self {
        let mut outline = Self { absent: None, ..self.clone() };
        if let Content::Table(Layout { keys, encryption: Some(encryption), .. }) =
            &mut outline.content
        {
            encryption.owners = None;
            keys.look = None;
            keys.several.take_if(|several| *several == Several::default());
            outline.history.digest = None;
            outline.history.update.iter_mut().for_each(|layer| layer.next_row = 0);
        }
        outline
    }

    /// A column's payload, less any signature.
    pub fn records<'a>(&self, column: &'a [u8]) -> &'a [u8] {
        &column[..column.len().saturating_sub(Signing::room(self.audience()))]
    }

    /// Whether it can be the next segment above `below`.
    pub(crate) fn fits_on(&self, below: &Self) -> bool {
        let nature = |one: &Self| {
            (
                one.geometry.field(),
                one.audience(),
                one.table()
                    .map(|layout| (layout.matching, layout.short_queries, layout.allows_lag)),
                one.encryption().map(|own| own.shares.clone()),
            )
        };
        (self.geometry.scheme(), &self.seats) == (below.geometry.scheme(), &below.seats)
            && nature(self) == nature(below)
            && self.signing.and_then(|own| own.below) == below.signing.map(|its| its.segment)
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

    pub(super) fn is_consistent(&self) -> bool {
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
        let is_public = self.audience() == Audience::Public;
        let is_sound = match self.encryption() {
            Some(own) => {
                own.shares.len() == scheme.seats()
                    && own.public_key.is_sum_of(&own.shares)
                    && own.candidates() <= CANDIDATES
                    && !is_public
            }
            None => scheme != Scheme::Two || is_public,
        };
        fits && seated && is_sound
    }
}
