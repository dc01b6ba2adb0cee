use pir_datasets::internal::read_keys;

use crate::{assert_has, file, gzip, read};

#[test]
fn a_list_drops_comments_and_padding() {
    let content = "# Ads, trackers, and more\n\n a.example \r\n#b.example\nc.example # why, and when\nC#\nFlat #4\n\"open\n";
    let table = read("hosts.txt", content);
    assert_eq!(table.keys, ["a.example", "c.example", "C#", "Flat #4", "\"open"]);
    assert_eq!(table.lines, [3, 5, 6, 7, 8]);
    assert_eq!(table.about.columns, ["line"]);
    assert_eq!(table.about.reading.to_string(), "a list, UTF-8, 3 comments skipped");
}

#[test]
fn a_list_is_not_mistaken_for_a_table_or_json() {
    assert_eq!(read("t", "a\nb, c\nd\n").keys, ["a", "b, c", "d"]);
    assert_eq!(read("t", "a\n# one, two, three\n").keys, ["a"]);
    assert_eq!(read("t", "[2001:db8::1]\nb\n").keys, ["[2001:db8::1]", "b"]);
}

#[test]
fn one_column_named_csv_has_a_header() {
    assert_eq!(read("t.csv", "colour\n#ff0000\n").keys, ["#ff0000"]);
}

#[test]
fn keys_keep_their_order_repeats_and_hashes() {
    let content = "\u{feff}# wanted\r\n b \r\n\r\na,1 # why\r\nb\r\n#ff0000\r\n\"x # \"\"y\"\"\"";
    let utf16: Vec<_> = content.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [content.into(), gzip(content), utf16] {
        let list = read_keys(file("k", bytes), None).unwrap();
        assert_eq!(list.keys, ["b", "a,1", "b", "#ff0000", "x # \"y\""]);
        assert_has(&list.warnings[0], "a comment in 2 rows (line 1, line 4)");
    }
    assert_eq!(read_keys(file("k", b"\xe8"), Some("windows-1250")).unwrap().keys, ["č"]);
    assert_has(&read_keys(file("k", b"Agli\xe8\n"), None).unwrap().warnings[0], "Windows-1252");
    assert_has(read_keys(file("k", "# none\n"), None).unwrap_err(), "no records");
}

#[test]
fn a_header_among_the_keys_is_noticed() {
    let warning = |content: &str, columns: &[&str]| {
        let columns = Vec::from_iter(columns.iter().map(|&name| name.to_owned()));
        read_keys(file("k", content), None).unwrap().header_warning(&columns)
    };
    assert_has(
        warning("Town\nBra\n", &["town"]).unwrap(),
        "\"Town\", is the name of the table's key",
    );
    assert!(warning("\"land\", town\nIT,Bra\n", &["land", "town"]).is_some());
    assert!(warning("Bra\ntown\n", &["town"]).is_none() && warning("1\n", &[]).is_none());
}
