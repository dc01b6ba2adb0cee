//! The ways in which a command ends badly, with the message and the exit status of each.

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use pir_client::{Error, HostPort};

use crate::miss::Miss;
use crate::remedy::Need;
use crate::terminal;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    /// The output has already said which.
    #[error("a key is absent")]
    Absent,
    #[error("interrupted")]
    Interrupted,
    #[error(transparent)]
    Client(#[from] Error),
    #[error(transparent)]
    Server(#[from] pir_server::Error),
    #[error("cannot write the output: {0}")]
    Output(#[from] io::Error),
    #[error(
        "the matrix is modular, and a residue means nothing with fewer digits; leave out --digits"
    )]
    ShortResidue,
    #[error("cannot write {0:?}: {1}")]
    Out(PathBuf, String),
    #[error("cannot {0}: {1}")]
    System(&'static str, io::Error),
    #[error("there is no data folder for this user; pass --home DIR or set PIR_HOME")]
    NoHome,
    #[error(
        "only the owner may do this, and a credential is a reader's; \
         leave out --credential and PIR_CREDENTIAL to act as the owner"
    )]
    NotOwner,
    #[error("standard input can be read only once; give a file in place of one `-`")]
    InputTwice,
    #[error("the options for reading a table need --keys-from and --key-column")]
    NoKeyColumn,
    #[error(
        "the table has the hashes of passwords, and this column has no such hash; \
         to look up passwords, give one a line, with --passwords in place of --key-column"
    )]
    PasswordsInColumn,
    #[error("that is no http:// or https:// URL, and no file either")]
    BadUrl,
    #[error("cannot use {0}: {1}. Nothing was changed")]
    Download(String, Miss),
    #[error("cannot listen on {0}: {1}")]
    Listen(HostPort, io::Error),
    #[error(
        "other machines can reach {0}, and whoever calls it reads with your credential; \
         add --token-file FILE, or listen on 127.0.0.1"
    )]
    NoToken(HostPort),
    #[error("{0:?} must hold a token, as one word of printable ASCII")]
    BadToken(PathBuf),
    #[error("{0}")]
    Unservable(String),
    /// The output has already said which, and why.
    #[error("not every row was checked")]
    Unchecked,
    /// The output has already said which, and why.
    #[error("some server is not sound")]
    Unsound { is_wrong: bool },
    /// A demo or a benchmark saw what must never happen.
    #[error("{0}; this is a bug")]
    Broken(&'static str),
}

impl Failure {
    pub(crate) const INTERRUPTED: u8 = 130;

    /// Names what was being done, for `map_err`.
    pub(crate) fn system(doing: &'static str) -> impl Fn(io::Error) -> Self {
        move |error| Self::System(doing, error)
    }

    pub(crate) fn report(self, need: Need) -> ExitCode {
        let status = match &self {
            Self::Absent => return ExitCode::from(1),
            Self::Unchecked => return ExitCode::from(2),
            Self::Unsound { is_wrong } => return ExitCode::from(if *is_wrong { 3 } else { 4 }),
            Self::Interrupted => return ExitCode::from(Self::INTERRUPTED),
            Self::Output(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                return ExitCode::SUCCESS;
            }
            Self::Client(Error::Lied(_)) | Self::Broken(_) => 3,
            Self::Client(Error::Unavailable(_) | Error::Unfinished(_)) => 4,
            Self::Download(_, miss) if miss.is_outage() => 4,
            _ => 2,
        };
        terminal::error(match &self {
            Self::Client(error) => need.advise(error),
            other => other.to_string(),
        });
        ExitCode::from(status)
    }
}

impl From<pir_datasets::Error> for Failure {
    fn from(error: pir_datasets::Error) -> Self {
        Self::Client(error.into())
    }
}
