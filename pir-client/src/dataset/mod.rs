//! A file that has been read and laid out as a matrix, ready to load.

mod census;
mod columns;
mod heavy;
mod intake;
mod matrix;
mod polynomial;
mod spellings;
mod table;

use std::fmt;
use std::ops::Range;

pub(crate) use census::{Census, each_group};
pub(crate) use columns::{Columns, Needs, Padding};
pub use heavy::HeavyKey;
pub(crate) use intake::{Intake, Tally};
pub use matrix::{MatrixOptions, MatrixSummary};
use msvc_core::{Field, Matrix, MatrixRef, Prime, Shape};
use pir_datasets::{Input, ReadOptions};
use pir_protocol::internal::batch::{Batch, Form};
use pir_protocol::internal::oprf::{ELEMENT_BYTES, PROOF_BYTES};
use pir_protocol::{Audience, FieldKind, Geometry, Scheme};
use pir_reader::internal::encryption::Encryption;
use pir_reader::internal::numbers::Numbers;
use pir_reader::internal::table::Layout;
use pir_reader::internal::{Content, History};
use pir_reader::{Kind, Usage};
pub use polynomial::{PolynomialOptions, PolynomialSummary};
pub use spellings::Respelled;
pub use table::{TableOptions, TableSummary};

use crate::Error;
use crate::sort::Sorted;

/// A table, a matrix or a polynomial. Making one blocks, and needs no server.
///
/// A large table is kept in a [scratch file](TableOptions::scratch), and all else in memory.
pub struct Dataset {
    field: FieldKind,
    pub(crate) shape: Shape,
    pub(crate) content: Content,
    pub(crate) history: History,
    pub(crate) audience: Option<Audience>,
    pub(crate) max_shrink: Option<u8>,
    /// How a table's file was to be read.
    pub(crate) read: ReadOptions,
    pub(crate) entries: Entries,
    /// A table's records before any encryption.
    pub(crate) plain: Option<Sorted>,
    summary: Summary,
}

/// The entries, each kind in the form that takes the least memory.
pub(crate) enum Entries {
    Table(Columns),
    Matrix(Numbers),
    Polynomial(Matrix<Prime>),
}

impl Dataset {
    /// Reads records, and lays them out by key.
    ///
    /// # Errors
    /// If the file is unreadable, malformed or past a limit.
    pub fn table(input: Input, options: &TableOptions) -> Result<Self, Error> {
        let table::Read { layout, columns, plain, summary, history } = table::read(input, options)?;
        Ok(Self {
            field: options.field,
            shape: columns.shape(),
            content: Content::Table(layout),
            history,
            audience: options.audience,
            max_shrink: options.max_shrink,
            read: options.read.clone(),
            entries: Entries::Table(columns),
            plain: Some(plain),
            summary: Summary::Table(summary),
        })
    }

    /// Reads a matrix of numbers, with an optional header row and label column.
    ///
    /// # Errors
    /// As for [`table`](Self::table).
    pub fn matrix(input: Input, options: &MatrixOptions) -> Result<Self, Error> {
        let audience = only_granted(options.audience, Kind::Matrix)?;
        let (layout, numbers, summary) = matrix::read(input, options)?;
        Ok(Self {
            field: FieldKind::Prime,
            shape: Shape { rows: summary.description.rows, columns: summary.description.columns },
            content: Content::Matrix(layout),
            history: History::default(),
            audience,
            max_shrink: None,
            read: ReadOptions::default(),
            entries: Entries::Matrix(numbers),
            plain: None,
            summary: Summary::Matrix(summary),
        })
    }

    /// Reads a polynomial such as `5*x^2*y - 3*y + 7`.
    ///
    /// # Errors
    /// As for [`table`](Self::table).
    pub fn polynomial(input: Input, options: &PolynomialOptions) -> Result<Self, Error> {
        let audience = only_granted(options.audience, Kind::Polynomial)?;
        let (layout, coefficients, summary) = polynomial::read(input, options)?;
        Ok(Self {
            field: FieldKind::Prime,
            shape: coefficients.shape(),
            content: Content::Polynomial(layout),
            history: History::default(),
            audience,
            max_shrink: None,
            read: ReadOptions::default(),
            entries: Entries::Polynomial(coefficients),
            plain: None,
            summary: Summary::Polynomial(summary),
        })
    }

    /// How the file was read, and what it holds.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The sizes that it would have on the servers and on the wire.
    ///
    /// # Errors
    /// If they are past the protocol's limits, or the scheme would not hide what must stay hidden.
    pub fn geometry(&self, scheme: Scheme) -> Result<Geometry, Error> {
        let is_encrypted = self.layout().is_some_and(|layout| layout.encryption.is_some());
        if scheme == Scheme::Two && self.audience != Some(Audience::Public) && !is_encrypted {
            return Err(Usage::TwoNeedsPublic.into());
        }
        let geometry = Geometry::new(scheme, self.field, self.shape).map_err(Usage::TooLarge)?;
        if self.form().most_keys(&[geometry]) == 0 {
            return Err(Usage::ShortQueries.into());
        }
        Ok(geometry)
    }

    /// The payload of one lookup, both ways and over all seats.
    #[doc(hidden)]
    pub fn lookup_bytes(&self, geometry: Geometry) -> usize {
        let encryption = self.layout().and_then(|layout| layout.encryption.as_ref());
        let keys = encryption.map_or(1, Encryption::candidates);
        let evaluation = encryption.map_or(0, |_| 2 * keys * ELEMENT_BYTES + PROOF_BYTES);
        let batch = Batch { geometry, form: self.form(), keys };
        (0..geometry.scheme().seats())
            .map(|seat| evaluation + batch.query_bytes(seat) + keys * geometry.answer_bytes(seat))
            .sum()
    }

    pub(crate) fn layout(&self) -> Option<&Layout> {
        if let Content::Table(layout) = &self.content { Some(layout) } else { None }
    }

    fn form(&self) -> Form {
        if self.layout().is_some_and(|layout| layout.short_queries) {
            Form::Short
        } else {
            Form::Plain
        }
    }
}

fn only_granted(audience: Option<Audience>, kind: Kind) -> Result<Option<Audience>, Usage> {
    match audience.unwrap_or_default() {
        Audience::Granted => Ok(audience),
        _ => Err(Usage::NoAudience(kind)),
    }
}

impl Entries {
    /// The columns of each range in turn. The ranges follow each other from the first column on,
    /// and `F` and `whole` are the dataset's own field and shape.
    pub(crate) fn blocks<F: Field>(
        self,
        whole: Shape,
        ranges: impl Iterator<Item = Range<usize>>,
    ) -> impl Iterator<Item = Result<Matrix<F>, Error>> {
        let mut filler = None;
        ranges.map(move |columns| {
            let shape = Shape { rows: whole.rows, columns: columns.len() };
            let height = shape.rows * F::ELEMENT_BYTES;
            let block = match &self {
                Self::Table(table) => {
                    let filler = match &mut filler {
                        Some(filler) => filler,
                        None => filler.insert(table.filler()?),
                    };
                    Matrix::from_payload(shape, table.payload(filler, columns.len())?)
                }
                Self::Matrix(numbers) => copy(shape, &numbers.elements(whole, columns)),
                Self::Polynomial(matrix) => {
                    copy(shape, &matrix.as_bytes()[columns.start * height..columns.end * height])
                }
            };
            Ok(block.expect("a dataset's entries fit its own field and shape"))
        })
    }
}

fn copy<F: Field>(shape: Shape, elements: &[u8]) -> Result<Matrix<F>, msvc_core::Error> {
    let mut matrix = Matrix::zero(shape)?;
    matrix.add(MatrixRef::stored(shape, elements)?)?;
    Ok(matrix)
}

impl fmt::Debug for Dataset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Dataset");
        fields
            .field("kind", &self.content.kind())
            .field("shape", &self.shape)
            .finish_non_exhaustive()
    }
}

/// How a file was read, and what it holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[expect(
    clippy::large_enum_variant,
    reason = "a dataset has one, and programs match on it as it is"
)]
pub enum Summary {
    /// Of [`Dataset::table`].
    Table(TableSummary),
    /// Of [`Dataset::matrix`].
    Matrix(MatrixSummary),
    /// Of [`Dataset::polynomial`].
    Polynomial(PolynomialSummary),
}
