//! Lets the fuzz targets reach the decoders of the server's stored files.

use pir_protocol::stored::{self, Stored};

use crate::access::AccessFile;
use crate::server::IdentityFile;
use crate::store::{CurrentFile, LoneSeatFile, SeatFile};

/// A file's kind, its format, and a function that reads such a file and writes it again.
pub type StoredKind = (&'static str, u32, fn(&[u8]) -> Option<Vec<u8>>);

/// Every kind of file that a server keeps.
pub const STORED: [StoredKind; 5] = [
    kind::<IdentityFile>(),
    kind::<AccessFile>(),
    kind::<CurrentFile>(),
    kind::<LoneSeatFile>(),
    kind::<SeatFile>(),
];

const fn kind<T: Stored>() -> StoredKind {
    (T::KIND, T::FORMAT, |file| {
        Some(stored::to_bytes(&stored::from_bytes::<T>(file).ok()?).to_vec())
    })
}
