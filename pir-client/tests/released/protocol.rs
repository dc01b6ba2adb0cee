//! What `pir-protocol` released, never to be edited to follow a change.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use msvc_core::{Covering, Shape};
use pir_protocol::{
    FieldKind, FileError, Geometry, HostPort, Id, InvalidValue, LinkError, Problem, Refusal,
    Scheme, ServerAddress, TableName, Version,
};

use crate::{Auto, Serde, Threadsafe};

fn names() {
    methods! { HostPort:
        host(&HostPort) -> &str;
        port(&HostPort) -> u16;
        with_port(&HostPort, u16) -> HostPort;
        is_wildcard(&HostPort) -> bool;
    }
    fields! { ServerAddress { id: Id, at: HostPort } }
    methods! { TableName: as_str(&TableName) -> &str; }
    implements! {
        HostPort, Id, ServerAddress, TableName: Clone, Debug, Eq, Hash, Serde, Auto;
        HostPort, Id, ServerAddress, TableName: Display, FromStr<Err = InvalidValue>;
        Id: Copy, Ord;
        TableName: Ord;
    }
}

fn conversions(text: &str) -> [Option<InvalidValue>; 2] {
    [
        <HostPort as TryFrom<(&str, u16)>>::try_from((text, 0)).err(),
        <TableName as TryFrom<&str>>::try_from(text).err(),
    ]
}

fn versions() {
    let _: fn(u64) -> Version = Version;
    implements! { Version: Copy, Debug, Default, Display, Ord, Serde, Auto; }
}

fn geometry() {
    variants! { FieldKind: Binary, Prime }
    variants! { Scheme: Three, Four, Nine }
    methods! { Scheme:
        covering(Scheme) -> &'static Covering;
        seats(Scheme) -> usize;
    }
    methods! { Geometry:
        new(Scheme, FieldKind, Shape) -> Result<Geometry, InvalidValue>;
        scheme(&Geometry) -> Scheme;
        field(&Geometry) -> FieldKind;
        shape(&Geometry) -> Shape;
        column_bytes(&Geometry) -> usize;
        input_bytes(&Geometry) -> usize;
        share_bytes(&Geometry) -> u64;
        seat_bytes(&Geometry, usize) -> u64;
        query_bytes(&Geometry, usize) -> usize;
        answer_bytes(&Geometry, usize) -> usize;
        lookup_bytes(&Geometry) -> usize;
        batch_queries(&Geometry) -> usize;
        batch_columns(&Geometry) -> usize;
    }
    implements! {
        FieldKind, Geometry, Scheme: Copy, Debug, Eq, Serde, Auto;
        FieldKind, Scheme: Default, Display, FromStr<Err = InvalidValue>;
        Geometry: TryFrom<(Scheme, FieldKind, usize, usize), Error = InvalidValue>;
    }
}

fn errors() {
    variants! { InvalidValue:
        Id,
        Name,
        HostPort,
        ServerAddress,
        Scheme,
        Field,
        Size,
        Geometry,
    }
    variants! { LinkError:
        Unresolved,
        Socket(io::ErrorKind),
        Silent,
        WrongIdentity,
        NotAdmitted,
        Incompatible,
        TooManyConnections,
        ShuttingDown,
        Lost,
        Stalled,
        Malformed,
    }
    variants! { Refusal:
        Malformed,
        Forbidden,
        NoSuchTable,
        OtherVersion { current: Version },
        NoManifest,
        TooLarge,
        Busy,
        RateLimited,
        Full,
        WriteFailed,
        Damaged,
        Unknown,
    }
    implements! {
        InvalidValue, LinkError, Refusal: Copy, Eq, Error, Auto;
        Refusal: Serde;
    }
}

fn file_errors() {
    fields! { FileError { path: PathBuf, problem: Problem, .. } }
    methods! { FileError: is_missing(&FileError) -> bool; }
    variants! { Problem: Io(io::Error), OtherKind(&'static str), Newer(u32), Extended, Damaged }
    methods! { Problem: is_newer(&Problem) -> bool; }
    implements! {
        FileError, Problem: Error, Threadsafe;
        Problem: From<io::Error>;
    }
}

fn at<P: Into<Problem>>(path: &Path) -> impl FnOnce(P) -> FileError + Auto {
    FileError::at::<P>(path)
}
