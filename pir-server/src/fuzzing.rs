//! Lets the fuzz targets reach the server's private decoders.

use msvc_core::Backend;
use pir_protocol::Refusal;
use pir_protocol::internal::batch::Batch;
use pir_protocol::internal::stored::{self, Stored};

#[cfg(feature = "cluster")]
pub use crate::cluster::fuzzing::cluster;
use crate::folder::{AccessFile, CurrentFile, LoneSeatFile};
use crate::scan::{Queries, Scan, Selection};
use crate::server::IdentityFile;
use crate::store::{KeyShareFile, Register, SeatFile, Tally};

/// A file's kind, its format, and a function that reads such a file and writes it again.
pub type StoredKind = (&'static str, u32, fn(&[u8]) -> Option<Vec<u8>>);

/// Every kind of file that a server keeps.
pub const STORED: [StoredKind; 8] = [
    kind::<IdentityFile>(),
    kind::<AccessFile>(),
    kind::<CurrentFile>(),
    kind::<LoneSeatFile>(),
    kind::<SeatFile>(),
    kind::<Register>(),
    kind::<KeyShareFile>(),
    kind::<Tally>(),
];

/// The first seat's answer. With `slots`, each column is a part, and they tell where it is in `share`.
pub fn answer(
    batch: Batch,
    body: Vec<u8>,
    share: &[u8],
    slots: Option<Vec<Option<usize>>>,
) -> Result<Vec<u8>, Refusal> {
    let selection = slots.map(|slots| Selection { part_columns: 1, slots });
    let scan = Scan { seat: 0, shares: vec![share], selection };
    Ok(scan.answer(&[&Queries { batch, body }], Backend::best()).remove(0)?.concat())
}

const fn kind<T: Stored>() -> StoredKind {
    (T::KIND, T::FORMAT, |file| {
        Some(stored::to_bytes(&stored::from_bytes::<T>(file).ok()?).to_vec())
    })
}
