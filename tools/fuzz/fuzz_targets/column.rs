//! The records of a column, against a plain reading of the format.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use pir_client::fuzzing::Layout;
use pir_client::{Dataset, Input, Record, TableOptions};
use pir_datasets::internal::KeyRule;
use pir_fuzz::checks::assert_json_line;

const NAMES: [&str; 3] = ["code", "te\"xt", "note"];
const ROWS: u64 = 3;

static LAYOUT: LazyLock<Layout> = LazyLock::new(|| {
    let file = "code,\"te\"\"xt\",note\n".to_owned() + &"1,2,3\n".repeat(ROWS as usize);
    let dataset =
        Dataset::table(Input::bytes("t.csv", file.into_bytes()), &TableOptions::default());
    Layout::of(&dataset.unwrap()).unwrap()
});

fuzz_target!(|column: &[u8]| {
    let mut rest = column;
    let is_tombstone = |record: &Plain| record.tag % 2 == 1 && record.body.is_empty();
    let mut plain: Vec<_> = std::iter::from_fn(|| Plain::take(&mut rest)).collect();
    if matches!(rest, [1 | 2, ..]) {
        // The target `feeds` checks what the other forms of record give.
        return LAYOUT.export(column, 1).iter().for_each(|record| drop(record.to_json()));
    }
    plain.retain(|record| !is_tombstone(record));

    let keys = plain.iter().take(4).map(|record| String::from_utf8_lossy(record.key));
    for typed in keys.chain(["absent".into()]) {
        let key = KeyRule::default().normalize(&typed);
        let has_key = |record: &&Plain| !key.is_empty() && record.key == key.as_bytes();
        let found = LAYOUT.get(&typed, |_| column);
        assert_eq!(found.len(), plain.iter().filter(has_key).count());
        plain.iter().filter(has_key).zip(&found).for_each(|(plain, found)| plain.check(found));
    }

    if !column.is_empty() {
        // Twice, so that the records come from a column other than the first.
        let exported: Vec<_> = LAYOUT.export(&column.repeat(2), 2).iter().collect();
        let mut rows: Vec<_> = plain.iter().chain(&plain).collect();
        rows.sort_by_key(|record| record.tag / 2);
        assert_eq!(exported.len(), rows.len());
        rows.iter().zip(&exported).for_each(|(plain, exported)| plain.check(exported));
    }
});

struct Plain<'a> {
    tag: u64,
    key: &'a [u8],
    body: &'a [u8],
}

impl<'a> Plain<'a> {
    fn take(column: &mut &'a [u8]) -> Option<Self> {
        column.first().filter(|&&length| length > 2)?;
        let mut rest = prefixed(column)?;
        let (tag, len, place) = (number(&mut rest)?, number(&mut rest)?, number(&mut rest)?);
        let start = place.saturating_sub(1) as usize;
        let key = rest.get(start..start + len as usize)?;
        Some(Self { tag, key, body: if place == 0 { &rest[key.len()..] } else { rest } })
    }

    fn check(&self, record: &Record) {
        assert_eq!(record.row(), self.tag / 2 + 1);
        let fields = record.fields();
        if self.tag % 2 == 1 {
            // Such a body is passed on as the owner wrote it, so it is JSON only if it was.
            return assert!(!record.to_json().contains(char::is_control));
        }
        let mut body = self.body;
        let cells = std::iter::from_fn(|| prefixed(&mut body)).map(String::from_utf8_lossy);
        assert_eq!(fields, NAMES.map(Into::into).into_iter().zip(cells).collect::<Vec<_>>());

        assert_json_line(record);
        let json: serde_json::Value = serde_json::from_str(&record.to_json()).unwrap();
        assert!(fields.iter().all(|(name, cell)| json[&**name] == **cell));
    }
}

fn number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..63).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number += u64::from(byte % 128) << shift;
        if byte < 128 {
            return Some(number);
        }
    }
    None
}

fn prefixed<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = number(bytes)? as usize;
    bytes.split_off(..len)
}
