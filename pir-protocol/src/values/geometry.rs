//! A version's scheme, field and shape, from which both ends work out every length.

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use msvc_core::{Covering, Field, Input, Shape};
use serde::{Deserialize, Serialize};

use crate::InvalidValue;
use crate::values::limits;

/// How shares are spread over seats.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Scheme {
    /// Π_s: three seats, private against any one.
    Three,
    /// Π_w: four seats, private against any one, with the least work for each.
    #[default]
    Four,
    /// Nine seats, private against any two.
    Nine,
    /// Two seats, each with the whole table, which must be public. Neither learns the key.
    Two,
}

impl Scheme {
    /// Its covering.
    pub fn covering(self) -> &'static Covering {
        static COVERINGS: LazyLock<[Covering; 4]> = LazyLock::new(|| {
            [Covering::three(), Covering::four(), Covering::nine(), Covering::two()]
        });
        &COVERINGS[self as usize]
    }

    /// How many seats it takes.
    pub fn seats(self) -> usize {
        self.covering().seats()
    }
}

impl FromStr for Scheme {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let mut all = [Self::Three, Self::Four, Self::Nine, Self::Two].into_iter();
        all.find(|scheme| scheme.to_string() == text).ok_or(InvalidValue::Scheme)
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["three", "four", "nine", "two"][*self as usize])
    }
}

/// The field that shares are in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum FieldKind {
    /// GF(2¹²⁸), with queries in GF(2): the fast one for tables.
    #[default]
    Binary,
    /// The paper's 256-bit prime.
    Prime,
}

/// Evaluates an expression with a type name bound to the field of a [`FieldKind`].
#[doc(hidden)]
#[macro_export]
macro_rules! with_field {
    ($kind:expr, $field:ident => $body:expr) => {
        if $kind == $crate::FieldKind::Binary {
            type $field = msvc_core::Binary;
            $body
        } else {
            type $field = msvc_core::Prime;
            $body
        }
    };
}

impl FromStr for FieldKind {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let mut all = [Self::Binary, Self::Prime].into_iter();
        all.find(|field| field.to_string() == text).ok_or(InvalidValue::Field)
    }
}

impl fmt::Display for FieldKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["binary", "prime"][*self as usize])
    }
}

/// A scheme, a field, and a shape within the [`limits`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "(Scheme, FieldKind, usize, usize)")]
pub struct Geometry {
    scheme: Scheme,
    field: FieldKind,
    rows: usize,
    columns: usize,
}

impl Geometry {
    /// # Errors
    /// If the shape is empty or past a limit.
    pub fn new(scheme: Scheme, field: FieldKind, shape: Shape) -> Result<Self, InvalidValue> {
        let geometry = Self { scheme, field, rows: shape.rows, columns: shape.columns };
        let vectors = [geometry.column_bytes(), geometry.input_bytes()];
        if !vectors.iter().all(|bytes| (1..=limits::VECTOR_BYTES).contains(bytes))
            || geometry.share_bytes() > limits::SHARE_BYTES
        {
            return Err(InvalidValue::Geometry);
        }
        Ok(geometry)
    }

    /// How shares are spread over seats.
    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// The field.
    pub fn field(&self) -> FieldKind {
        self.field
    }

    /// The matrix's rows and columns, in field elements.
    pub fn shape(&self) -> Shape {
        Shape { rows: self.rows, columns: self.columns }
    }

    /// The length of one column of a share.
    pub fn column_bytes(&self) -> usize {
        self.rows.saturating_mul(with_field!(self.field, F => F::ELEMENT_BYTES))
    }

    /// The length of one share of an input.
    pub fn input_bytes(&self) -> usize {
        with_field!(self.field, F => Input::<F>::encoded_len(self.columns))
    }

    /// The length of one share of the matrix.
    pub fn share_bytes(&self) -> u64 {
        self.column_bytes() as u64 * self.columns as u64
    }

    /// What a server in `seat` stores. Here and below, a seat that the scheme lacks panics.
    pub fn seat_bytes(&self, seat: usize) -> u64 {
        self.share_bytes() * self.scheme.covering().seat(seat).matrix_shares().len() as u64
    }

    /// What one query sends to `seat`.
    pub fn query_bytes(&self, seat: usize) -> usize {
        self.input_bytes() * self.scheme.covering().seat(seat).input_shares().len()
    }

    /// What `seat` sends back for one query.
    pub fn answer_bytes(&self, seat: usize) -> usize {
        self.column_bytes() * self.scheme.covering().seat(seat).products().len()
    }

    /// The payload of one query, both ways and over all seats.
    pub fn lookup_bytes(&self) -> usize {
        self.traffic().sum()
    }

    /// The most queries in one request.
    pub fn batch_queries(&self) -> usize {
        Self::batch_queries_on([*self])
    }

    /// The most queries in one request that asks all these segments.
    pub(crate) fn batch_queries_on(segments: impl IntoIterator<Item = Self>) -> usize {
        let bytes: usize = segments.into_iter().map(|one| one.traffic().fold(1, usize::max)).sum();
        (limits::BATCH_BYTES / bytes.max(1)).clamp(1, limits::QUERIES)
    }

    /// The most columns in one request.
    pub fn batch_columns(&self) -> usize {
        (limits::BATCH_BYTES / self.column_bytes()).max(1)
    }

    /// The columns in each part of an upload but the last, where a block has `block` of them.
    #[doc(hidden)]
    pub fn part_columns(&self, block: usize) -> usize {
        (limits::PART_BYTES / block.saturating_mul(self.column_bytes())).max(1) * block
    }

    fn traffic(&self) -> impl Iterator<Item = usize> {
        (0..self.scheme.seats()).map(|seat| self.query_bytes(seat) + self.answer_bytes(seat))
    }
}

impl TryFrom<(Scheme, FieldKind, usize, usize)> for Geometry {
    type Error = InvalidValue;

    fn try_from(parts: (Scheme, FieldKind, usize, usize)) -> Result<Self, InvalidValue> {
        Self::new(parts.0, parts.1, Shape { rows: parts.2, columns: parts.3 })
    }
}
