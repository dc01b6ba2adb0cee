//! A credential's text, and the value inside its base 64 and its checksum.

#![no_main]

use data_encoding::BASE64;
use libfuzzer_sys::fuzz_target;
use pir_client::{Credential, TableName};
use pir_fuzz::checks::assert_printable;
use pir_fuzz::files::checksummed;

const START: &str = "pir credential 1 ";

fuzz_target!(|data: &[u8]| {
    let text = String::from_utf8_lossy(data);
    read(&text);
    read(&format!("{START}{text}"));
    for format in [1, 2] {
        let digits = BASE64.encode(&checksummed("credential", format, data));
        read(&format!("pir credential {format} {digits}"));
    }
});

fn read(text: &str) {
    let credential = match Credential::from_text(text) {
        Ok(credential) => credential,
        Err(error) => return assert_printable(error),
    };
    assert!(credential.name().parse::<TableName>().is_ok());

    let written = credential.to_text();
    let (head, tail) = written.split_at(START.len() + text.len() % (written.len() - START.len()));
    let wrapped = Credential::from_text(&format!("\u{feff} {head}\r\n\t{tail}")).unwrap();
    assert_eq!(wrapped.to_text(), written);
    assert!(tail.trim().is_empty() || Credential::from_text(head).is_err());
}
