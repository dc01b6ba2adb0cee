//! The one place that knows `bincode`: little-endian, variable-length integers, a size limit.

use bincode::config::Config;
use bincode::enc::write::SizeWriter;
use serde::{Deserialize, Serialize};

fn config() -> impl Config {
    bincode::config::standard().with_limit::<{ 256 << 20 }>()
}

/// Encodes into a buffer of the exact size, so that growing it leaves no copy of a secret.
///
/// # Panics
/// If `value` needs what the encoding lacks, such as a sequence of unknown length.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    const PLAIN: &str = "messages and stored files are plain data";
    let mut size = SizeWriter::default();
    bincode::serde::encode_into_writer(value, &mut size, config()).expect(PLAIN);
    let mut bytes = vec![0; size.bytes_written];
    bincode::serde::encode_into_slice(value, &mut bytes, config()).expect(PLAIN);
    bytes
}

/// Decodes all of `bytes`, or nothing.
pub fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Option<T> {
    split_start(bytes).and_then(|(value, rest)| rest.is_empty().then_some(value))
}

/// Decodes the start of `bytes`, and passes over any fields that a later release has appended.
pub fn decode_start<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Option<T> {
    Some(split_start(bytes)?.0)
}

/// The same, with what follows.
pub fn split_start<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Option<(T, &'a [u8])> {
    let (value, used) = bincode::serde::borrow_decode_from_slice(bytes, config()).ok()?;
    Some((value, &bytes[used..]))
}
