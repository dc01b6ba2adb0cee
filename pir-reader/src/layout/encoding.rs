//! The bytes of a record in a column. Numbers are LEB128, and zeros pad the column's end.
//!
//! ```text
//! record = length, 2·row + is_json, key_length, key_place, [key], body
//! ```
//!
//! A key that occurs in the body is stored as `key_place` = 1 + its offset there; any other
//! follows a 0. The body is JSON text, or each cell after its length. A tombstone, which says that
//! its key is deleted, is a JSON record with no text.

use zeroize::Zeroizing;

/// Encodes records into buffers that it uses again.
#[derive(Default)]
pub struct Encoder {
    head: Zeroizing<Vec<u8>>,
    body: Zeroizing<Vec<u8>>,
    length: Vec<u8>,
}

impl Encoder {
    /// The parts of a row's record, to be laid end to end.
    #[inline]
    pub fn cells<'a>(
        &mut self,
        row: u64,
        key: &str,
        cells: impl Iterator<Item = &'a str>,
    ) -> [&[u8]; 3] {
        self.body.clear();
        for cell in cells {
            put_number(&mut self.body, cell.len() as u64);
            self.body.extend_from_slice(cell.as_bytes());
        }
        self.encode(row, key, None)
    }

    /// As [`cells`](Self::cells), for a JSON object.
    pub fn json<'a>(&'a mut self, row: u64, key: &str, text: &'a str) -> [&'a [u8]; 3] {
        self.encode(row, key, Some(text))
    }

    pub fn tombstone<'a>(&'a mut self, key: &str) -> [&'a [u8]; 3] {
        self.encode(0, key, Some(""))
    }

    fn encode<'a>(&'a mut self, row: u64, key: &str, json: Option<&'a str>) -> [&'a [u8]; 3] {
        let (is_json, body) = (json.is_some(), json.map_or(&self.body[..], str::as_bytes));
        self.head.clear();
        put_number(&mut self.head, row << 1 | u64::from(is_json));
        put_number(&mut self.head, key.len() as u64);
        // The key is most often the first cell, and then needs no search.
        let is_first = body.get(1..).is_some_and(|cell| cell.starts_with(key.as_bytes()));
        match if is_first { Some(1) } else { memchr::memmem::find(body, key.as_bytes()) } {
            Some(offset) => put_number(&mut self.head, offset as u64 + 1),
            None => {
                self.head.push(0);
                self.head.extend_from_slice(key.as_bytes());
            }
        }
        self.length.clear();
        put_number(&mut self.length, (self.head.len() + body.len()) as u64);
        [&self.length, &self.head, body]
    }
}

/// A record, borrowed from a column.
#[derive(Clone, Copy)]
pub struct Encoded<'a> {
    /// Its position in the file, from 0.
    pub row: u64,
    pub(crate) is_json: bool,
    pub key: &'a [u8],
    pub body: &'a [u8],
}

impl<'a> Encoded<'a> {
    /// Takes the next record off `column`, if there is one before the padding.
    pub fn take(column: &mut &'a [u8]) -> Option<Self> {
        let mut record = take_prefixed(column)?;
        let tag = take_number(&mut record)?;
        let key_len = usize::try_from(take_number(&mut record)?).ok()?;
        let key = match usize::try_from(take_number(&mut record)?).ok()? {
            0 => record.split_off(..key_len)?,
            place => record.get(place - 1..)?.get(..key_len)?,
        };
        Some(Self { row: tag >> 1, is_json: tag & 1 == 1, key, body: record })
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

    pub fn cells(mut self) -> impl Iterator<Item = &'a [u8]> {
        std::iter::from_fn(move || take_prefixed(&mut self.body))
    }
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
    let len = usize::try_from(take_number(bytes)?).ok()?;
    bytes.split_off(..len)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_are_those_of_the_format() {
        let mut encoder = Encoder::default();
        let json = r#"{"k":"Ab"}"#;
        assert_eq!(encoder.json(64, "Ab", json).concat(), b"\x0e\x81\x01\x02\x07{\"k\":\"Ab\"}");
        assert_eq!(encoder.json(0, "ab", json).concat(), b"\x0f\x01\x02\x00ab{\"k\":\"Ab\"}");

        let mut column = &b"\x08\x06\x02\x02\x02NA\x00\x00\x00\x00"[..];
        let record = Encoded::take(&mut column).unwrap();
        assert_eq!((record.row, record.is_json, record.key), (3, false, &b"NA"[..]));
        assert_eq!(record.cells().collect::<Vec<_>>(), [&b"NA"[..], b"", b""]);
        assert!(Encoded::take(&mut column).is_none());
    }
}
