//! Values that are not well formed, and links that fail. Neither carries a peer's text.

use std::io;

use crate::values::limits;

/// Why a name, an address or a shape cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidValue {
    /// Not an [`Id`](crate::Id).
    #[error("an ID is 52 letters and digits, as `pir init` or `pir-server` printed it")]
    Id,
    /// Not a [`TableName`](crate::TableName).
    #[error(
        "a name has 1 to 64 ASCII letters, digits, `_`, `-` or `.`, and starts with a letter or digit"
    )]
    Name,
    /// Not a [`HostPort`](crate::HostPort).
    #[error("expected HOST:PORT, such as db.example.com:4433, 192.0.2.7:4433 or [::1]:4433")]
    HostPort,
    /// Not a [`ServerAddress`](crate::ServerAddress).
    #[error("expected SERVER_ID@HOST:PORT, the line that `pir-server` prints when it starts")]
    ServerAddress,
    /// Not a [`Scheme`](crate::Scheme).
    #[error("the schemes are three, four and nine, and two for a public or an encrypted table")]
    Scheme,
    /// Not a [`FieldKind`](crate::FieldKind).
    #[error("the fields are binary and prime")]
    Field,
    /// Not a [`ByteSize`](crate::values::size::ByteSize).
    #[error("expected a size above zero, such as 4096, 64MiB or 1.5GB")]
    Size,
    /// A [`Geometry`](crate::Geometry) is empty or past a limit.
    #[error(
        "a matrix must not be empty, a column or a query may take {} MiB, and a share {} TiB",
        limits::VECTOR_BYTES >> 20,
        limits::SHARE_BYTES >> 40
    )]
    Geometry,
    /// Not an [`Audience`](crate::Audience).
    #[error("the audiences are granted, members and public")]
    Audience,
    /// Not a [`WebUrl`](crate::WebUrl).
    #[error(
        "expected wss://HOST[:PORT][/PATH], such as wss://a.example.com/pir, of at most 256 characters"
    )]
    WebUrl,
    /// Not a way to reach servers.
    #[error("the transports are auto, udp and tcp")]
    Transport,
}

/// Why a connection or a stream failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LinkError {
    /// The host name has no address.
    #[error("has a host name that does not resolve; check its spelling and DNS")]
    Unresolved,
    /// This machine cannot make a socket for any of the host's addresses.
    #[error("cannot be reached from here: no UDP socket for its address family ({0})")]
    Socket(io::ErrorKind),
    /// Nothing came back, to a handshake or on a connection.
    #[error("does not answer; check that it runs and that firewalls let UDP through to its port")]
    Silent,
    /// The peer did not prove the pinned key.
    #[error("has another identity than its ID")]
    WrongIdentity,
    /// The peer turned our key down.
    #[error("refused this key: it is revoked, was never granted, or the server has another owner")]
    NotAdmitted,
    /// The ends share no version of the protocol.
    #[error("speaks another version of the protocol; upgrade the older side")]
    Incompatible,
    /// The peer is at its limit of connections.
    #[error("refused the connection: it has too many, or is stopping; try again later")]
    TooManyConnections,
    /// The peer is stopping.
    #[error("is shutting down; try again when it is back")]
    ShuttingDown,
    /// The connection or stream broke.
    #[error("dropped the connection; check that it runs and can still be reached")]
    Lost,
    /// The peer is connected but made no progress in time.
    #[error("did not answer in time; it may be overloaded, or the link slow")]
    Stalled,
    /// A frame is longer than its limit, cut short, or does not decode.
    #[error("sent a malformed or oversized message")]
    Malformed,
    /// By the server's clock, the reader's invitation has run out.
    #[error("refused this invitation: it has expired; ask the owner for a new one")]
    Expired,
    /// The server has lost some of its access list, and lets no reader in until it has it again.
    #[error(
        "has lost its list of readers, and admits none until the owner's next command mends it"
    )]
    Shut,
}
