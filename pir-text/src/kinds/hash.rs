//! Hexadecimal digests, and those of passwords.

use std::borrow::Cow;

use md4::{Digest, Md4};
use sha1::Sha1;

use super::{Grouping, KeyKind, Mismatch, SPELLED};

pub(super) const KIND: KeyKind = KeyKind {
    name: "hash",
    spelling: Some(spell),
    is_hex: true,
    resembles: |sample, _| {
        let has_letter = |key: &str| !key.bytes().all(|byte| byte.is_ascii_digit());
        sample.is_mostly(|key| key.len() >= 16 && has_letter(key) && digits(key).is_some())
    },
    hint: ("hashes", "either case would find them, and with --passwords a typed password would"),
    ..SPELLED
};

pub(super) const SHA1_PASSWORDS: KeyKind = KeyKind {
    name: "sha1-passwords",
    spelling: Some(|key| spell_of_length(key, 40, "is not a SHA-1 hash of 40 hexadecimal digits")),
    password: Some(|password| Sha1::digest(password).to_vec()),
    grouping: Grouping::FiveDigits,
    resembles: |_, _| false,
    ..KIND
};

pub(super) const NTLM_PASSWORDS: KeyKind = KeyKind {
    name: "ntlm-passwords",
    spelling: Some(|key| spell_of_length(key, 32, "is not an NTLM hash of 32 hexadecimal digits")),
    password: Some(|password| {
        let mut digest = Md4::new();
        password.encode_utf16().for_each(|unit| digest.update(unit.to_le_bytes()));
        digest.finalize().to_vec()
    }),
    ..SHA1_PASSWORDS
};

/// In capitals. An odd number of digits is a hash that has lost some.
#[inline]
pub(super) fn spell(key: &str) -> Result<Cow<'_, str>, Mismatch> {
    const NO_HASH: Mismatch =
        Mismatch("is not a hash, which has an even number of hexadecimal digits, from 8 to 128");
    let is_whole =
        |digits: &&str| (8..=128).contains(&digits.len()) && digits.len().is_multiple_of(2);
    let digits = digits(key).filter(is_whole).ok_or(NO_HASH)?;
    // Of the hexadecimal digits, just the small letters have both of these bits.
    match digits.bytes().fold(false, |any, byte| any | (byte & 0x60 == 0x60)) {
        true => Ok(digits.to_ascii_uppercase().into()),
        false => Ok(digits.into()),
    }
}

fn spell_of_length<'a>(
    key: &'a str,
    length: usize,
    problem: &'static str,
) -> Result<Cow<'a, str>, Mismatch> {
    spell(key).ok().filter(|digits| digits.len() == length).ok_or(Mismatch(problem))
}

#[inline]
fn digits(key: &str) -> Option<&str> {
    let digits = key.strip_prefix("0x").or_else(|| key.strip_prefix("0X")).unwrap_or(key);
    digits.bytes().fold(true, |all, byte| all & byte.is_ascii_hexdigit()).then_some(digits)
}
