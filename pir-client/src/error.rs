//! What can go wrong, sorted by whose fault it is.

use std::fmt;
use std::path::PathBuf;

use pir_datasets::{Place, printable};
use pir_protocol::stored::FileError;
use pir_protocol::{
    ByteSize, InvalidValue, LinkError, Refusal, Scheme, ServerAddress, TableName, Version, limits,
};

use crate::{Kind, matrix, owner, polynomial, table};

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
    /// At least one of these servers lied, and no other could take its place.
    #[error(
        "verification failed, so there is no result{}\n\
         The owner can mend a damaged share with `pir reshare`, and should replace a server that lies again.",
        lines(.0)
    )]
    Lied(Vec<ServerFault>),
    /// These servers are unreachable or refused, and no other could take their place.
    #[error("{}", match &.0[..] {
        [only] => only.to_string(),
        all => format!("{} servers are unreachable or refused{}", all.len(), lines(all)),
    })]
    Unavailable(Vec<ServerFault>),
    /// The change is recorded and may already be in force, but these servers have missed it.
    #[error(
        "not every server has the change yet{}\nOnce they are back, `pir status` finishes it or says what to do.",
        lines(.0)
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

    pub(crate) fn from_faults(faults: Vec<ServerFault>) -> Self {
        if faults.iter().any(|blamed| blamed.fault.is_lie()) {
            return Self::Lied(faults);
        }
        Self::Unavailable(faults)
    }
}

impl From<ServerFault> for Error {
    fn from(fault: ServerFault) -> Self {
        Self::from_faults(vec![fault])
    }
}

fn lines(faults: &[ServerFault]) -> String {
    faults.iter().map(|fault| format!("\n  {fault}")).collect()
}

/// A server, and what it did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServerFault {
    /// Which one.
    pub server: ServerAddress,
    /// What it did.
    pub fault: Fault,
}

impl fmt::Display for ServerFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "server {} ({:.8}) {}", self.server.at, self.server.id, self.fault)
    }
}

/// What a server did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// Its answer failed Verify.
    #[error("lied: its answer is wrong")]
    WrongAnswer,
    /// The share that it gave back is not the one that it was given.
    #[error("lied: its share is not the one that was loaded")]
    WrongShare,
    /// Its manifest was not sealed for this reader, table and version.
    #[error("lied: its manifest is forged, damaged or another reader's")]
    WrongManifest,
    /// It offered a version older than one that is known to exist.
    #[error("lied: it offers version {offered}, which version {known} has replaced")]
    #[non_exhaustive]
    Replay {
        /// What it offered.
        offered: Version,
        /// What the reader has seen, or the server itself announced.
        known: Version,
    },
    /// Its manifest is of a later release.
    #[error("has a manifest in a newer format than this release reads; upgrade this program")]
    NewerManifest,
    /// It said no.
    #[error("refused: {0}")]
    Refused(#[from] Refusal),
    /// It could not be reached, or broke the protocol.
    #[error(transparent)]
    Link(#[from] LinkError),
    /// It is at an older version, and is not known to have been given the newer one.
    #[error("has only version {offered}, and version {known} exists; see the owner's `pir status`")]
    #[non_exhaustive]
    Behind {
        /// What it offered.
        offered: Version,
        /// What the reader has seen.
        known: Version,
    },
    /// Its manifest is authentic, but would give one server two shares of each query.
    #[error(
        "has a manifest that puts one server in two seats, where it would learn the key; \
         only the owner, or someone with this credential, can have made it"
    )]
    UnsafeManifest,
    /// It no longer has the version that it was just sent.
    #[error(
        "no longer has the new version; if another copy of this home is in use, stop that one, \
         and then run this command again"
    )]
    Discarded,
}

impl Fault {
    /// Whether it sent something false, rather than nothing.
    pub fn is_lie(self) -> bool {
        match self {
            Self::Link(error) => error == LinkError::Malformed,
            Self::Refused(_)
            | Self::NewerManifest
            | Self::Behind { .. }
            | Self::UnsafeManifest
            | Self::Discarded => false,
            Self::WrongAnswer | Self::WrongShare | Self::WrongManifest | Self::Replay { .. } => {
                true
            }
        }
    }
}

/// A request that cannot be met as it stands. No part of it was done.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant and fields are")]
pub enum Usage {
    #[error("{0:?} has no owner yet; run `pir init`, or pass --credential to act as a reader")]
    NoOwner(PathBuf),
    #[error("another pir command has held {0:?} for too long; wait for it, or stop it")]
    HomeLocked(PathBuf),
    #[error("`{}` cannot be used: {}", printable(.0), InvalidValue::Name)]
    BadName(String),
    #[error("the servers have nothing named `{0}`; the owner's `pir status` lists what they have")]
    NoSuchTable(TableName),
    #[error("`{name}` is a {found}, which this command does not read; use `{}`", .found.command())]
    #[non_exhaustive]
    WrongKind { name: TableName, found: Kind },
    #[error("`{0}` was loaded again during the call; try again")]
    Changed(TableName),
    #[error(
        "an interrupted load of `{0}` cannot be finished, as the home's journal is damaged; \
         load it again, or keep what the servers have with `pir reshare {0}`"
    )]
    LoadLost(TableName),
    #[error("that is a credential's text, where the name of its file is expected; save it to one")]
    CredentialAsPath,

    #[error("there are no servers; add them with `pir server add SERVER_ID@HOST:PORT`")]
    NoServers,
    #[error(
        "scheme {scheme} needs a server in each of seats 1 to {}, and seat {seat} has none; \
         add one with `pir server add`", .scheme.seats()
    )]
    #[non_exhaustive]
    EmptySeat { scheme: Scheme, seat: usize },
    #[error(
        "server {at} ({id:.8}) would be there twice, and no server may hold two seats; \
         if it has moved, first run `pir server remove {id:.8}`", at = .0.at, id = .0.id
    )]
    RepeatedServer(ServerAddress),
    #[error("another server was added at {}; first run `pir server remove {}`", .0.at, .0.id)]
    AddressTaken(ServerAddress),
    #[error("nobody can connect to {}; put the server's own host and port after the @", .0.at)]
    NotAnAddress(ServerAddress),
    #[error(
        "there are seats 1 to {}, of {} servers each; choose one that has room with --seat",
        owner::SEATS,
        owner::REPLICAS
    )]
    NoSeat,
    #[error("`{}` is not exactly one of the servers; `pir server list` gives their IDs", printable(.0))]
    NoSuchServer(String),
    #[error("no reader is named `{}`; `pir status` lists them", printable(.0))]
    NoSuchReader(String),
    #[error(
        "there may be {} readers, each with all tables or up to {} by name, and {} revoked ones",
        limits::READERS,
        limits::GRANTED_TABLES,
        limits::REVOKED
    )]
    TooManyGrants,
    #[error("{0:?} exists and is not this reader's credential; choose another file")]
    WouldOverwrite(PathBuf),

    #[error(
        "{}, line {line}: the records of key `{:.80}` pass the limit of {} for one key; \
         choose a key that fewer records share", printable(.file), printable(.key), ByteSize(table::KEY_BYTES)
    )]
    #[non_exhaustive]
    KeyTooHeavy { file: String, line: u64, key: String },
    #[error("{}, line {line}: a table may take {}; split it", printable(.file), ByteSize(table::TABLE_BYTES))]
    #[non_exhaustive]
    TableTooLarge { file: String, line: u64 },
    #[error("it is too large to load: {0}")]
    TooLarge(InvalidValue),
    #[error("its names and labels pass the manifest's limit of {} MiB", limits::MANIFEST_BYTES >> 20)]
    ManifestTooLarge,

    #[error("{}, {place}: modular arithmetic takes whole numbers only", printable(.file))]
    #[non_exhaustive]
    NotWhole { file: String, place: Place },
    #[error(
        "{}, {place}: with the other numbers, this one needs more than {} digits in fixed point \
         and could wrap around q; round or rescale them, or use --modular",
        printable(.file), matrix::DIGITS
    )]
    #[non_exhaustive]
    TooManyDigits { file: String, place: Place },
    #[error(
        "{}: the product could wrap around q, as it may need more than {} digits in fixed point; \
         round or rescale the numbers, or load the matrix with --modular",
        printable(.file), matrix::DIGITS
    )]
    #[non_exhaustive]
    CouldWrap { file: String },

    #[error("{}, {place}: this term divides by zero modulo q", printable(.file))]
    #[non_exhaustive]
    DividesByZero { file: String, place: Place },
    #[error(
        "{}, {place}: with this term the polynomial passes the limit of {} matrix entries, \
         {} on a side, {} terms or {} variables; lower its degrees",
        printable(.file), matrix::ENTRIES, limits::VECTOR_BYTES / 32, polynomial::TERMS, polynomial::VARIABLES
    )]
    #[non_exhaustive]
    PolynomialTooLarge { file: String, place: Place },
    #[error("there is no variable `{}`; the variables are {:.200}", printable(.name), printable(&.known.join(", ")))]
    #[non_exhaustive]
    UnknownVariable { name: String, known: Vec<String> },
    #[error("variable `{0}` has no value; add {0}=VALUE", printable(.variable))]
    #[non_exhaustive]
    MissingVariable { variable: String },
    #[error("variable `{}` is given twice", printable(.0))]
    RepeatedVariable(String),
    #[error("the value of variable `{}` is not a decimal integer", printable(.0))]
    NotAnInteger(String),

    #[error(
        "`{}` is not exactly one of the removed servers; `pir status` lists them, \
         and one that has a seat needs `pir server remove` first", printable(.0)
    )]
    NoSuchRemovedServer(String),
    #[error(
        "{}: two rows have the label `{:.80}`, so they cannot become columns; rename one",
        printable(.file), printable(.label)
    )]
    #[non_exhaustive]
    RepeatedRowLabel { file: String, label: String },
}

/// Checks a name that a caller gave.
pub(crate) fn parse_name(name: &str) -> Result<TableName, Usage> {
    name.parse().map_err(|_| Usage::BadName(name.to_owned()))
}
