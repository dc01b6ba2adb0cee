//! What the entries of a stored matrix mean, whoever builds it or reads it.

pub mod encoding;
pub mod encryption;
pub mod exact;
pub mod found;
pub mod matrix;
pub mod numbers;
pub mod place;
pub mod polynomial;
pub mod record;
pub mod signed;
pub mod table;

use crate::Kind;

/// What the matrix's entries mean.
#[derive(Clone)]
#[allow(clippy::large_enum_variant, reason = "a manifest has one, and most are tables")]
pub enum Content {
    Table(table::Layout),
    Matrix(matrix::Layout),
    Polynomial(polynomial::Layout),
}

impl Content {
    pub fn kind(&self) -> Kind {
        match self {
            Self::Table(_) => Kind::Table,
            Self::Matrix(_) => Kind::Matrix,
            Self::Polynomial(_) => Kind::Polynomial,
        }
    }
}
