use std::io::{Cursor, Read, repeat};

use pir_datasets::internal::{
    MAX_RECORD_BYTES, read_keys, read_matrix, read_polynomial, read_vector,
};
use pir_datasets::{Error, ErrorKind, Input, KeyOptions, ReadOptions, read_table};

use crate::{Dice, assert_has, file, gzip, read, refusal, try_read};

fn endless(name: &str, start: &'static str, byte: u8) -> Input {
    Input::reader(name, Cursor::new(start).chain(repeat(byte)))
}

#[test]
fn a_record_may_be_as_long_as_the_limit_and_no_longer() {
    let with_value = |len| format!("a,b\nsmall,1\nk,{}\nlast,2\n", "x".repeat(len));
    assert_eq!(
        read("t.csv", with_value(MAX_RECORD_BYTES - 2)).rows[1][1].len(),
        MAX_RECORD_BYTES - 2
    );
    assert_has(refusal("t.csv", with_value(MAX_RECORD_BYTES - 1)), "line 3: the record is longer");
}

#[test]
fn an_endless_record_is_refused_in_every_format() {
    for (name, start, byte) in [
        ("t.csv", "a,b\nk,", b'x'),
        ("t.csv", "a,b\nk,\"", b'x'),
        ("t.list", "a\n", b'x'),
        ("t.json", "[1,\n\"", b'x'),
        ("t.json", "[1,\n", b'['),
        ("t.jsonl", "{\"a\":1}\n", b'1'),
    ] {
        let error = try_read(endless(name, start, byte)).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::RecordTooLong), "{error}");
        assert_eq!(error.line(), Some(2));
    }
    assert_has(
        try_read(endless("t.csv", "a,b\nk,\"", b'\n')).unwrap_err(),
        "line 2: a quote opens",
    );
    assert_has(read_keys(endless("k", "", b'x'), None).unwrap_err(), "longer than the limit");
    let polynomial = read_polynomial(endless("p", "x+", b'1'), None, |_| Ok::<(), Error>(()));
    assert_has(polynomial.unwrap_err(), "limit of 10000");
}

#[test]
fn nesting_columns_and_keys_are_bounded() {
    let nested = |depth| format!("[{{\"k\":1,\"v\":{}{}}}]", "[".repeat(depth), "]".repeat(depth));
    assert_eq!(read("t.json", nested(99)).keys, ["1"]);
    assert_has(refusal("t.json", nested(100)), "100 levels of nesting");
    assert_has(refusal("t.json", nested(1_000_000)), "100 levels of nesting");
    assert_has(refusal("t.csv", format!("a,b\n1,2\n{}", "x,".repeat(70_000))), "65536 columns");
    assert_has(read_keys(file("k", "k\n".repeat(1_000_001)), None).unwrap_err(), "1000000 keys");
}

#[test]
fn a_gzip_bomb_is_refused() {
    let member = gzip(format!("k,{}\n", "x".repeat(1 << 20)));
    let bomb = file("t.csv.gz", member.repeat(1000));
    let result = read_table(bomb, &ReadOptions::default(), &KeyOptions::default(), |row| {
        assert!(row.line <= 64);
        Ok::<(), Error>(())
    });
    assert!(matches!(result.unwrap_err().kind(), ErrorKind::UnpacksTooFar));
}

#[test]
fn a_damaged_gzip_file_is_refused() {
    let mut packed = gzip("a,b\n1,2\n");
    assert_has(refusal("t.gz", &packed[..packed.len() - 3]), "damaged or cut short");
    let checksum = packed.len() - 8;
    packed[checksum] ^= 1;
    assert_has(refusal("t.gz", packed), "damaged or cut short");
}

#[test]
fn jumbled_text_gives_a_sound_result_or_a_safe_message() {
    let pieces = [
        "a", "b", "é", "1", "0", "-", ".", "e", ",", ",", ";", "\t", " ", "\"", "\n", "\n", "\r",
        "#", "[", "]", "{", "}", "\"a\":", "\\", "^", "*", "/", "(", ")", "+", "=", "²", "\x1b",
        "\0", "sep=",
    ];
    let (options, labels) = (ReadOptions::default(), ["a".to_owned(), "b".to_owned()]);
    let mut dice = Dice(7);
    for round in 0..20_000 {
        let text = dice.text(&pieces, 16);
        let input = || file(["t", "t.csv", "t.json"][round % 3], &text);
        let mut cells = 0;
        let matrix = read_matrix(input(), &options, 100, |_, _| {
            cells += 1;
            Ok::<(), Error>(())
        });
        let outcomes = [
            try_read(input())
                .map(|table| table.rows.iter().all(|row| row.len() <= table.about.columns.len())),
            matrix.map(|matrix| cells > 0 && matrix.rows * matrix.columns == cells),
            read_vector(input(), &options, 2, Some(&labels)).map(|vector| vector.len() == 2),
            read_polynomial(input(), None, |_| Ok(()))
                .map(|names| names.iter().all(|name| !name.is_empty())),
        ];
        for outcome in outcomes {
            assert!(
                outcome.unwrap_or_else(|error| !error.to_string().contains(char::is_control)),
                "{text:?}"
            );
        }
    }
}
