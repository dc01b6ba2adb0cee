//! A secret that an operator supplies as a file, as Kubernetes does.

use std::path::Path;

use pir_protocol::{Secret, codec, disk};
use zeroize::Zeroizing;

use crate::Error;

const LEAST_BYTES: usize = 32;

/// White space at either end does not count, since editors and shells add and drop it.
pub(crate) fn read(path: &Path, purpose: &str) -> Result<Secret, Error> {
    let bytes = Zeroizing::new(disk::read(path, 64 << 10)?);
    if bytes.trim_ascii().len() < LEAST_BYTES {
        return Err(Error::ShortKey(path.to_owned()));
    }
    let key = Zeroizing::new(blake3::derive_key(purpose, bytes.trim_ascii()));
    Ok(codec::decode(&*key).expect("any 32 bytes are a secret"))
}
