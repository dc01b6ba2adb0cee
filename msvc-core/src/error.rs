//! What can go wrong, sorted by whose fault it is.

/// A server's fault ([`Error::Rejected`]) or the caller's (all the rest).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Verification failed: the paper's ⊥.
    #[error("the answers of seats {seats:?} (counted from 0) failed verification")]
    Rejected {
        /// Every seat whose answer is wrong, in order.
        seats: Vec<usize>,
    },
    /// Two things that must have one size do not.
    #[error("expected {expected} {what}, found {found}")]
    Size {
        /// What was counted.
        what: &'static str,
        /// The count that fits.
        expected: usize,
        /// The count given.
        found: usize,
    },
    /// A position lies past the end.
    #[error("{what} {index} is out of range: there are {len}")]
    OutOfRange {
        /// What was indexed.
        what: &'static str,
        /// The position given, from 0.
        index: usize,
        /// How many there are.
        len: usize,
    },
    /// A matrix has no rows or no columns.
    #[error("a matrix needs at least one row and one column")]
    Empty,
    /// A matrix would be larger than can be held, or than the caller's limit.
    #[error("the matrix would be too large")]
    TooLarge,
    /// Bytes hold a value that is not reduced, or padding bits that are set.
    #[error("a value is not in its canonical form")]
    NotCanonical,
    /// Text is not a decimal integer.
    #[error("not a decimal integer")]
    NotAnInteger,
    /// A declared [`Modulus`](crate::Modulus) is not prime, so Lemma 1 would not hold.
    #[error("the declared modulus is not prime")]
    CompositeModulus,
    /// The field is too small for one of its elements to carry a byte.
    #[error("a modulus below 257 cannot carry bytes")]
    NoPayload,
    /// A polynomial has a term that the chosen decomposition has no place for.
    #[error("a term does not fit the decomposition")]
    TermDoesNotFit,
}

impl Error {
    pub(crate) fn check_size(
        what: &'static str,
        expected: usize,
        found: usize,
    ) -> Result<(), Self> {
        if expected == found {
            return Ok(());
        }
        Err(Self::Size { what, expected, found })
    }

    pub(crate) fn check_index(what: &'static str, index: usize, len: usize) -> Result<(), Self> {
        if index < len {
            return Ok(());
        }
        Err(Self::OutOfRange { what, index, len })
    }
}

/// The condition of the paper's section 3.1 that a proposed covering breaks.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CoveringError {
    /// a or b is below 2 or above [`Covering::MAX_SHARES`](crate::Covering::MAX_SHARES).
    #[error("a and b must each be from 2 to 16")]
    ShareCount,
    /// A seat's set is empty, repeats a share, or names one that does not exist.
    #[error("seat {0} must hold at least one share of each kind, each once and in range")]
    BadSet(usize),
    /// A seat holds every share of F or of x, and so would learn it.
    #[error("seat {0} holds every share of the matrix or of the input")]
    NotProper(usize),
    /// No seat holds both F_u and x_v.
    #[error("no seat holds both matrix share {0} and input share {1}")]
    NotACover(usize, usize),
    /// A seat is to compute a product of shares that it does not hold.
    #[error("seat {0} is given a product of shares that it does not hold")]
    ProductNotHeld(usize),
    /// The product F_u·x_v is computed twice, or not at all.
    #[error("the product of matrix share {0} and input share {1} must be computed exactly once")]
    NotAPartition(usize, usize),
}
