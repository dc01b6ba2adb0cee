//! What can go wrong, sorted by whose fault it is.

use pir_protocol::FileError;
use pir_reader::{ServerFault, Usage};

/// Why an operation gave no result. Its text is safe to print on a terminal.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// What was asked cannot be done.
    #[error(transparent)]
    Usage(#[from] Usage),
    /// An input file cannot be read.
    #[error(transparent)]
    Input(#[from] pir_datasets::Error),
    /// A home, a cache or a credential cannot be used.
    #[error(transparent)]
    File(#[from] FileError),
    /// At least one of these servers lied, and no other could take its place. A reader of an
    /// audience may be unable to tell which server it was, and then the list is empty.
    #[error("{}", pir_reader::Error::Lied(.0.clone()))]
    Lied(Vec<ServerFault>),
    /// These servers are unreachable or refused, and no other could take their place.
    #[error("{}", pir_reader::Error::Unavailable(.0.clone()))]
    Unavailable(Vec<ServerFault>),
    /// The change is recorded and may already be in force, but these servers have missed it.
    #[error(
        "not every server has the change yet{}\nOnce they are back, `pir status` finishes it or says what to do.",
        ServerFault::lines(.0)
    )]
    Unfinished(Vec<ServerFault>),
}

impl Error {
    /// The servers at fault, if any are.
    pub fn faults(&self) -> &[ServerFault] {
        match self {
            Self::Lied(faults) | Self::Unavailable(faults) | Self::Unfinished(faults) => faults,
            _ => &[],
        }
    }

    /// For a failure after the point from which the change will be made.
    pub(crate) fn into_unfinished(self) -> Self {
        if let Self::Unavailable(faults) = self { Self::Unfinished(faults) } else { self }
    }

    pub(crate) fn from_faults(faults: Vec<ServerFault>) -> Self {
        pir_reader::Error::from(faults).into()
    }
}

impl From<pir_reader::Error> for Error {
    fn from(error: pir_reader::Error) -> Self {
        match error {
            pir_reader::Error::Usage(usage) => Self::Usage(usage),
            pir_reader::Error::Lied(faults) => Self::Lied(faults),
            pir_reader::Error::Unavailable(faults) => Self::Unavailable(faults),
        }
    }
}

impl From<ServerFault> for Error {
    fn from(fault: ServerFault) -> Self {
        Self::from_faults(vec![fault])
    }
}
