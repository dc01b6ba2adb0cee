//! The bytes of a record in a column. Numbers are LEB128, and zeros pad the column's end.
//!
//! ```text
//! record   = plain | counted | extended
//! plain    =    length, 2·row + is_json,        key_length, key_place, [key], text
//! extended = 2, length, 2·row + is_json, flags, key_length, key_place, [key], text
//! counted  = 1, 4·(count + 1) + 2·is_lower + is_ntlm, key
//! flags    = 8·offset + 4·is_lower + 2·is_cut + is_copy
//! ```
//!
//! No plain record is as short as 2 bytes. A key that occurs in the text is stored as `key_place` =
//! 1 + its offset there; any other follows a 0. The text is JSON, or each cell after its length. A
//! tombstone, which says that its key is deleted, is a JSON record with no text.
//!
//! A hash is stored as bytes, and its digits are cut from the text at `offset`. A counted record is
//! a password's hash and how often it was seen, with no row.
//!
//! A record with several keys is stored under each, and all but the first are copies. A tombstone
//! with an empty key deletes all older records that have no key. A counted record with no count has
//! 0 in place of count + 1.

use std::borrow::Cow;

use data_encoding::{Encoding, HEXLOWER, HEXUPPER};
use pir_text::KeyKind;
use zeroize::Zeroizing;

const COUNTED: u8 = 1;
const EXTENDED: u8 = 2;
/// The bytes of a SHA-1 hash, and of an NTLM one.
const PASSWORD_BYTES: [usize; 2] = [20, 16];
/// By `is_lower`.
static CASES: [&Encoding; 2] = [&HEXUPPER, &HEXLOWER];

/// One of the keys under which a record is stored.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub row: u64,
    /// As its kind packs it.
    pub key: &'a [u8],
    /// The record has an earlier entry, under which an export gives it.
    pub is_copy: bool,
}

/// Encodes records into buffers that it uses again. Each comes as three parts, to be laid end to
/// end, of which the last is its [`body`](Encoded::body).
pub struct Encoder {
    kind: &'static KeyKind,
    length: Vec<u8>,
    head: Zeroizing<Vec<u8>>,
    body: Zeroizing<Vec<u8>>,
    cells: Zeroizing<Vec<u8>>,
}

impl Encoder {
    pub fn new(kind: &'static KeyKind) -> Self {
        let (length, head, body, cells) = Default::default();
        Self { kind, length, head, body, cells }
    }

    #[inline]
    pub fn cells<'a>(
        &mut self,
        entry: Entry<'_>,
        cells: impl Iterator<Item = &'a str> + Clone,
    ) -> [&[u8]; 3] {
        if self.kind.has_passwords()
            && let Some(number) = counted(entry, cells.clone())
        {
            self.body.clear();
            put_number(&mut self.body, number);
            self.body.extend_from_slice(entry.key);
            return [&[COUNTED], &[], &self.body];
        }
        self.cells.clear();
        cells.for_each(|cell| put_prefixed(&mut self.cells, cell.as_bytes()));
        self.encode(entry, None)
    }

    pub fn json<'a>(&'a mut self, entry: Entry<'_>, text: &'a str) -> [&'a [u8]; 3] {
        self.encode(entry, Some(text))
    }

    pub fn tombstone(&mut self, key: &[u8]) -> [&[u8]; 3] {
        self.encode(Entry { row: 0, key, is_copy: false }, Some(""))
    }

    fn encode<'a>(&'a mut self, entry: Entry<'_>, json: Option<&'a str>) -> [&'a [u8]; 3] {
        let Entry { row, key, is_copy } = entry;
        let mut text = json.map_or(&self.cells[..], str::as_bytes);
        let cut = (self.kind.is_hex && !key.is_empty()).then(|| find_digits(text, key)).flatten();
        self.length.clear();
        self.head.clear();
        put_number(&mut self.head, row << 1 | u64::from(json.is_some()));
        if cut.is_none() && !is_copy {
            put_key(&mut self.head, key, text);
        } else {
            self.length.push(EXTENDED);
            self.body.clear();
            let flags = cut.map_or(0, |(offset, case)| offset << 3 | case << 2 | 2);
            put_number(&mut self.body, flags as u64 | u64::from(is_copy));
            put_key(&mut self.body, key, if cut.is_some() { &[] } else { text });
            let (start, len) = cut.map_or((0, 0), |(offset, _)| (offset, 2 * key.len()));
            self.body.extend_from_slice(&text[..start]);
            self.body.extend_from_slice(&text[start + len..]);
            text = &self.body;
        }
        put_number(&mut self.length, (self.head.len() + text.len()) as u64);
        [&self.length, &self.head, text]
    }
}

/// A plain record with no row, whose text is these parts and means nothing here.
pub(super) fn opaque(key: &[u8], parts: &[&[u8]]) -> Vec<u8> {
    let (mut head, len) = (vec![0], parts.iter().map(|part| part.len()).sum::<usize>());
    put_key(&mut head, key, &[]);
    let mut record = Vec::with_capacity(4 + head.len() + len);
    put_number(&mut record, (head.len() + len) as u64);
    [&head[..]].iter().chain(parts).for_each(|part| record.extend_from_slice(part));
    record
}

/// The number of a counted record, if that gives these very cells back.
#[inline]
fn counted<'a>(entry: Entry<'_>, mut cells: impl Iterator<Item = &'a str>) -> Option<u64> {
    let digits = cells.next().filter(|digits| digits.len() == 2 * entry.key.len())?;
    let is_ntlm = PASSWORD_BYTES.iter().position(|&len| len == entry.key.len())?;
    let (_, is_lower) = find_digits(digits.as_bytes(), entry.key)?;
    let count = match cells.next() {
        None => 0,
        Some(count) if count.starts_with(['+', '0']) && count != "0" => return None,
        Some(count) => count.parse::<u64>().ok().filter(|&count| count < 1 << 60)? + 1,
    };
    let number = count << 2 | (is_lower << 1 | is_ntlm) as u64;
    (cells.next().is_none() && !entry.is_copy).then_some(number)
}

/// Where `text` has the digits of `key` all in one case, and which.
#[inline]
fn find_digits(text: &[u8], key: &[u8]) -> Option<(usize, usize)> {
    let mut room = [0; 128];
    let digits = room.get_mut(..2 * key.len())?;
    (0..CASES.len()).find_map(|case| {
        CASES[case].encode_mut(key, digits);
        Some((if text == digits { 0 } else { find(text, digits)? }, case))
    })
}

#[inline]
fn put_key(bytes: &mut Vec<u8>, key: &[u8], text: &[u8]) {
    put_number(bytes, key.len() as u64);
    match find(text, key) {
        Some(offset) => put_number(bytes, offset as u64 + 1),
        None => {
            bytes.push(0);
            bytes.extend_from_slice(key);
        }
    }
}

/// The key is most often the first cell, and then needs no search.
#[inline]
fn find(text: &[u8], key: &[u8]) -> Option<usize> {
    let is_first = text.get(1..).is_some_and(|cell| cell.starts_with(key));
    if is_first { Some(1) } else { memchr::memmem::find(text, key) }
}

/// A record, borrowed from a column.
#[derive(Clone, Copy)]
pub struct Encoded<'a> {
    /// Its position in the file, from 0.
    pub row: u64,
    pub(crate) is_json: bool,
    pub is_copy: bool,
    pub key: &'a [u8],
    /// What tells it from other records of its place, whatever their rows.
    pub body: &'a [u8],
    text: Text<'a>,
}

#[derive(Clone, Copy)]
enum Text<'a> {
    Whole(&'a [u8]),
    /// What comes before the key's digits, their case, and what comes after them.
    Cut(&'a [u8], usize, &'a [u8]),
    /// The case of the digits, and any count.
    Counted(usize, Option<u64>),
}

impl<'a> Encoded<'a> {
    /// Takes the next record off `column`, if there is one before the padding.
    #[inline]
    pub fn take(column: &mut &'a [u8]) -> Option<Self> {
        let form = *column.first()?;
        *column = &column[usize::from(form == COUNTED || form == EXTENDED)..];
        if form == COUNTED {
            return Self::take_counted(column);
        }
        let mut record = take_prefixed(column)?;
        let (tag, after_row) = (take_number(&mut record)?, record);
        let flags = if form == EXTENDED { take_size(&mut record)? } else { 0 };
        let key_len = take_size(&mut record)?;
        let key = match take_size(&mut record)? {
            0 => record.split_off(..key_len)?,
            place => record.get(place - 1..)?.get(..key_len)?,
        };
        let text = match record.split_at_checked(flags >> 3)? {
            (before, after) if flags & 2 != 0 => Text::Cut(before, flags >> 2 & 1, after),
            _ => Text::Whole(record),
        };
        let body = if form == EXTENDED { after_row } else { record };
        Some(Self {
            row: tag >> 1,
            is_json: tag & 1 == 1,
            is_copy: flags & 1 == 1,
            key,
            body,
            text,
        })
    }

    #[inline]
    fn take_counted(column: &mut &'a [u8]) -> Option<Self> {
        let (start, number) = (*column, take_number(column)?);
        let key = column.split_off(..PASSWORD_BYTES[number as usize & 1])?;
        let text = Text::Counted(number as usize >> 1 & 1, (number >> 2).checked_sub(1));
        let body = &start[..start.len() - column.len()];
        Some(Self { row: 0, is_json: false, is_copy: false, key, body, text })
    }

    /// Each record of a column, with all its bytes.
    pub fn all(mut column: &'a [u8]) -> impl Iterator<Item = (Self, &'a [u8])> {
        std::iter::from_fn(move || {
            let start = column;
            Some((Self::take(&mut column)?, &start[..start.len() - column.len()]))
        })
    }

    pub fn is_tombstone(&self) -> bool {
        self.is_json && self.body.is_empty()
    }

    /// JSON, or each cell after its length, as the file had it.
    pub(crate) fn text(&self) -> Cow<'a, [u8]> {
        let digits = |case: usize| CASES[case].encode(self.key);
        match self.text {
            Text::Whole(text) => text.into(),
            Text::Cut(before, case, after) => {
                [before, digits(case).as_bytes(), after].concat().into()
            }
            Text::Counted(case, count) => {
                let mut text = Vec::new();
                let cells = [digits(case)].into_iter().chain(count.map(|count| count.to_string()));
                cells.for_each(|cell| put_prefixed(&mut text, cell.as_bytes()));
                text.into()
            }
        }
    }
}

#[inline]
fn put_prefixed(bytes: &mut Vec<u8>, part: &[u8]) {
    put_number(bytes, part.len() as u64);
    bytes.extend_from_slice(part);
}

#[inline]
pub(crate) fn put_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

pub(crate) fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let len = bytes.iter().take(9).position(|&byte| byte < 0x80)? + 1;
    let digits = bytes.split_off(..len)?;
    Some(digits.iter().rfold(0, |high, &low| high << 7 | u64::from(low & 0x7f)))
}

pub(crate) fn take_prefixed<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = take_size(bytes)?;
    bytes.split_off(..len)
}

fn take_size(bytes: &mut &[u8]) -> Option<usize> {
    take_number(bytes)?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(row: u64, key: &[u8]) -> Entry<'_> {
        Entry { row, key, is_copy: false }
    }

    #[test]
    fn the_bytes_are_those_of_the_format() {
        let mut encoder = Encoder::new(KeyKind::of(None));
        let json = r#"{"k":"Ab"}"#;
        assert_eq!(
            encoder.json(entry(64, b"Ab"), json).concat(),
            b"\x0e\x81\x01\x02\x07{\"k\":\"Ab\"}"
        );
        assert_eq!(
            encoder.json(entry(0, b"ab"), json).concat(),
            b"\x0f\x01\x02\x00ab{\"k\":\"Ab\"}"
        );
        let copy = Entry { is_copy: true, ..entry(1, b"Ab") };
        assert_eq!(encoder.json(copy, json).concat(), b"\x02\x0e\x03\x01\x02\x07{\"k\":\"Ab\"}");

        let mut column = &b"\x08\x06\x02\x02\x02NA\x00\x00\x00\x00"[..];
        let record = Encoded::take(&mut column).unwrap();
        assert_eq!((record.row, record.is_json, record.key), (3, false, &b"NA"[..]));
        assert_eq!(&record.text()[..], b"\x02NA\x00\x00");
        assert!(Encoded::take(&mut column).is_none());
    }

    #[test]
    fn a_hash_is_stored_once_and_comes_back_as_it_was_spelled() {
        let (key, lower, upper) = ([0xab; 16], "ab".repeat(16), "AB".repeat(16));
        let mut encoder = Encoder::new(KeyKind::of(Some(pir_text::Match::NtlmPasswords)));
        for (cells, start, end) in [
            (vec![&upper[..], "2"], &b"\x01\x0d"[..], &b""[..]),
            (vec![&lower], b"\x01\x03", b""),
            (vec![&upper, "02"], b"\x02\x18\x0a\x0a\x10\x00", b"\x20\x0202"),
            (vec!["x", &format!("0x{lower}")], b"\x02\x19\x0a\x2e\x10\x00", b"\x01x\x220x"),
        ] {
            let bytes = encoder.cells(entry(5, &key), cells.iter().copied()).concat();
            assert_eq!(bytes, [start, &key, end].concat(), "{cells:?}");
            let text =
                cells.iter().flat_map(|cell| [&[cell.len() as u8], cell.as_bytes()].concat());
            assert_eq!(Encoded::take(&mut &bytes[..]).unwrap().text(), Vec::from_iter(text));
        }
    }
}
