//! Properties that hold for whatever a decoder accepts or says.

use std::fmt::{Debug, Display};
use std::str::FromStr;

use pir_client::Record;
use serde_json::value::RawValue;

/// No input can put anything on a terminal through `message` but text and line breaks.
#[track_caller]
pub fn assert_printable(message: impl Display) {
    let message = message.to_string();
    assert!(!message.contains(|c: char| c.is_control() && c != '\n'), "{message:?}");
}

/// What `value` prints is safe to show, and parses to `value`.
#[track_caller]
pub fn assert_reads_back<T: Display + Debug + FromStr + PartialEq>(value: &T) {
    assert_printable(value);
    assert_eq!(value.to_string().parse().ok().as_ref(), Some(value));
}

/// The record prints as one JSON object with no raw control character.
#[track_caller]
pub fn assert_json_line(record: &Record) {
    let json = record.to_json();
    assert!(json.starts_with('{') && !json.contains(char::is_control), "{json:?}");
    assert!(serde_json::from_str::<&RawValue>(&json).is_ok(), "{json:?}");
}
