use pir_datasets::KeyOptions;
use pir_datasets::internal::KeyRule;

use crate::{assert_has, file, keyed_by, options, read_with};

/// Stored tables depend on these. The expected values follow from Unicode's `UnicodeData.txt`
/// and `CaseFolding.txt`.
#[test]
fn normal_forms_are_pinned() {
    // The key, its normal form, and its normal form with case ignored.
    for (key, exact, folded) in [
        (" \tA  b\u{a0}\u{3000}\n", "A  b", "a  b"),
        ("001", "001", "001"),
        ("Aglie\u{300}", "Agli\u{e8}", "agli\u{e8}"),
        ("\u{212b}", "\u{c5}", "\u{e5}"),
        ("q\u{307}\u{323}", "q\u{323}\u{307}", "q\u{323}\u{307}"),
        ("\u{1112}\u{1161}\u{11ab}", "\u{d55c}", "\u{d55c}"),
        ("Straße", "Straße", "strasse"),
        ("ΟΔΟΣ οδος", "ΟΔΟΣ οδος", "οδοσ οδοσ"),
        ("\u{130}\u{131}", "\u{130}\u{131}", "i\u{307}\u{131}"),
        ("\u{fb01}\u{ff21}", "\u{fb01}\u{ff21}", "fi\u{ff41}"),
        ("\u{1fb3}\u{301}", "\u{1fb4}", "\u{3ac}\u{3b9}"),
        ("A , B", "A , B", "a , b"),
    ] {
        for (ignore_case, expected) in [(false, exact), (true, folded)] {
            let rule = KeyRule::new(false, ignore_case);
            assert_eq!(rule.normalize(key), expected);
            assert_eq!(rule.normalize(expected), expected);
        }
    }
    assert_eq!(KeyRule::new(true, false).normalize(" A , e\u{301},, b c "), "A,\u{e9},,b c");
}

#[test]
fn a_typed_composite_key_matches_the_stored_one() {
    let mut keys = keyed_by(&["town", "1"]);
    keys.ignore_case = true;
    let content = "land,town\nUS,\"Washington, D.C.\"\n,Bra\n ,,x\n";
    let table = read_with(file("t.csv", content), &options(|_| ()), &keys).unwrap();
    assert_eq!(table.keys, ["washington,d.c.,us", "bra,", ""]);
    assert_eq!(keys.rule().normalize("WASHINGTON, D.C., us"), table.keys[0]);
    assert_eq!(table.about.key, ["town", "land"]);
}

#[test]
fn a_column_is_found_by_exact_name_then_loosely_then_by_number() {
    let content = "id,ID,\"Full \nName\",1\na,b,c,d\n";
    let key = |name| read_with(file("t.csv", content), &options(|_| ()), &keyed_by(&[name]));
    for (name, cell) in [("id", "a"), ("ID", "b"), (" full name ", "c"), ("1", "d"), ("2", "b")] {
        assert_eq!(key(name).unwrap().keys, [cell]);
    }
    assert_has(key("Id").unwrap_err(), r#"fits several columns ("id", "ID")"#);
    for unknown in ["0", "5", "town"] {
        assert_has(key(unknown).unwrap_err(), r#"one of "id", "ID", "Full \nName", "1""#);
    }
}

#[test]
fn by_row_counts_records_not_lines() {
    let mut keys = KeyOptions::default();
    keys.by_row = true;
    for content in ["a,b\nx,1\n\n,2\n", "[{\"a\":[]},\n\n{}]"] {
        let table = read_with(file("t", content), &options(|_| ()), &keys).unwrap();
        assert_eq!(table.keys, ["1", "2"]);
        assert!(table.about.key.is_empty() && table.about.warnings.is_empty());
    }
    keys.columns.push("a".to_owned());
    assert_has(
        read_with(file("t", "a\nb\n"), &options(|_| ()), &keys).unwrap_err(),
        "exclude each other",
    );
}
