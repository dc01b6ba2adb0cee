//! A secret that an operator supplies as a file, as Kubernetes does.

use std::path::Path;

use pir_protocol::internal::{Secret, codec, disk};
use zeroize::Zeroizing;

use crate::Error;

const LEAST_BYTES: usize = 32;
/// What must be left of raw random bytes. They lose more than eight less than once in 10^14 keys.
const LEAST_TRIMMED_BYTES: usize = 24;

/// White space at either end does not count, since editors and shells add and drop it.
pub(crate) fn read(path: &Path, purpose: &str) -> Result<Secret, Error> {
    let bytes = Zeroizing::new(disk::read(path, 64 << 10)?);
    if !is_long_enough(&bytes) {
        return Err(Error::ShortKey(path.to_owned()));
    }
    let key = Zeroizing::new(blake3::derive_key(purpose, bytes.trim_ascii()));
    Ok(codec::decode(&*key).expect("any 32 bytes are a secret"))
}

/// In a file of raw random bytes, those that look like white space are part of the key's length.
fn is_long_enough(bytes: &[u8]) -> bool {
    let trimmed = bytes.trim_ascii();
    let is_text = str::from_utf8(trimmed).is_ok();
    trimmed.len() >= LEAST_BYTES
        || (!is_text && bytes.len() >= LEAST_BYTES && trimmed.len() >= LEAST_TRIMMED_BYTES)
}
