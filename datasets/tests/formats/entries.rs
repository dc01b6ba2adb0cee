//! Records with several keys: aliases and ranges.

use pir_datasets::Match;

use crate::{assert_has, file, keyed_by, matched, options, read_as, read_with, strings, try_keyed};

#[test]
fn aliases_come_from_other_columns_whole_joined_or_split() {
    let content = "last,first,also,a,b\nNORTH,Al,\"Big Al; al north;\",Albert,North\nSOUTH,,,,\n";
    let table = try_keyed(file("t.csv", content), |keys| {
        keys.matching = Some(Match::Name);
        (keys.columns, keys.also) = (strings(["last", "first"]), strings(["3", "a+b"]));
        keys.split = Some(';');
    });
    let table = table.unwrap();
    assert_eq!(table.keys, ["al north & al big & albert north", "south"]);
    assert_eq!(table.about.also_key, ["also", "a+b"]);
}

#[test]
fn a_key_is_split_and_beside_aliases_is_also_kept_whole() {
    let keys = |also| {
        let table = try_keyed(file("t.csv", "key,other\nb|a,c\n,d\n"), |keys| {
            (keys.also, keys.split) = (also, Some('|'))
        });
        table.unwrap().keys
    };
    assert_eq!(keys(Vec::new()), ["b & a", ""]);
    assert_eq!(keys(strings(["other"])), ["b|a & a & b & c", "d"]);
}

#[test]
fn an_alias_of_another_kind_stops_the_load_or_is_skipped_alone() {
    let mut keys = keyed_by(&["host"]);
    (keys.matching, keys.also) = (Some(Match::Domain), strings(["alias"]));
    let read = |skips| {
        read_with(
            file("t.csv", "host,alias\na.test,n/a\n"),
            &options(|o| o.skip_bad_rows = skips),
            &keys,
        )
    };
    assert_has(read(false).unwrap_err(), "line 2: the key \"n/a\" is not a domain");
    let table = read(true).unwrap();
    assert_has(table.warnings(), "kept 1 row (line 2) with a key that does not suit");
    assert_eq!(table.keys, ["a.test"]);
}

#[test]
fn a_range_is_one_cell_or_two_columns() {
    let expected = ["10.0.0.0/31 & 10.0.0.2", "10.0.1.0/24"];
    for (content, warning) in [
        ("10.0.0.0-10.0.0.2\n10.0.1.0/24\n", ""),
        (
            "010.000.000.000 - 010.000.000.002 , 0 , a\n010.000.001.000 - 010.000.001.255 , 0 , b\n",
            "",
        ),
        ("10.0.0.0,10.0.0.2,a\n10.0.1.0,10.0.1.255,b\n", "from column \"1\" to column \"2\""),
        (
            "Start\tEnd\n010.000.000.000\t010.000.000.002\n10.0.1.0\t10.0.1.255\n",
            "to column \"End\"",
        ),
        ("ip,n,lastIP\n10.0.0.0,3,10.0.0.2\n10.0.1.0/24,256,\n", "to column \"lastIP\""),
    ] {
        let table = matched(Match::Network, content);
        assert_eq!(table.keys, expected, "{content}");
        assert_eq!(table.warnings().is_empty(), warning.is_empty(), "{content}");
        assert_has(table.warnings(), warning);
    }
    let integers = |end: Option<&str>| {
        try_keyed(file("t.csv", "from,to\n167772160,167772162\n167772416,167772671\n"), |keys| {
            (keys.matching, keys.range_end) = (Some(Match::Network), end.map(Into::into));
        })
    };
    assert_eq!(integers(Some("to")).unwrap().keys, expected);
    assert_has(integers(None).unwrap_err(), "add --range-end");
}

#[test]
fn two_columns_of_addresses_need_not_be_a_range() {
    for content in [
        "ip,tor_exit\n10.0.0.1,10.0.0.9\n",
        r#"[{"a":"10.0.0.1","end_ip":"10.0.0.9"}]"#,
        "10.0.0.1,10.0.0.9\n10.0.0.2,10.0.0.9\n",
    ] {
        let table = matched(Match::Network, content);
        assert_eq!(table.keys[0], "10.0.0.1");
        assert_has(table.warnings(), "if it starts a range, add --range-end");
    }
    let table = try_keyed(file("t", "10.0.0.1,10.0.0.9\n"), |keys| {
        (keys.matching, keys.range_end) = (Some(Match::Network), Some("1".into()));
    });
    assert_eq!(table.unwrap().keys, ["10.0.0.1"]);
}

#[test]
fn a_mixed_feed_names_the_kind_that_takes_it() {
    for matching in [Match::Domain, Match::Network] {
        let table =
            try_keyed(file("t", "a.test\n10.0.0.1\n"), |keys| keys.matching = Some(matching));
        assert_has(table.unwrap_err(), "--match indicator");
    }
}

#[test]
fn a_record_cannot_multiply_without_limit() {
    let keys = String::from_iter((0..10_000).map(|n| format!("{n};")));
    let table =
        try_keyed(file("t.csv", format!("key,n\n{keys},1\n")), |keys| keys.split = Some(';'));
    assert_has(table.unwrap_err(), "line 2: the record has 10000 keys");
}

#[test]
fn columns_can_be_named() {
    let names = strings(["town", "land"]);
    let table = read_as("t.csv", "Ulm,DE\nGap,FR\n", |o| o.column_names = names.clone());
    assert_eq!((table.about.columns, table.keys), (names.clone(), strings(["Ulm", "Gap"])));
    let table =
        read_as("t.csv", "a,b\nGap,FR\n", |o| (o.column_names, o.header) = (names.clone(), true));
    assert_eq!((&table.about.key[0][..], table.keys), ("town", strings(["Gap"])));
    let wrong =
        read_with(file("t.csv", "a,b,c\n"), &options(|o| o.column_names = names), &keyed_by(&[]));
    assert_has(wrong.unwrap_err(), "it has 3 columns, and --column-names gives 2");
}

#[test]
fn the_commas_of_a_few_urls_split_nothing() {
    let content = format!("{}http://b.test/?q,r\n", "http://a.test/\n".repeat(9));
    assert_eq!(crate::read("t.csv", content).keys[9], "http://b.test/?q,r");
}

#[test]
fn names_that_may_have_been_cut_are_doubted_or_refused() {
    assert_has(
        matched(Match::Name, "NORTH, Al\nSOUTH, Eve\n").warnings(),
        "--format list takes each whole line",
    );
    assert_eq!(matched(Match::Name, "Full name,list\nAl North,A\n").warnings(), "");
    let joined = |also: &str, split| {
        let content = r#"[{"n":"A","aka":[{"first":"B","last":"C"}]}]"#;
        try_keyed(file("t", content), |keys| (keys.also, keys.split) = (strings([also]), split))
    };
    assert_eq!(joined("aka.first+LAST", None).unwrap().keys, ["A & B,C"]);
    assert_has(joined("aka.first+lats", None).unwrap_err(), "\"aka.first\", \"aka.last\"");
    assert_has(joined("aka.first+last", Some(',')).unwrap_err(), "--split cannot be a comma");
}
