use pir_datasets::{KeyOptions, printable};

use crate::{assert_has, file, keyed_by, options, read, read_with, refusal};

const TEXT: &str = "town,price\nAgliè,5 €\n";
const MOSCOW_IN_1251: &[u8] = b"town,n\n\xcc\xee\xf1\xea\xe2\xe0,1\n";

#[test]
fn utf16_reads_with_or_without_a_mark() {
    for text in [TEXT.to_owned(), format!("\u{feff}{TEXT}")] {
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            let table = read("t.csv", text.encode_utf16().flat_map(order).collect::<Vec<_>>());
            assert_eq!(table.about.columns, ["town", "price"]);
            assert_eq!(table.rows, [["Agliè", "5 €"]]);
            assert_has(table.about.reading, "UTF-16");
        }
    }
}

#[test]
fn a_utf8_mark_is_no_part_of_the_header() {
    assert_eq!(read("t.csv", format!("\u{feff}{TEXT}")).about.columns, ["town", "price"]);
}

#[test]
fn windows_1252_is_the_announced_fallback_however_late_it_shows() {
    for ascii_rows in [0, 100_000] {
        let ascii = format!("town,price\n{}", "Bra,1\n".repeat(ascii_rows));
        let table = read("t.csv", [ascii.as_bytes(), b"Agli\xe8,5 \x80\n"].concat());
        assert_eq!(table.rows[ascii_rows], ["Agliè", "5 €"]);
        assert_has(&table.about.reading, "Windows-1252 (assumed)");
        assert_has(table.warnings(), "--encoding");
    }
}

#[test]
fn utf8_is_recognised_when_its_first_accent_straddles_a_chunk() {
    for padding in (132 << 10) - 12..(132 << 10) + 4 {
        let table = read(
            "t.csv",
            format!("a,b\nk,{}\n語,{}\n", "x".repeat(padding - 7), "y".repeat(200_000)),
        );
        assert_eq!(table.keys, ["k", "語"]);
    }
}

#[test]
fn one_bad_byte_does_not_garble_a_utf8_file() {
    let after = [TEXT.as_bytes(), b"Br\xe0,1\n"].concat();
    assert_has(refusal("t.csv", after), "t.csv, line 3: it is not valid UTF-8");
    let before = [b"a,b\nBr\xe0,1\n", TEXT.as_bytes()].concat();
    assert_has(refusal("t.csv", before), "t.csv, line 2: it is not valid UTF-8");
    let late = [TEXT.repeat(50_000).as_bytes(), b"Br\xe0,1\n"].concat();
    assert_has(refusal("t.csv", late), "line 100001: it is not valid UTF-8");
}

#[test]
fn other_code_pages_must_be_named() {
    assert_has(refusal("t.csv", MOSCOW_IN_1251), "name its encoding with --encoding");
    let named = |label: &str| {
        let options = options(|o| o.encoding = Some(label.to_owned()));
        read_with(file("t.csv", MOSCOW_IN_1251), &options, &KeyOptions::default())
    };
    assert_eq!(named("cp1251").unwrap().keys, ["Москва"]);
    assert_eq!(named("Latin-1").unwrap().keys, ["Ìîñêâà"]);
    assert_has(named("klingon").unwrap_err(), "\"klingon\" is not an encoding");
}

#[test]
fn files_that_are_not_text_are_named_for_what_they_are() {
    assert_has(refusal("t.xls", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"), "old or password-protected");
    assert_has(refusal("t.csv", b"%PDF-1.7\n"), "a PDF document");
    assert_has(refusal("t.csv", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0"), "binary data");
    assert_has(refusal("t.csv", "<!DOCTYPE html>\n<p>Sign in, please</p>"), "HTML or XML");
}

#[test]
fn printable_escapes_controls_and_leaves_letters() {
    assert_eq!(printable("é語\\ \"ok\""), "é語\\ \"ok\"");
    assert_eq!(
        printable("\x1b[2J\r\n\x7f\u{9b}\u{202e}\u{2066}"),
        r"\u{1b}[2J\r\n\u{7f}\u{9b}\u{202e}\u{2066}"
    );
}

#[test]
fn messages_escape_what_records_keep() {
    let text = "Title \x1b[2J\n\x1b]0;a\x07,\x1b]0;a\x07\nk\x1b,v\0\n";
    let table = read("t.csv", text);
    assert_eq!(table.rows, [["k\x1b", "v\0"]]);
    let error =
        read_with(file("\x1b.csv", text), &options(|_| ()), &keyed_by(&["\u{9b}"])).unwrap_err();
    for message in
        [table.about.reading.to_string(), table.warnings().replace('\n', ""), error.to_string()]
    {
        assert_has(&message, r"\u{1b}");
        assert!(!message.contains(char::is_control), "{message:?}");
    }
}

#[test]
fn a_few_words_in_another_script_do_not_pass_as_windows_1252() {
    for (word, encoding) in [
        ("東京タワー", encoding_rs::SHIFT_JIS),
        ("山田,東京", encoding_rs::SHIFT_JIS),
        ("アイス", encoding_rs::SHIFT_JIS),
        ("서울특별시", encoding_rs::EUC_KR),
        ("Москва", encoding_rs::WINDOWS_1251),
    ] {
        let text = format!("name,n\n{word},1\n");
        let message = refusal("t.csv", encoding.encode(&text).0);
        assert_has(message, &format!("--encoding; it looks like {}", encoding.name()));
    }
    for word in ["Agliè", "São João", "élève", "Größe", "5 €", "¿Qué?", "“½”", "Åäö", "Þórður"]
    {
        let text = format!("name,n\n{word},1\n");
        assert_eq!(read("t.csv", encoding_rs::WINDOWS_1252.encode(&text).0).keys, [word]);
    }
    let czech = encoding_rs::WINDOWS_1250.encode("name,n\nPříliš žluťoučký kůň,1\n").0;
    assert_has(read("t.csv", czech).warnings(), "--encoding windows-1250");
}
