use pir_datasets::{KeyOptions, Match};

use crate::{
    Table, assert_has, file, keyed_by, matched, options, read, read_as, read_with, refusal,
    strings, try_keyed,
};

const A: &str = r#"{"id":"a","n":123456789012345678901234567890}"#;
const B: &str = r#"{"n":1E5000,"id":"\u00e9 \" \\"}"#;

fn keyed(name: &str, content: &str, key: &str) -> Result<Table, pir_datasets::Error> {
    read_with(file(name, content), &options(|_| ()), &keyed_by(&[key]))
}

#[test]
fn every_layout_gives_the_same_records_as_they_were_spelled() {
    let spaced = A.replace(':', " :\t").replace(',', ",\r\n  ");
    for content in [
        format!("[{A},{B}]"),
        format!("\u{feff} [\n {spaced} ,\n {B}\n]\n"),
        format!(r#"{{"count":2,"tags":["x"],"towns":[{A},{B}],"next":{{"page":2}}}}"#),
        format!("{A}\n{B}\n"),
        format!("{A}\r\n\r\n{B}"),
        format!("{spaced}{B}"),
    ] {
        for name in ["t.json", "t.jsonl", "t.csv", "t"] {
            if name == "t.jsonl" && content.contains("count") {
                continue;
            }
            let table = read(name, &content);
            assert_eq!(table.rows, [[A], [B]], "{name}: {content}");
            assert_eq!(table.keys, ["a", "é \" \\"]);
            assert_eq!(table.about.columns, ["id", "n"]);
            assert_eq!(table.about.key, ["id"]);
        }
    }
}

#[test]
fn an_object_gives_key_and_value_records() {
    let table = read("t.json", "{\"a\": 1.50,\n\"b\": {\"c\": [1, 2]},\n\"d\": [true]}");
    let expected = [
        r#"{"key":"a","value":1.50}"#,
        r#"{"key":"b","value":{"c":[1,2]}}"#,
        r#"{"key":"d","value":[true]}"#,
    ];
    assert_eq!(table.rows.concat(), expected);
    assert_eq!(table.keys, ["a", "b", "d"]);
    assert_eq!(table.lines, [1, 2, 3]);
}

#[test]
fn scalars_are_wrapped() {
    for content in [r#"["x", 1.0, null]"#, r#"{"domains": ["x", 1.0, null]}"#] {
        let table = read("t", content);
        assert_eq!(
            table.rows.concat(),
            [r#"{"value":"x"}"#, r#"{"value":1.0}"#, r#"{"value":null}"#]
        );
        assert_eq!(table.keys, ["x", "1.0", ""]);
    }
}

#[test]
fn one_object_is_a_record_if_its_name_or_key_says_so() {
    assert_eq!(read("t.jsonl", A).rows, [[A]]);
    assert_eq!(keyed("t.json", A, "id").unwrap().rows, [[A]]);
}

#[test]
fn several_arrays_of_records_need_a_choice() {
    let content = format!(r#"{{"old":[{A}],"new":[{B}]}}"#);
    assert_has(refusal("t.json", &content), r#"several arrays of records ("old", "new")"#);
    assert_eq!(keyed("t.json", &content, "key").unwrap().keys, ["old", "new"]);
    let under = |name: &str| {
        read_with(
            file("t.json", &content),
            &options(|o| o.sheet = Some(name.into())),
            &KeyOptions::default(),
        )
    };
    assert_eq!(under("new").unwrap().rows, [[B]]);
    assert_has(under("newer").unwrap_err(), r#"one of "old", "new""#);
}

#[test]
fn a_second_array_beyond_the_look_ahead_is_not_dropped() {
    let record = format!(r#"{{"id":"{}"}},"#, "x".repeat(1 << 20));
    let content = format!(r#"{{"old":[{}{A}],"new":[{B}]}}"#, record.repeat(40));
    assert_has(refusal("t.json", content), "several arrays of records");
}

#[test]
fn keys_are_found_by_loose_name_by_number_and_in_later_records() {
    let content = "{\"a\":1,\"Name\":\"x\"}\n{\"late\":true,\"Name\":null}\n";
    assert_eq!(keyed("t", content, " NAME").unwrap().keys, ["x", ""]);
    assert_eq!(keyed("t", content, "2").unwrap().about.key, ["Name"]);
    assert_eq!(keyed("t", content, "late").unwrap().keys, ["", "true"]);
    assert_has(keyed("t", content, "b").unwrap_err(), r#"one of "a", "Name", "late""#);
}

#[test]
fn faults_give_their_line() {
    for (content, message) in [
        ("[{\"a\":1},\n{\"a\":NaN}]", "line 2: invalid JSON: expected value"),
        ("[{\"a\":1},\n]", "line 2: invalid JSON: trailing comma"),
        ("[{\"a\":1}\n{\"a\":2}]", "line 2: invalid JSON: expected `,`"),
        ("[{\"a\":1},\n{\"a\":2}", "line 2: invalid JSON: the file ends"),
        ("[{\"a\":1}]\n[{\"a\":2}]", "line 2: invalid JSON: more follows"),
        ("{\"a\":1}\n{\"a\":2\n{\"a\":3}\n", "in the value that starts on line 2"),
        ("{\"a\":1}\n{\"a\":{}}\n", "line 2: the key \"a\" is an array or an object"),
        ("[{\"a\":1,\"a\":2}]", "occurs twice"),
        ("[{\"a\":\"\\ud800\"}]", "line 1: invalid JSON"),
        ("[]", "no records"),
        ("{}", "no records"),
        ("{\"count\":0,\"items\":[]}", "no records"),
    ] {
        assert_has(refusal("t.json", content), message);
    }
}

#[test]
fn numbers_survive_the_edges_of_the_window() {
    let numbers: Vec<_> = (0..150_000).map(|n| format!("-{n}.25e+{}", n % 97)).collect();
    assert!(read("t.json", format!("[{}]", numbers.join(","))).keys == numbers);
}

#[test]
fn records_that_lie_deeper_get_a_warning() {
    let table = read("t.json", r#"{"data": {"items": [ {"id": 1} ]}, "status": "ok"}"#);
    assert_has(table.warnings(), r#""data" has an array of objects inside"#);
    assert_eq!(read("t.json", r#"{"data": {"sizes": [1]}, "status": "ok"}"#).warnings(), "");
}

#[test]
fn arrays_that_are_left_out_are_named_and_several_can_be_chosen() {
    let content = r#"{"at":1,"v4":[{"a":"x"}],"v6":[{"b":"y"}],"deep":{"v9":[{"b":"z"}]}}"#;
    let mut keys = keyed_by(&["a"]);
    let mut under = |sheets: &[&str]| {
        keys.also = if sheets.len() > 1 { strings(["b"]) } else { Vec::new() };
        let options = options(|o| o.set_sheets(sheets.iter().map(|&sheet| sheet.into())));
        let table = read_with(file("t.json", content), &options, &keys).unwrap();
        (table.warnings(), table.keys)
    };
    assert_has(under(&["v4"]).0, r#"repeat --sheet to load them too: "v6", "deep""#);
    assert_eq!(under(&["v4", "deep.v9", "v6"]), (String::new(), strings(["x", "z", "y"])));
}

#[test]
fn one_list_of_indicators_is_taken_and_several_need_a_choice() {
    let table =
        matched(Match::Domain, r#"{"types":["host"],"list":["a.test"],"note":"many words"}"#);
    assert_eq!(table.keys, ["a.test"]);
    assert_has(table.warnings(), r#""types", "note""#);
    let two = r#"{"allow":["a.test"],"deny":["b.test"]}"#;
    let as_domains = try_keyed(file("t", two), |keys| keys.matching = Some(Match::Domain));
    assert_has(as_domains.unwrap_err(), "choose with --sheet");
    assert_has(read("t", two).warnings(), "no lookup finds what is in its array");
    assert_eq!(
        matched(Match::Domain, r#"{"a.test":["b.test"],"c.test":["d.test"]}"#).keys,
        ["a.test", "c.test"]
    );
}

#[test]
fn a_key_may_be_an_array_or_a_path_and_a_sheet_may_lead_through_arrays() {
    let content = r#"{"zones":[{"n":1,"ips":[{"ip":"a"},{"ip":"b"}],"tags":["s","t"]},{"n":2,"ips":[{"ip":3.0}]}]}"#;
    let table = keyed("t.json", content, "ips.ip").unwrap();
    assert_eq!(table.keys, ["a & b", "3.0"]);
    assert_eq!(
        table.rows.concat(),
        [r#"{"n":1,"ips.ip":"a; b","tags":"s; t"}"#, r#"{"n":2,"ips.ip":3.0}"#]
    );
    assert_eq!(keyed("t.json", content, "tags").unwrap().keys, ["s & t", ""]);
    assert_eq!(
        read_as("t.json", content, |o| o.sheet = Some("zones.ips".into())).keys,
        ["a", "b", "3.0"]
    );
    assert_has(keyed("t.json", content, "ips.none").unwrap_err(), "it has no column \"ips.none\"");
    assert_eq!(keyed("t.jsonl", r#"{"a.b":1,"a":{"b":2}}"#, "a.b").unwrap().keys, ["1"]);
}

#[test]
fn only_a_last_line_with_no_key_is_a_footer() {
    let table = matched(Match::Network, "{\"ip\":\"10.0.0.1\"}\n{\"count\":1}\n");
    assert_eq!(table.keys, ["10.0.0.1"]);
    assert_has(table.warnings(), "skipped line 2 as a footer");
    let content = "{\"ip\":\"10.0.0.1\"}\n{\"v6\":\"::1\"}\n{\"ip\":\"10.0.0.2\"}\n";
    let error = try_keyed(file("t", content), |keys| keys.matching = Some(Match::Network));
    assert_has(
        error.unwrap_err(),
        "line 2: the key \"\" is empty; if another column has the key, add --also-key",
    );
}
