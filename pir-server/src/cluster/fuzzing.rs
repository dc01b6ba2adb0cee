//! Lets a fuzz target reach the decoders of a cluster's objects and messages.

use pir_protocol::Refusal;
use pir_protocol::internal::codec;

use super::catalog::Catalog;
use super::orders::{Order, Products, Report, Wanted};

/// Decodes `bytes` as each kind of value, and uses every segment that one names.
pub fn cluster(bytes: &[u8]) {
    let mut wanted = Vec::new();
    if let Some(catalog) = codec::decode::<Catalog>(bytes) {
        assert_eq!(codec::decode(&codec::encode(&catalog)).as_ref(), Some(&catalog));
        wanted = catalog.wanted(|upload| upload.parts());
        assert!(wanted.iter().all(|one| catalog.names().contains(&one.segment.folder())));
    }
    if let Some(Order::Follow(Some(plan))) = codec::decode(bytes) {
        wanted.extend(plan.wanted);
    }
    for Wanted { segment, .. } in wanted {
        let last = segment.parts() - 1;
        let bytes = (last * segment.part_bytes(0) + segment.part_bytes(last)) as u64;
        assert_eq!(bytes, segment.file.geometry.seat_bytes(segment.file.seat));
    }
    let _ = (codec::decode::<Report>(bytes), codec::decode::<Result<Products, Refusal>>(bytes));
}
