//! Requests that cannot be met. Callers match on one list, so the owner's are here too.

use std::path::PathBuf;

use pir_protocol::internal::{ByteSize, limits};
use pir_protocol::{Audience, Id, InvalidValue, Scheme, ServerAddress, TableName};
use pir_text::{Match, Mismatch, Place, printable};

use crate::{Kind, limits as stored};

/// A request that cannot be met as it stands. No part of it was done.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant and fields are")]
pub enum Usage {
    #[error("{0:?} has no owner yet")]
    NoOwner(PathBuf),
    #[error("another pir command has held {0:?} for too long; wait for it, or stop it")]
    HomeLocked(PathBuf),
    #[error("`{}` cannot be used: {}", printable(.0), InvalidValue::Name)]
    BadName(String),
    #[error("the servers have nothing named `{0}`")]
    NoSuchTable(TableName),
    #[error("`{name}` is a {found}, which this command does not read")]
    #[non_exhaustive]
    WrongKind { name: TableName, found: Kind },
    #[error("`{0}` was loaded or changed during the call; try again")]
    Changed(TableName),
    #[error(
        "an interrupted load of `{0}` cannot be finished, as the home's journal is damaged; \
         the servers keep what they had, so load it again"
    )]
    LoadLost(TableName),
    #[error("that is a credential's text, where the name of its file is expected; save it to one")]
    CredentialAsPath,

    #[error("there are no servers")]
    NoServers,
    #[error(
        "scheme {scheme} needs a server in each of seats 1 to {}, and seat {seat} has none", .scheme.seats()
    )]
    EmptySeat { scheme: Scheme, seat: usize },
    #[error(
        "server {at} ({id:.8}) would be there twice, and no server may hold two seats", at = .0.at, id = .0.id
    )]
    RepeatedServer(ServerAddress),
    #[error("another server was added at {}", .0.at)]
    AddressTaken(ServerAddress),
    #[error("nobody can connect to {}; put the server's own host and port after the @", .0.at)]
    NotAnAddress(ServerAddress),
    #[error(
        "there are seats 1 to {}, of {} servers each; choose one that has room with --seat",
        stored::SEATS,
        stored::REPLICAS
    )]
    NoSeat,
    #[error("`{}` is not exactly one of the servers", printable(.0))]
    NoSuchServer(String),
    #[error("no reader is named `{}`", printable(.0))]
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
         choose a key that fewer records share", printable(.file), printable(.key), ByteSize(stored::KEY_BYTES)
    )]
    KeyTooHeavy { file: String, line: u64, key: String },
    #[error("{}, line {line}: a table may take {}; split it", printable(.file), ByteSize(stored::TABLE_BYTES))]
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
         and could wrap around q; round them with --round PLACES, rescale them, or use --modular",
        printable(.file), stored::DIGITS
    )]
    #[non_exhaustive]
    TooManyDigits { file: String, place: Place },
    #[error(
        "{}: the product could wrap around q, as it may need more than {} digits in fixed point; \
         give --round PLACES here or to the matrix's load, rescale the numbers, or load it with --modular",
        printable(.file), stored::DIGITS
    )]
    #[non_exhaustive]
    CouldWrap { file: String },

    #[error("{}, {place}: this term divides by zero modulo q", printable(.file))]
    DividesByZero { file: String, place: Place },
    #[error(
        "{}, {place}: with this term the polynomial passes the limit of {} matrix entries, \
         {} on a side, {} terms or {} variables; lower its degrees",
        printable(.file), stored::ENTRIES, limits::VECTOR_BYTES / 32, stored::TERMS, stored::VARIABLES
    )]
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
        "`{}` is not exactly one of the removed servers", printable(.0)
    )]
    NoSuchRemovedServer(String),
    #[error(
        "{}: two rows have the label `{:.80}`, so they cannot become columns; rename one",
        printable(.file), printable(.label)
    )]
    RepeatedRowLabel { file: String, label: String },

    #[error(
        "sorting needs about {} in {folder:?}, which has {} free; make room, or set TMPDIR to a folder on a larger disk",
        ByteSize(*.needed), ByteSize(*.free)
    )]
    DiskTooSmall { folder: PathBuf, needed: u64, free: u64 },
    #[error("`{0}` is a {1}, and only tables can be updated; load it again")]
    NotUpdatable(TableName, Kind),
    #[error("the servers have changed since `{0}` was loaded")]
    ReshareFirst(TableName),
    #[error(
        "{}: its columns are {:.300}, but the table's are {:.300}; give it the same ones in the same order, \
         or say how to read it, as with --no-header or --format list", printable(.file), printable(&.found.join(", ")), printable(&.known.join(", "))
    )]
    OtherColumns { file: String, found: Vec<String>, known: Vec<String> },
    #[error("key `{:.80}` is both given records and deleted; do one of the two", printable(.0))]
    PutAndDeleted(String),
    #[error("`{:.80}` cannot be deleted, since the table's keys have {} and none is empty", printable(.0), if *.1 > 1 { format!("{} parts with commas between them", .1) } else { "one part".to_owned() })]
    NotAKey(String, usize),
    #[error(
        "{} is not what the table holds, so nothing was changed; \
         name the file that was last loaded or applied, or load the new one whole", printable(.0)
    )]
    NotTheOldFile(String),
    #[error("an update since an old file takes a new file, and no other records or deletions")]
    SinceNeedsFile,

    #[error("the key `{:.80}` {problem}", printable(.key))]
    MismatchedKey { key: String, problem: Mismatch },
    #[error(
        "a {0} cannot have an audience, since a signature vouches only for whole columns and its \
         readers get sums of them; grant each reader instead"
    )]
    NoAudience(Kind),
    #[error(
        "scheme two gives each server the whole table, so it needs --audience public; \
         use four or add --encrypt-records to keep the table hidden"
    )]
    TwoNeedsPublic,
    #[error(
        "the audience of `{0}` is {1}, and a reload must name one; \
         add --audience {1} to keep it, or --audience granted to end it"
    )]
    AudienceUnnamed(TableName, Audience),
    #[error("an invitation names from 1 to {} tables", limits::GRANTED_TABLES)]
    InvitedTables,
    #[error("by this machine's clock that time has passed, so the invitation would be of no use")]
    ExpiryPassed,
    #[error(
        "these keys did not fit their buckets, which happens less than once in a trillion tries; try again"
    )]
    Unplaced,
    #[error("short queries need the binary field, and scheme four or two")]
    ShortQueries,
    #[error(
        "this would leave {after} of the {before} records of `{table}`, a loss of more than {limit}%, \
         so nothing was changed; check that the file is whole, and if it is, add --max-shrink {percent}"
    )]
    Shrinks { table: TableName, before: u64, after: u64, percent: u8, limit: u8 },
    #[error(
        "the servers admit a reader that this home does not know, {0}, and a new version would lock it out"
    )]
    UnknownReader(Id),

    #[error(
        "the table was not loaded as a list of passwords, so there is no telling how to hash one"
    )]
    NoPasswords,
    #[error("the table's keys are the hashes of passwords, and what was looked up is no such hash")]
    NotHashed,
    #[error(
        "a record of `{0}` may have several keys, so the table changes only by a load, \
         or by an update since the whole old file"
    )]
    SeveralKeys(TableName),
    #[error(
        "the hashes that start with {digits} take {}, and those of five digits must fit in {}; \
         such a list is not of real hashes, or has far more than a count beside each",
        ByteSize(*.bytes), ByteSize(stored::GROUP_BYTES)
    )]
    GroupTooLarge { digits: String, bytes: u64 },
    #[error("the table was not loaded with {}, so it has no such range of hashes", .0.option())]
    NoRange(Match),
    #[error(
        "{option} differs from what `{table}` was loaded with, and a sync cannot change that; \
         leave the option out, or load the table again"
    )]
    OtherOption { table: TableName, option: &'static str },

    #[error(
        "a public table cannot have encrypted records, since anyone could guess its keys without limit; \
         use --audience members"
    )]
    EncryptedPublic,
    #[error(
        "the table's records are encrypted, so it answers only for whole hashes and has no ranges"
    )]
    EncryptedRange,
    #[error(
        "the records of `{0}` are encrypted, and this load would show every reader all of them; \
         add --encrypt-records, or drop the table first"
    )]
    EncryptionUnnamed(TableName),
    #[error(
        "a quota binds only a table that is loaded with --encrypt-records, and this one would bind none"
    )]
    QuotaUnbound,
    #[error(
        "the entries are of so many depths that a lookup of one key would have {0} candidates, and \
         an encrypted table may have {most}; load its deepest entries as a table of their own",
        most = stored::CANDIDATES
    )]
    TooManyCandidates(usize),
    #[error("an entry is the owner's but does not decrypt, so the owner must load the table again")]
    Unopened,

    #[error(
        "only granted readers and the owner can use hints, since the owner's signature vouches for \
         whole columns and not for their sums; ask the owner for a grant"
    )]
    HintsNeedGrant,
    #[error("`{0}` cannot have hints, which need the binary field and scheme four or two")]
    HintsUnsuited(TableName),
    #[error("hints on `{table}` need at least {} of memory", ByteSize(*.least))]
    HintsNeedMemory { table: TableName, least: u64 },
    #[error("the hints were dropped before they could serve; try again")]
    HintsLost,

    #[error(
        "the value of variable `{}` is not a number; write it like 12, -0.5, 1.5e-3 or 2/3", printable(.0)
    )]
    NotAFraction(String),
    #[error(
        "the exact value could need more than {} digits, and so might wrap around q; \
         use numbers with fewer digits, or ask for the residue",
        stored::DIGITS
    )]
    ValueCouldWrap,
    #[error(
        "the polynomial was loaded by a release that kept no bound on its coefficients, \
         so an exact value needs it loaded again"
    )]
    NoBound,
    #[error("{}, line {line}: {problem}", printable(.file))]
    #[non_exhaustive]
    InPoint { file: String, line: u64, problem: Box<Usage> },
}

/// Checks a name that a caller gave.
pub fn parse_name(name: &str) -> Result<TableName, Usage> {
    name.parse().map_err(|_| Usage::BadName(name.to_owned()))
}

/// How an absent key differs from all of a table's exact keys. It displays as a warning, without the key.
#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "an absent key looks unlike the table's keys: {0}. This table matches keys exactly, \
     so it may have the same thing in another spelling"
)]
pub struct Unlike(pub(crate) String);
