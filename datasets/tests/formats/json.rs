use pir_datasets::KeyOptions;

use crate::{Table, assert_has, file, keyed_by, options, read, read_with, refusal};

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
