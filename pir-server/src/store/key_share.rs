//! A seat's share of the key of encrypted records, which is kept beside the table's oldest segment.

use std::num::NonZeroU64;
use std::sync::Arc;

use pir_protocol::internal::oprf::Key;
use pir_protocol::internal::stored::{self, Stored};
use pir_protocol::{Id, Refusal};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::medium::Shares;

#[derive(Debug)]
pub(crate) struct KeyShare {
    pub(crate) key: Key,
    /// That of a credential which has none of its own.
    pub(crate) quota: Option<NonZeroU64>,
}

/// It has a checksum, since an answer under a damaged share would look like a lie.
#[derive(Serialize, Deserialize)]
pub(crate) struct KeyShareFile(Zeroizing<[u8; 32]>, Option<NonZeroU64>);

impl Stored for KeyShareFile {
    const KIND: &str = "key-share";
    const FORMAT: u32 = 3;
}

impl KeyShare {
    pub(crate) fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        stored::to_bytes(&KeyShareFile(self.key.to_bytes(), self.quota))
    }

    /// It blocks on the medium.
    pub(super) fn read(shares: &dyn Shares) -> Result<Arc<Self>, Refusal> {
        let missing = |why| if why == Refusal::NoManifest { Refusal::Damaged } else { why };
        shares.manifest_len(Id::KEY_SHARE).map_err(missing)?;
        let file = stored::from_bytes(&Zeroizing::new(shares.manifest(Id::KEY_SHARE)?)).ok();
        let share = file.and_then(|KeyShareFile(key, quota)| {
            Some(Self { key: Key::from_bytes(&*key)?, quota })
        });
        share.map(Arc::new).ok_or_else(|| {
            tracing::error!(
                "a share of a table's key is damaged; the owner's `pir reshare` mends it"
            );
            Refusal::Damaged
        })
    }
}
